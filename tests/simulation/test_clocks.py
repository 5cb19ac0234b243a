"""Which nodes of a rig share what, from its file."""

import pytest

from aircomp_sdr.controller.settings.clocks import free_clocks, spreads
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.controller.settings.nodes import plan_nodes
from aircomp_sdr.controller.world.rehearsal import clock_owners, rig_profiles

OWN = {"clock_source": "internal", "time_source": "internal"}
GPS = {"clock_source": "gpsdo", "time_source": "gpsdo"}
MIMO = {"clock_source": "mimo", "time_source": "mimo"}
MINI = {"model": "B205mini", "time_source": "internal"}
HACKRF = {"radio": "hackrf", "serial": "1" * 32}
# Two crystals at 1 GHz.
APART_HZ = 5000


def on(board, table=(), **more):
    return {"args": f"serial={board}", **dict(table), **more}


def nodes(devices, centre, **settings):
    tables = {"device": [{"gain_db": 20} | table for table in devices], "fc": centre}
    common = {"radio": "usrp", "rehearsal": True, "frequency_hz": 1e9}
    return plan_nodes(load_settings(None, common | tables | settings), len(devices), False)


@pytest.mark.parametrize("hardware", [False, True])
@pytest.mark.parametrize(
    ("device", "centre", "free", "time_s", "frequency_hz"),
    [
        (on("A"), on("B"), False, 0, 0),
        (on("A", OWN), on("A", OWN), False, 0, 0),
        (on("A", GPS), on("A", GPS), False, 0, 0),
        (on("A", MINI), on("A", time_source="internal"), False, 0, 0),
        (on("A", OWN), on("B", OWN), True, 0.02, APART_HZ),
        (on("A", OWN), on("B"), True, 0.02, APART_HZ),
        (on("A", time_source="internal"), on("B"), False, 0.02, 0),
        (on("A", clock_source="internal"), on("B"), True, 0, APART_HZ),
        (on("A", GPS), on("B", GPS), True, 0, APART_HZ),
        (on("A", MINI), on("B"), True, 0.02, APART_HZ),
        (on("A", MIMO), on("B", OWN), False, 0, 0),
        (HACKRF, on("B"), False, 0.52, 60),
        (HACKRF, on("B", OWN), True, 0.52, APART_HZ),
    ],
)
def test_what_a_device_shares_with_the_fusion_centre(
    device, centre, free, time_s, frequency_hz, hardware
):
    rig = nodes([device], centre, hardware=hardware)
    assert free_clocks(rig).tolist() == [free]
    assert spreads(rig, 0) == pytest.approx((time_s, frequency_hz))
    # The virtual radios are what the controller takes them for.
    mine, centres = rig_profiles(rig)
    apart = clock_owners(rig)[0][0] != clock_owners(rig)[1][0]
    assert bool(apart and (mine.allan_deviation or centres.allan_deviation)) == free
    assert bool(mine.max_clock_offset_ppm) == free
    assert bool(mine.max_time_offset_s) == bool(time_s)


def test_boards_on_one_cable_are_equally_far_from_a_free_fusion_centre():
    rig = nodes([on("A"), on("A", channel=1), on("B"), on("C", OWN)], on("C", OWN))
    assert free_clocks(rig).tolist() == [True, True, True, False]
    assert clock_owners(rig)[:4] == [(0, 0), (0, 0), (2, 0), (-1, -1)]


def test_a_steered_clock_has_a_close_frequency():
    rig = nodes([on("A", GPS), on("B", MINI), on("C", OWN)], on("D"))
    gps, mini, crystal, _ = (profile.max_clock_offset_ppm for profile in rig_profiles(rig))
    assert 0 < gps < mini < 1 < crystal


def test_the_wander_on_a_shared_clock_grows_with_the_carrier():
    rig = nodes([on("A"), HACKRF], on("B"), frequency_hz=5.49e9)
    assert [profile.phase_wander_deg for profile in rig_profiles(rig)] == pytest.approx([6, 12, 6])


def test_a_simulation_that_is_no_rehearsal_has_no_boards():
    assert free_clocks(nodes([on("A", OWN)], on("A", OWN), rehearsal=False)).all()
    assert not free_clocks(nodes([on("A", GPS)], on("B", GPS), rehearsal=False)).any()
