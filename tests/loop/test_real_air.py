"""Echoes, motion and other users, through the flowgraphs. The benchmarks run for longer."""

import json

import numpy as np
import pytest

from aircomp_sdr import InputError, solve_static
from aircomp_sdr.controller import Testbed
from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.settings.loading import load_settings
from support import ROOT
from support.runs import decibels, device_column, rows, run

USRP = {"radio": "usrp", "snr_db": 20}


def threshold(summary):
    """Its scores, whose error bar must hold on every rig."""
    scores = summary["policies"]["threshold"]
    assert abs(decibels(scores["mse_predicted"] / scores["mse"])) < 1
    return scores


def save_trace(path, gains, delays_s, step_s=1.0):
    np.savez(path, gains=np.asarray(gains, complex), delays_s=delays_s, step_s=step_s)
    return path


def test_a_still_room_keeps_the_air_busy_and_its_result_on_target(tmp_path):
    summary = run(tmp_path, channel="room", slots=40, **USRP)
    assert 0 < threshold(summary)["loss_db"] + 0.1 < 0.4
    assert (summary["waveform"], summary["warnings"]) == ("ofdm", [])
    assert 0.09e6 < summary["band_hz"][0] < summary["band_hz"][1] < 0.41e6
    times_s = [float(row["time_s"]) for row in rows(tmp_path / "slots.csv")]
    assert np.diff(times_s).max() < summary["lead_s"] / 3
    values_per_s = 2 * summary["symbols"] / np.diff(times_s).mean()
    assert summary["values_per_s"] == pytest.approx(values_per_s, rel=0.01)
    # 128 values to an OFDM symbol of 288 samples.
    assert 0.6 < summary["data_share"] == pytest.approx(values_per_s / 128 * 288e-6, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "most_db"),
    [
        ({"channel": "office"}, 0.6),
        ({"radio": "free-running", "channel": "room", "snr_db": 10, "values_per_symbol": 2}, 3),
    ],
    ids=["office", "free-running"],
)
def test_what_changes_within_the_lead_costs_no_more_than_the_manual_says(
    tmp_path, settings, most_db
):
    summary = run(tmp_path, slots=120, **USRP | settings)
    assert (summary["lead_s"], summary["slots_lost"]) == (0.02, 0)
    assert threshold(summary)["loss_db"] < most_db


def test_crystals_that_wander_off_during_bring_up_are_found_again(tmp_path):
    """At this carrier they move by 100 Hz meanwhile, which pilots 5 ms apart take for −100 Hz."""
    settings = {"radio": "free-running", "channel": "office", "frequency_hz": 5.8e9}
    assert threshold(run(tmp_path, slots=20, seed=2, **USRP | settings))["mse"] < 0.1


def test_on_a_channel_too_fast_to_predict_the_loss_is_large_and_the_run_says_why(tmp_path):
    summary = run(tmp_path, channel="walking", air={"speed_m_s": 25}, slots=60, **USRP)
    assert threshold(summary)["loss_db"] > 12
    assert summary["slots_lost"] == 0
    assert any("the links change within the lead of 20 ms" in text for text in summary["warnings"])


def test_theory_rests_on_each_subcarriers_gain_and_regularized_gains_on_them(tmp_path):
    gains = [[1, 0.9j], [0.7, -0.7], [0.5j, 1], [1, 0.3]]
    delays_s = np.array([[0, 6e-6], [1e-6, 9e-6], [0, 4e-6], [2e-6, 3e-6]])
    trace = save_trace(tmp_path / "echoes.npz", [gains], delays_s)
    settings = {"policy": "threshold,regularized", "snr_db": 20, "slots": 40, "symbols": 512}
    summary = run(tmp_path / "run", devices=None, channel=trace, **settings)
    frequencies_hz = np.array(
        (tmp_path / "run/carriers.csv").read_text().split("\n")[0].split(",")[3:], float
    )
    response = np.sum(
        gains * np.exp(-2j * np.pi * frequencies_hz[:, None, None] * delays_s), axis=2
    )
    scores, regularized = threshold(summary), summary["policies"]["regularized"]
    assert scores["mse_theory"] == pytest.approx(solve_static(response, 1, 0.01).mse, rel=0.04)
    assert scores["loss_db"] < 0.2
    assert decibels(scores["mse"] / regularized["mse"]) > 1
    assert max(regularized["power_used"]) < 1.03


def test_theory_rests_on_the_channel_at_the_moment_that_the_data_crossed_it(tmp_path):
    """The gain swings in 0.1 s, so that the pilot a lead before has quite another."""
    swing = 1 + 0.5 * np.cos(2 * np.pi * np.arange(32) / 32)
    trace = save_trace(tmp_path / "swing.npz", swing[:, None, None], [0.0], 0.1 / 32)
    settings = {"waveform": "single-carrier", "sync.lead_s": 0.025, "symbols": 64, "snr_db": 40}
    run(tmp_path / "run", devices=None, channel=trace, slots=30, **settings)
    true, measured_beside, held = (
        device_column(tmp_path / "run", "true_gain"),
        np.hypot(*(device_column(tmp_path / "run", f"aligned_{part}") for part in ("re", "im"))),
        np.hypot(*(device_column(tmp_path / "run", f"gain_{part}") for part in ("re", "im"))),
    )
    assert np.abs(true - measured_beside).max() < 0.1 < 0.3 < np.std(true - held)


def test_a_hit_slot_is_lost_and_no_other_is_spoilt(tmp_path):
    interferer = {"level_db": 30, "duty_cycle": 0.1}
    summary = run(tmp_path, channel="room", interferer=interferer, slots=100, **USRP)
    assert list(summary["lost_causes"]) == ["interference"] and 5 < summary["slots_lost"] < 30
    slots = rows(tmp_path / "slots.csv")
    losses_db = {"good": [], "lost": []}
    theory = threshold(summary)["mse_theory"]
    for row in slots:
        losses_db[row["status"]].append(decibels(float(row["mse:threshold"]) / theory))
    assert max(losses_db["good"]) < 1 < np.median(losses_db["lost"]) - 15


def test_a_testbed_sends_a_hit_slot_again():
    values = np.random.default_rng(0).standard_normal((2, 40_000))
    interferer = {"level_db": 30, "duty_cycle": 0.2}
    settings = {"channel": "room", "snr_db": 30, "policy": "threshold", "processes": 0}
    with Testbed(devices=2, interferer=interferer, **settings) as testbed:
        error = testbed.compute(values) - values.mean(axis=0)
    assert np.mean(error**2) < 2 * 0.001 / 4


def test_turns_has_the_error_of_k_separate_links_and_k_times_the_air_time(tmp_path):
    np.save(tmp_path / "h.npy", gains := np.array([[0.2, 0.5j, -1, 2]]))
    for waveform in "single-carrier", "ofdm":
        settings = {"policy": "threshold,turns", "slots": 15, "symbols": 512, "waveform": waveform}
        policies = run(tmp_path / waveform, channel=tmp_path / "h.npy", **settings)["policies"]
        expected = np.sum(0.1 / (np.abs(gains) ** 2 + 0.1)) / 16
        assert policies["turns"]["mse"] == pytest.approx(expected, rel=0.05)
        assert policies["turns"]["power_used"] == pytest.approx([1] * 4, rel=0.05)
        times_s = [scores["air_time_per_value_s"] for scores in policies.values()]
        assert times_s[1] == pytest.approx(4 * times_s[0])


def test_combining_takes_out_the_fusion_centres_own_wander(tmp_path):
    """The wander between a slot's two pilots remains, and costs about 1 dB here."""
    settings = {"devices": 2, "channel": "awgn", "waveform": "ofdm", "snr_db": 20, "slots": 40}
    settings |= {"fc.virtual.phase_wander_deg": 100, "sync.lead_s": 0.02, "symbols": 256}
    combined = threshold(run(tmp_path / "combined", **settings))
    fixed = threshold(run(tmp_path / "fixed", **settings | {"sync.combine": False}))
    assert combined["loss_db"] < 1.5 < 6 < fixed["loss_db"]


def test_equal_values_do_not_make_ofdm_clip(tmp_path):
    readings = np.tile(np.repeat([[-1.0], [1.0]], 2048, axis=0), 2)
    np.save(tmp_path / "t.npy", readings)
    summary = run(tmp_path / "run", devices=2, channel="awgn", data=tmp_path / "t.npy", **USRP)
    assert not any("clip" in text for text in summary["warnings"])
    assert summary["policies"]["threshold"]["loss_db"] < 0.5


@pytest.mark.parametrize(("scale", "snr_db", "said"), [(1e-5, 115, "-100 dB"), (40, -10, "+32 dB")])
def test_a_files_units_mean_the_same_on_radios_with_converters(tmp_path, scale, snr_db, said):
    gains = scale * np.array([[1, 1j, -1, 0.6 + 0.8j]])
    np.save(tmp_path / "h.npy", gains)
    summary = run(
        tmp_path / "run", radio="usrp", channel=tmp_path / "h.npy", snr_db=snr_db, slots=10
    )
    ideal = solve_static(gains, 1, 10 ** (-snr_db / 10)).mse
    assert abs(decibels(threshold(summary)["mse"] / ideal)) < 0.6
    (warning,) = summary["warnings"]
    assert f"mean gain of h.npy is {said}" in warning


def test_a_rehearsal_refuses_what_the_real_run_does():
    rig = ROOT / "examples/rigs/usrp.toml"
    for refused in {"channel": "rayleigh"}, {"fc.args": ""}, {"devices": 3}:
        messages = []
        for simulate in {}, {"hardware": False}:
            with pytest.raises(InputError) as error:
                resolve(load_settings(rig, refused | simulate), transmit=True)
            messages.append(str(error.value))
        assert messages[0] == messages[1]
    assert resolve(load_settings(rig, {"hardware": False, "channel": "office"})).plan.ofdm


@pytest.mark.parametrize(
    ("settings", "waveform"),
    [
        ({}, "single-carrier"),
        ({"channel": "awgn"}, "single-carrier"),
        ({"channel": "room"}, "ofdm"),
        ({"radio": "usrp"}, "ofdm"),
        ({"radio": "usrp", "format": 1}, "single-carrier"),
    ],
)
def test_auto_is_the_single_carrier_only_in_the_papers_own_case(settings, waveform):
    assert resolve(load_settings(None, settings)).settings.waveform == waveform


def test_each_device_has_its_own_path_loss(tmp_path):
    summary = run(tmp_path, devices=None, channel="room", air={"gains_db": [0, -6, -20]}, slots=3)
    gains_db = 2 * decibels(device_column(tmp_path, "true_gain")[0])
    assert gains_db == pytest.approx([0, -6, -20], abs=0.05)
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
