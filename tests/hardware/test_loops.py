"""The ordinary controller, with hardware = true and --transmit, over the stand-in radios."""

import os
import re
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from hardware.bench import Bench
from hardware.runs import (
    DEVICES,
    ONE_BOARD_RIG,
    lay_out_one_board,
    run_rig,
    run_usrp_example,
    theory_mse,
    write_rig,
)
from hardware.usrps import FILTER_DELAY_SAMPLES

from support.runs import rehearse

SNR_DB = 10
# Of ten. A busy machine makes bursts late, and an idle one loses none.
MOST_SLOTS_LOST = 6
BRIEF = {"snr_db": SNR_DB, "slots": 10, "symbols": 4096}


def usrp_lead_s():
    """The stand-in keeps wall-clock time, so a busy machine needs a longer lead."""
    return min(0.08 + 0.025 * os.getloadavg()[0] / os.cpu_count(), 0.4)


def test_three_hackrfs_compute_an_average_through_the_real_driver(bench):
    gains = np.array([0.9 * np.exp(2j), 0.55 * np.exp(-1j)])
    first, second, centre = (f"{0xA06063C8234E925F + number:032x}" for number in range(3))
    boards = {
        first: {"device": 0, "delay": 20_000.3, "offset_hz": 27.0},
        second: {"device": 1, "delay": 77.8, "offset_hz": -19.0},
        centre: {},
    }
    bench.lay_out(8e6, **boards)
    bench.open_air(gains, noise_var=1e-5)
    rig = write_rig(
        bench,
        **BRIEF,
        radio="hackrf",
        sync={"max_time_offset_s": 0.15},
        # As hackrf_info prints it, and as people shorten it.
        device=[{"serial": s, "gain_db": 30, "buffers": 2} for s in (first, second[16:].upper())],
        fc={"serial": centre},
    )
    summary = run_rig(bench, rig).summary
    assert summary["hardware"] and summary["slots_lost"] <= MOST_SLOTS_LOST
    # The summary's own theory rests on estimates.
    mse = summary["policies"]["threshold"]["mse"]
    assert abs(10 * np.log10(mse / theory_mse(gains, SNR_DB))) < 1.5
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 1.5


def test_two_b210s_on_one_pps_serve_four_devices_and_the_fusion_centre(bench):
    """Field report 2 too: the time is latched once the streams exist, and delays are measured."""
    gains, delays = (1.0, 0.8j, -0.7, 0.4 * np.exp(1j)), (2.3, -1.6, 0.4, 40.7)
    bench.lay_out(
        1e6,
        A={"gains": gains[:2], "delays": delays[:2], "stale_pps_register": True},
        B={"gains": gains[2:], "delays": delays[2:], "listens_on": 1},
    )
    # However its nodes spell it, B is one board, and is opened with the options of them all.
    spellings = ["serial=A", "serial=A", "serial=B", "type=b200, serial=B,num_recv_frames=300"]
    rig = write_rig(
        bench,
        **BRIEF,
        radio="usrp",
        sync={"lead_s": usrp_lead_s()},
        device=[{"args": s, "channel": n % 2, "gain_db": 50} for n, s in enumerate(spellings)],
        fc={"args": "serial=B,master_clock_rate=8e6", "channel": 1, "antenna": "RX2"},
    )
    outcome = run_rig(bench, rig)
    assert outcome.summary["slots_lost"] <= MOST_SLOTS_LOST
    assert abs(outcome.loss_db(SNR_DB)) < 0.5
    assert [bench.values(serial, "master clock")[-1] for serial in "AB"] == [16e6, 8e6]
    measured = [float(row["delay_samples"]) for row in outcome.table("devices.csv")[-4:]]
    assert np.allclose(measured, FILTER_DELAY_SAMPLES + np.array(delays), atol=0.2)
    for serial in "AB":
        events = bench.events(serial, "master clock", "transmitter", "set_time", "emission")
        latched = next(n for n, event in enumerate(events) if event.get("at_pps"))
        sent = max(n for n, event in enumerate(events) if event["event"] == "emission")
        assert all(e["event"] == "emission" or e.get("at_pps") for e in events[latched:sent])


def test_one_b210_needs_no_cables_and_has_the_levels_of_its_rehearsal(bench, tmp_path):
    """The second link is 9 dB weaker, and its gain limit makes up for 3 of them."""
    lay_out_one_board(bench, (0, -9))
    given = BRIEF | {"device.2.gain_db": 73, "sync.lead_s": usrp_lead_s(), "policy": "threshold"}
    flags = [word for key, value in given.items() for word in ("--set", f"{key}={value}")]
    outcome = run_rig(bench, ONE_BOARD_RIG, *flags)
    assert outcome.summary["slots_lost"] <= MOST_SLOTS_LOST
    assert abs(outcome.loss_db(SNR_DB)) < 0.5

    # A lead that follows the load would draw other noise each time.
    given |= {"air.gains_db": [0, -9], "sync.lead_s": 0.08}
    rehearsed = rehearse(tmp_path / "rehearsal", ONE_BOARD_RIG, given)
    assert rehearsed["snr_db_measured"] == pytest.approx([12.0, 6.0], abs=0.3)
    real = outcome.summary
    assert real["snr_db_measured"] == pytest.approx(rehearsed["snr_db_measured"], abs=1)
    assert real["gain_db"][:2] == pytest.approx(rehearsed["gain_db"][:2], abs=1)


def test_a_board_that_is_unplugged_ends_the_run_with_the_cause(bench):
    def unplug(run):
        run.wait_for_bursts(DEVICES, 1)
        bench.unplug(DEVICES)

    lead = f"sync.lead_s={usrp_lead_s()}"
    errors = run_usrp_example(bench, "--set", lead, meanwhile=unplug, status=1).errors
    errors = " ".join(errors.split())
    assert "device 1, device 2 stopped: the USRP was unplugged" in errors
    assert "NO_DEVICE" in errors


def start_lasting_nodes(bench):
    """A B205mini and a B210 with no PPS, whose nodes outlive a run. Returns their rig's file."""
    bench.lay_out(1e6, A={"mini": True, "offset_hz": 250.0}, B={"gains": (0, 0.7j)})
    tables = [
        {"args": "serial=A", "gain_db": 50},
        {"args": "serial=B", "gain_db": 50, "channel": 1},
        {"args": "serial=B"},
    ]
    first, second, centre = ({"name": "free-running", **table} for table in tables)
    nodes = bench.start(("device", first))
    nodes[0].ask("hello")
    nodes += bench.start(("device", second), ("fc", centre))
    for node, table in zip(nodes, tables, strict=True):
        node.ask("hello")
        table["endpoint"] = node.endpoint
    sync = {"lead_s": usrp_lead_s(), "max_time_offset_s": 0.15, "max_frequency_offset_hz": 300}
    # Otherwise a short run is over before it can be upset.
    sync["slots_in_flight"] = 1
    return write_rig(
        bench, **BRIEF, radio="free-running", sync=sync, device=tables[:2], fc=tables[2]
    )


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory, drivers):
    """In the first a board fades, is late and overflows. Before the second, the phases move."""
    with closing(Bench(tmp_path_factory.mktemp("two-runs"), drivers)) as bench:
        rig = start_lasting_nodes(bench)
        settings_before = len(bench.events("B", "set_time"))

        def upset(run):
            run.wait_for_slots(2)
            burst = bench.events("B", "emission")[-1]["number"] + 2
            bench.change("B", gains=(0, 0.5j), late_bursts=((), (burst, burst + 1)))
            run.wait_for_slots(8)
            bench.overflow("B")

        first = run_rig(bench, rig, "--slots", 18, meanwhile=upset)
        bench.change("A", gains=(np.exp(2.5j), 0))
        bench.change("B", gains=(0, 0.7 * np.exp(-1j)))
        second = run_rig(bench, rig, "--slots", 6)
        settings = len(bench.events("B", "set_time")) - settings_before
    return SimpleNamespace(bench=bench, first=first, second=second, clock_settings=settings)


def test_a_late_burst_and_an_overflow_cost_their_slots_and_the_run_goes_on(two_runs):
    assert {"device 2: late", "FC: overflow"} <= set(two_runs.first.summary["lost_causes"])
    slots = two_runs.first.table("slots.csv")
    overflow = next(n for n, row in enumerate(slots) if n >= 8 and "overflow" in row["cause"])
    assert any(row["status"] == "good" for row in slots[overflow:])


def test_report_10_a_second_run_on_the_same_nodes_measures_the_phases_anew(two_runs):
    assert abs(two_runs.second.summary["policies"]["threshold"]["loss_db"]) < 0.5
    # On the true gains, the error of the SNR that bring-up set counts too.
    assert abs(two_runs.second.loss_db(SNR_DB)) < 1
    assert two_runs.bench.values("A", "gain")[-1] == 0


def test_a_board_that_two_nodes_share_has_its_clock_set_once_a_run(two_runs):
    assert two_runs.clock_settings == 2


def test_report_16_the_record_has_the_uhd_version_and_each_pilots_amplitude(two_runs):
    outcome = two_runs.first
    assert re.match(r"\d+\.\d+\.\d+", outcome.summary["versions"]["UHD"])
    assert outcome.summary["versions"]["USRP"] == "B205mini, B210"
    good = {row["slot"] for row in outcome.table("slots.csv") if row["status"] == "good"}
    levels_db = {"1": [], "2": []}
    for row in outcome.table("devices.csv"):
        if row["slot"] in good:
            level = np.hypot(float(row["gain_re"]), float(row["gain_im"]))
            levels_db[row["device"]].append(20 * np.log10(level))
    assert abs(levels_db["1"][0] - levels_db["1"][-1]) < 0.7
    assert max(levels_db["2"]) - levels_db["2"][-1] == pytest.approx(2.9, abs=0.7)
