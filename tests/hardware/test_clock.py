"""What real boards say of their clocks, and setting these by PPS when a cable is missing."""

import contextlib

import pytest
from hardware.bench import FREQUENCY_HZ

from aircomp_sdr.controller.launch import Launch, resolve
from aircomp_sdr.controller.network import clock
from aircomp_sdr.controller.network.rig import Rig
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.errors import NodeError


@pytest.fixture
def rig(bench):
    bench.lay_out(1e6, A={}, B={})
    settings = {
        "hardware": True,
        "radio": "usrp",
        "channel": "static",
        "frequency_hz": FREQUENCY_HZ,
        "device": [{"args": f"serial={serial}", "gain_db": 10} for serial in "AB"],
        "fc": {"args": "serial=B"},
    }
    with contextlib.closing(
        Rig(resolve(load_settings(None, settings), transmit=True).plan, None, lambda: None)
    ) as rig:
        yield rig


def test_a_board_without_pps_is_named_and_joins_once_it_has_one(bench, rig, monkeypatch):
    bench.change("B", pps=False)
    with pytest.raises(NodeError, match="FC sees no PPS"):
        clock.Clock(rig.plan, rig.control, rig.connections).start()

    bench.change("B", pps=True)
    bench.change("A", pps=False)
    with monkeypatch.context() as patch:
        # One attempt saves time, and then it must not fail for a busy machine's sake.
        patch.setattr(clock, "_PPS_ATTEMPTS", 1)
        patch.setattr(clock, "_ARMING_S", 10)
        with pytest.raises(NodeError, match=r"^device 1.* did not take the time at the PPS edge"):
            clock.Clock(rig.plan, rig.control, rig.connections).start()

    bench.change("A", pps=True)
    settings_before = len(bench.events("B", "set_time"))
    clock.Clock(rig.plan, rig.control, rig.connections).join(rig.connections[:2])
    assert len(bench.events("B", "set_time")) == settings_before
    first, centre, again = (
        rig.control.ask(rig.connections[i], "read_time").fields for i in (0, -1, 0)
    )
    assert centre["last_pps"] in (first["last_pps"], again["last_pps"])


def test_the_driver_says_which_clocks_are_free_and_which_gpsdo_has_no_fix(bench):
    bench.lay_out(1e6, M={"mini": True}, G={"gpsdo": True}, B={})
    devices = [
        {"args": "serial=M", "time_source": "internal"},
        {"args": "serial=G", "clock_source": "gpsdo", "time_source": "gpsdo"},
        {"args": "serial=B"},
    ]
    settings = {"hardware": True, "radio": "usrp", "frequency_hz": FREQUENCY_HZ}
    settings |= {"device": [{"gain_db": 10} | d for d in devices], "fc": {"args": "serial=B"}}
    experiment, warnings = resolve(load_settings(None, settings), transmit=True), []
    assert experiment.plan.free_clocks.tolist() == [False, True, False]
    with contextlib.closing(Launch(experiment, {}, warnings.append)) as launch:
        for plan in launch.experiment.plan, launch.loop.plan:
            assert plan.free_clocks.tolist() == [True, True, False]
    mini, gps = warnings
    assert mini.startswith("device 1: a B205mini") and gps.startswith("device 2: its GPSDO has no")
