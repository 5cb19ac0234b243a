"""One value a symbol, passes that correct, and asking for an accuracy, through the flowgraphs."""

import numpy as np
import pytest

from aircomp_sdr.controller import Testbed, load_run
from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.results.recording.replay import replay
from aircomp_sdr.controller.results.report.pages import write_report
from aircomp_sdr.controller.settings.loading import load_settings
from support.runs import decibels, rows, run

# A room that moves too fast for the lead, on radios that start quickly.
AGEING = {"channel": "office", "air.speed_m_s": 8, "sync.lead_s": 0.02, "snr_db": 20}


def over_paper_db(summary, policy="threshold"):
    scores = summary["policies"][policy]
    assert abs(decibels(scores["mse_predicted"] / scores["mse"])) < 1
    assert scores["over_budget"] == []
    return decibels(scores["mse"] / summary["mse_paper"])


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
@pytest.mark.parametrize("per_symbol", [1, 2])
def test_on_equal_links_each_pass_and_each_half_symbol_buys_its_share(
    tmp_path, waveform, per_symbol
):
    names = ["threshold", "regularized", "truncated", "full-power", "turns"]
    settings = {"channel": "awgn", "snr_db": 20, "slots": 8, "symbols": 1024, "waveform": waveform}
    summary = run(
        tmp_path, policy=names, passes=3, values_per_symbol=per_symbol, record=True, **settings
    )
    assert summary["mse_paper"] == pytest.approx(0.01 / 16, rel=0.01)
    assert summary["values_scored"] == 8 * 1024 * per_symbol
    replayed = replay(tmp_path)["policies"]
    for name, scores in summary["policies"].items():
        spans = 4 if name == "turns" else 1
        one_pass = spans * 0.01 / 16 * per_symbol / 2
        assert scores["mse_by_pass"] == pytest.approx(one_pass / np.arange(1, 4), rel=0.12)
        assert scores["mse_theory"] == pytest.approx(one_pass / 3, rel=0.02)
        assert scores["mse"] == pytest.approx(scores["mse_by_pass"][-1])
        assert scores["power_used"] == pytest.approx([1] * 4, rel=0.07)
        symbol_s = 4e-6 if waveform == "single-carrier" else 288e-6 / 64
        assert scores["air_time_per_value_s"] == pytest.approx(3 * spans * symbol_s / per_symbol)
        assert scores["passes"] == 3 and replayed[name]["agrees"]
    assert len(rows(tmp_path / "slots.csv")) == 8


def test_on_a_dead_channel_passes_give_nothing(tmp_path):
    summary = run(tmp_path, channel="awgn", snr_db=-60, passes=3, slots=4)
    assert summary["policies"]["threshold"]["mse_by_pass"] == pytest.approx([0.25] * 3, rel=0.06)


def test_a_run_that_ageing_limits_names_what_helps_and_correcting_beats_repeating(tmp_path):
    def attempt(name, **settings):
        return run(tmp_path / name, slots=100, **AGEING | settings)

    plain = attempt("plain")
    (remedy,) = (each for each in plain["remedies"] if each["air_time"] == 2)
    assert remedy["settings"] == {"passes": 2}
    assert f"about {remedy['gain_db']:.0f} dB with passes=2, for 2 times" in plain["warnings"][0]
    corrected = over_paper_db(attempt("corrected", passes=2))
    repeated = over_paper_db(attempt("repeated", passes=2, **{"sync.correct": False}))
    assert over_paper_db(plain) - corrected == pytest.approx(remedy["gain_db"], abs=1.5)
    assert corrected < 0.5 and corrected < repeated - 2
    assert "The error after each pass" in write_report(tmp_path / "corrected").read_text()


def test_free_clocks_send_one_value_and_reach_the_papers_error(tmp_path):
    summary = run(tmp_path, radio="free-running", channel="office", snr_db=20, slots=120)
    assert (summary["values_per_symbol"], summary["lead_s"]) == (1, 0.02)
    assert over_paper_db(summary) < -1.5 and summary["data_share"] > 0.5


@pytest.mark.parametrize(
    ("settings", "per_symbol"),
    [
        ({}, 1),
        ({"format": 2}, 2),
        ({"format": 1, "waveform": "ofdm"}, 2),
        ({"waveform": "single-carrier"}, 2),
        ({"radio": "usrp"}, 2),
        ({"format": 2, "values_per_symbol": "auto"}, 1),
    ],
)
def test_auto_is_one_value_on_free_clocks_but_not_in_a_released_file(settings, per_symbol):
    plan = resolve(load_settings(None, {"radio": "free-running"} | settings)).plan
    assert plan.scheme.values_per_symbol == per_symbol


def test_each_slot_and_each_policy_takes_the_passes_that_its_target_needs(tmp_path):
    settings = {"policy": "threshold,full-power", "slots": 60, "symbols": 256, "record": True}
    summary = run(tmp_path, target_mse=0.012, passes=4, **settings)
    steps = load_run(tmp_path).passes
    for name, scores in summary["policies"].items():
        expected = steps[steps["policy"] == name].groupby("slot")["mse_predicted"].apply(list)
        assert all(min(each[:-1], default=1) > 0.012 for each in expected)
        assert all(each[-1] <= 0.012 or len(each) == 4 for each in expected)
        assert scores["passes"] == pytest.approx(expected.map(len).mean())
        assert scores["slots_short"] == sum(each[-1] > 0.012 for each in expected)
        assert replay(tmp_path)["policies"][name]["agrees"]
    threshold, full_power = summary["policies"].values()
    assert 1 < threshold["passes"] != full_power["passes"] < 4
    assert f"{threshold['slots_short']} of 60 good slots fell short" in summary["warnings"][0]


def test_a_testbed_spends_air_time_until_it_has_the_accuracy_that_was_asked_for():
    values = np.random.default_rng(0).standard_normal((4, 5001))
    settings = {"devices": 4, "channel": "awgn", "policy": "threshold", "processes": 0}
    # One pass of one value a symbol gives 0.05/16, and three a third of that.
    with Testbed(target_mse=0.0013, values_per_symbol=1, **settings) as testbed:
        measured = testbed.measure(values)
        assert testbed.usage.power_used == pytest.approx(1, abs=0.03)
    assert measured.rms_error**2 == pytest.approx(0.05 / 48, rel=0.1)
    assert measured.error**2 == pytest.approx(0.05 / 48, rel=0.1)
    assert (measured.slots, measured.air_time_s) == (3 * 5, pytest.approx(3 * 5001 * 4e-6))


def test_a_lost_pass_is_sent_again_and_a_lost_device_leaves_a_partial_slot(tmp_path):
    faults = [{"kind": "late", "slot": 1, "device": 1}]
    faults += [{"kind": "gain-step", "slot": 14, "device": 3, "gain_db": -200}]
    settings = {"radio": "usrp", "channel": "awgn", "devices": 3, "snr_db": 20, "slots": 12}
    settings |= {"on_device_loss": "continue", "sync.slots_in_flight": 2, "record": True}
    summary = run(tmp_path, passes=2, fault=faults, **settings)
    slots, passes = rows(tmp_path / "slots.csv"), rows(tmp_path / "passes.csv")
    assert [row["cause"] for row in passes if row["slot"] == "1"] == ["device 1: late", "", ""]
    assert (summary["slots_lost"], slots[1]["passes:threshold"]) == (0, "3")
    assert [slots[0]["status"], slots[-1]["status"]] == ["good", "partial"]
    for row in slots:
        assert float(row["mse:threshold"]) == pytest.approx(
            float(row["mse_predicted:threshold"]), rel=0.3
        )
        assert float(row["mse:threshold"]) < 0.003
    assert replay(tmp_path)["policies"]["threshold"]["agrees"]


@pytest.mark.parametrize(("unbiased", "gain"), [(False, 0.78), (True, 1)])
def test_unbiased_gives_a_mean_gain_of_one(unbiased, gain):
    values = np.random.default_rng(0).standard_normal((10, 40_000))
    settings = {"snr_db": 0, "symbols": 256, "processes": 0, "unbiased": unbiased}
    with Testbed(devices=10, **settings) as testbed:
        mean, exact = testbed.compute(values), values.mean(axis=0)
    assert mean @ exact / (exact @ exact) == pytest.approx(gain, abs=0.03)
