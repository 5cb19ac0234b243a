"""The measured MSE against theory, through real flowgraphs and with estimated channels."""

import numpy as np
import pytest

from aircomp_sdr import solve_static
from support import shared_data
from support.runs import decibels, device_column, rows, run


# `scripts/bench threshold_loss` runs the whole grid.
@pytest.mark.parametrize(("devices", "snr_db"), [(1, 20), (4, 0), (4, 20), (20, 10)])
def test_threshold_meets_theory(tmp_path, devices, snr_db):
    scores = run(tmp_path, devices=devices, snr_db=snr_db, slots=60)["policies"]["threshold"]
    assert abs(scores["loss_db"]) < 0.3
    closed_form = solve_static(device_column(tmp_path, "true_gain"), 1.0, 10 ** (-snr_db / 10))
    assert scores["mse_theory"] == pytest.approx(closed_form.mse, rel=0.04)


def test_threshold_meets_theory_on_a_measured_channel(tmp_path):
    path = shared_data("intel5300_6links.csv")
    summary = run(tmp_path, devices=None, channel=path, snr_db=20, slots=100)
    assert summary["devices"] == 6
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.3


@pytest.mark.parametrize("scale", [1.0, 1e-5])
def test_reference_case_at_any_physical_scale(tmp_path, scale):
    np.save(tmp_path / "h.npy", scale * np.array([[0.2, 0.5j, -1, 2]]))
    snr_db = 10 - 20 * np.log10(scale)
    summary = run(tmp_path / "run", channel=tmp_path / "h.npy", snr_db=snr_db, slots=50)
    scores = summary["policies"]["threshold"]
    assert scores["mse"] == pytest.approx(29 / 624, rel=0.03)
    np.testing.assert_allclose(scores["power_used"], [1, 1, 0.310408, 0.077602], rtol=0.04)


def test_every_policy_runs_on_the_same_channels_and_values(tmp_path):
    names = "threshold regularized water-filling truncated full-power inversion uniform robust"
    names = [*names.split(), "correlated", "optimal"]
    policies = run(tmp_path, policy=names, slots=300, symbols=128)["policies"]
    assert list(policies) == names
    for name, scores in policies.items():
        assert abs(scores["loss_db"]) < 0.7, name
    mse = {name: scores["mse"] for name, scores in policies.items()}
    assert mse["regularized"] < mse["threshold"] < min(mse["full-power"], mse["inversion"])
    assert policies["optimal"]["mse_theory"] == policies["regularized"]["mse_theory"]
    feedback = {name: scores["signalling"] for name, scores in policies.items()}
    assert feedback["truncated"]["downlink_per_slot"] < feedback["regularized"]["downlink_per_slot"]


def test_a_dead_link_and_an_empty_budget_are_legal(tmp_path):
    np.save(tmp_path / "h.npy", np.array([[0, 1, 1, 0.5j]]))
    summary = run(tmp_path / "run", channel=tmp_path / "h.npy", power_budget=[1, 0, 2, 1], slots=20)
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.3
    assert summary["policies"]["threshold"]["power_used"][1] < 1e-12


def test_rician_fading_from_a_home_that_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "missing"))
    summary = run(tmp_path, channel="rician", rician_k_db=20, slots=30)
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.3
    assert device_column(tmp_path, "true_gain").std() == pytest.approx(0.07, abs=0.02)


# `scripts/bench learning_policies` runs the grid over 2,000 slots, also with a link that drops.
def test_learning_policies_meet_theory_within_their_budgets(tmp_path):
    settings = {"policy": ["regularized", "truncated"], "symbols": 128}
    summary = run(tmp_path, snr_db=0, slots=300, **settings)
    for name, scores in summary["policies"].items():
        assert abs(scores["loss_db"]) < 0.5, name
        assert max(scores["power_used"]) < 1.03, name


def test_a_gain_step_moves_its_link_alone(tmp_path):
    drop = {"kind": "gain-step", "slot": 5, "device": 2, "gain_db": -6}
    run(tmp_path / "drop", slots=10, fault=[drop])
    run(tmp_path / "none", slots=10)
    dropped, usual = (device_column(tmp_path / name, "true_gain") for name in ("drop", "none"))
    drop_db = 2 * decibels(dropped / usual)
    assert drop_db == pytest.approx(np.outer(np.arange(10) >= 5, [0, -6, 0, 0]), abs=1e-3)


@pytest.mark.parametrize(
    ("policy", "setting", "gain_db"),
    [("correlated", {"correlation": 0.9}, 4.5), ("robust", {"csi_error_var": 0.25}, 2.5)],
)
def test_gain_over_threshold(tmp_path, policy, setting, gain_db):
    summary = run(
        tmp_path, devices=20, policy=["threshold", policy], slots=100, symbols=128, **setting
    )
    mse = {name: scores["mse"] for name, scores in summary["policies"].items()}
    assert decibels(mse["threshold"] / mse[policy]) > gain_db


def test_temperatures_are_averaged_over_the_readings_present(tmp_path):
    path = shared_data("dht_three_sensors.csv")
    columns = ["DHT11#1 Temperature", "DHT11#2 Temperature", "DHT22#3 Temperature"]
    summary = run(tmp_path, devices=None, data=path, columns=columns, snr_db=20)
    errors = []
    for source, result in zip(rows(path), rows(tmp_path / "estimates.csv"), strict=True):
        present = [float(source[column]) for column in columns if source[column] != "ERROR"]
        assert result["Date"] == source["Date"]
        if present:
            assert float(result["truth"]) == pytest.approx(np.mean(present))
            errors.append(float(result["threshold"]) - np.mean(present))
        else:
            assert result["truth"] == result["threshold"] == ""
    scores = summary["policies"]["threshold"]
    assert scores["rms_error"] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert scores["rms_error"] < 0.5
    assert abs(scores["loss_db"]) < 0.3
