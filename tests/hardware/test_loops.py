"""The ordinary controller, with hardware = true and --transmit, over the stand-in radios."""

import csv
import os
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from hardware.bench import Bench, theory_mse

SNR_DB = 10
# Of ten. A busy machine makes bursts late, and an idle one loses none.
MOST_SLOTS_LOST = 6
# Longer than a pilot's burst or a preamble's.
DATA_BURST_SAMPLES = 20_000
LASTING_GAINS = np.array([1.0, 0.7j])


def usrp_lead_s():
    """The stand-ins keep wall-clock time, so a busy machine needs a longer lead."""
    return min(0.06 + 0.03 * os.getloadavg()[0] / os.cpu_count(), 0.4)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def loss_on_true_gains_db(summary, gains):
    """The summary's own theory rests on estimates, so the test works it out from the truth."""
    loss_db = 10 * np.log10(summary["policies"]["threshold"]["mse"] / theory_mse(gains, SNR_DB))
    print(f"loss {loss_db:.2f} dB, with {summary['slots_lost']} of {summary['slots']} slots lost")
    return loss_db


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
    summary, _ = bench.run(
        command_line=True,
        radio="hackrf",
        snr_db=SNR_DB,
        slots=10,
        symbols=4096,
        sync={"max_time_offset_s": 0.15},
        # As hackrf_info prints it, and as people shorten it.
        device=[{"serial": s, "gain_db": 30, "buffers": 2} for s in (first, second[16:].upper())],
        fc={"serial": centre},
    )
    assert summary["hardware"] and summary["slots_lost"] <= MOST_SLOTS_LOST
    assert abs(loss_on_true_gains_db(summary, gains)) < 1.5
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 1.5


def test_two_b210s_on_one_pps_serve_four_devices_and_the_fusion_centre(bench):
    """Field report 2 too: the time is latched once the streams exist, and delays are measured."""
    gains = np.array([1.0, 0.8j, -0.7, 0.4 * np.exp(1j)])
    delays = [2.3, -1.6, 0.4, 40.7]
    bench.lay_out(
        1e6,
        A={"model": "B210", "devices": [0, 1], "delays": delays[:2], "lo_error_hz": 1234.5},
        B={"model": "B210", "devices": [2, 3], "delays": delays[2:], "lo_error_hz": -777.7},
    )
    bench.change("A", stale_pps_register=True)
    bench.change("B", listens_on=1)
    bench.open_air(gains, noise_var=1e-5)
    summary, out = bench.run(
        radio="usrp",
        snr_db=SNR_DB,
        slots=10,
        symbols=4096,
        sync={"lead_s": usrp_lead_s()},
        device=[{"args": f"serial={s}", "channel": c, "gain_db": 60} for s in "AB" for c in (0, 1)],
        fc={"args": "serial=B", "channel": 1, "antenna": "RX2"},
    )
    assert summary["slots_lost"] <= MOST_SLOTS_LOST
    assert abs(loss_on_true_gains_db(summary, gains)) < 0.5
    measured = [float(row["delay_samples"]) for row in table(out / "devices.csv")[-4:]]
    assert np.allclose(measured, delays, atol=0.2)
    settings = [bench.events(serial, "set_time") for serial in "AB"]
    assert all(event["at_pps"] for events in settings for event in events)
    # A slow machine may need another attempt, which comes a second or more later.
    assert all((np.diff([event["at_s"] for event in events]) > 0.9).all() for events in settings)
    order = [event["event"] for event in bench.events("B", "source", "set_time", "stream")]
    assert order[:2] == ["source", "set_time"] and order[-1] == "stream"


def start_lasting_nodes(bench):
    """A B205mini and a B210 with no PPS, whose nodes outlive a run. Returns a run's settings."""
    bench.lay_out(
        1e6,
        A={"model": "B205mini", "devices": [0], "offset_hz": 250.0, "lo_error_hz": 3.1},
        B={"model": "B210", "devices": [None, 1], "count_bursts_over": DATA_BURST_SAMPLES},
    )
    bench.open_air(LASTING_GAINS, noise_var=1e-5)
    tables = [
        {"args": "serial=A", "gain_db": 60},
        {"args": "serial=B", "gain_db": 60, "channel": 1},
        {"args": "serial=B"},
    ]
    first, second, centre = ({"name": "free-running", **table} for table in tables)
    nodes = bench.start(("device", first)) + bench.start(("device", second), ("fc", centre))
    for node, table in zip(nodes, tables, strict=True):
        node.ask("hello")
        table["endpoint"] = node.endpoint
    return {
        "radio": "free-running",
        "snr_db": SNR_DB,
        "slots": 10,
        "symbols": 4096,
        "sync": {
            "lead_s": usrp_lead_s(),
            "max_time_offset_s": 0.15,
            "max_frequency_offset_hz": 300,
        },
        "device": tables[:2],
        "fc": tables[2],
    }


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory, drivers):
    """In the first a board fades and is late once. Before the second, the LOs' phases move."""
    folder = tmp_path_factory.mktemp("two-runs")
    with pytest.MonkeyPatch.context() as patch, closing(Bench(folder, drivers, patch)) as bench:
        settings = start_lasting_nodes(bench)
        bench.change("B", fade_db_a_burst=0.5, faults={"1:4": "time_error"})
        first = bench.run(**settings)
        bench.change("A", phases_rad=[2.5])
        bench.change("B", phases_rad=[0, -1.0], fade_db_a_burst=0)
        second = bench.run(**settings | {"slots": 6})
        version = bench.script("from gnuradio import uhd; print(uhd.get_version_string())")
    return SimpleNamespace(bench=bench, first=first, second=second, version=version.strip())


def test_a_late_burst_costs_its_slot_and_names_its_node_and_the_run_goes_on(two_runs):
    summary, out = two_runs.first
    slots = table(out / "slots.csv")
    assert "device 2: late" in summary["lost_causes"]
    assert any(row["status"] == "lost" and "device 2: late" in row["cause"] for row in slots[3:])
    assert any(row["status"] == "good" for row in slots[5:])


def test_report_10_a_second_run_on_the_same_nodes_measures_the_phases_anew(two_runs):
    assert abs(loss_on_true_gains_db(two_runs.second[0], LASTING_GAINS)) < 0.5
    assert two_runs.bench.values("A", "gain")[-1] == 0


def test_a_board_that_two_nodes_share_has_its_clock_set_once_a_run(two_runs):
    assert len(two_runs.bench.events("B", "set_time")) == 2


def test_report_16_the_record_has_the_uhd_version_and_each_pilots_amplitude(two_runs):
    summary, out = two_runs.first
    assert summary["versions"]["UHD"] == two_runs.version
    assert summary["versions"]["USRP"] == "B205mini, B210"
    good = {row["slot"] for row in table(out / "slots.csv") if row["status"] == "good"}
    levels_db = {"1": [], "2": []}
    for row in table(out / "devices.csv"):
        if row["slot"] in good:
            level = np.hypot(float(row["gain_re"]), float(row["gain_im"]))
            levels_db[row["device"]].append(20 * np.log10(level))
    assert np.ptp(levels_db["1"]) < 0.7
    assert levels_db["2"][0] - levels_db["2"][-1] > 1.5
