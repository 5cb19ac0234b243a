"""Break one thing, and the error rises by what a closed form says."""

import numpy as np
import pytest

from aircomp_sdr import solve_static
from support.runs import device_column, rows, run


@pytest.fixture
def flat(tmp_path):
    np.save(tmp_path / "flat.npy", np.ones((1, 4), complex))
    return tmp_path / "flat.npy"


def test_without_phase_compensation_the_signals_add_at_random(tmp_path):
    scores = run(tmp_path, sync={"phase": False}, slots=600, symbols=32)["policies"]["threshold"]
    gains = device_column(tmp_path, "true_gain")
    best = solve_static(gains, 1.0, 0.1)
    # E|a·exp(jθ) − 1|² = a² + 1 for a uniform θ.
    aligned = best.power * gains**2 / best.eta[:, None]
    predicted = np.mean((aligned + 1).sum(axis=1) + 0.1 / best.eta) / 16
    assert scores["mse"] == pytest.approx(predicted, rel=0.06)
    assert scores["loss_db"] > 10


def test_shorter_pilots_cost_their_error_variance(tmp_path, flat):
    pilot_symbols = 4
    settings = {"policy": "inversion", "power_budget": [1, 1, 1, 1], "snr_db": 20, "symbols": 64}
    summary = run(
        tmp_path / "run", channel=flat, pilot_symbols=pilot_symbols, slots=500, **settings
    )
    scores = summary["policies"]["inversion"]
    # Each device is off by its estimation error, σ²/L; the noise adds σ²/η.
    eta = np.array([float(row["eta:inversion"]) for row in rows(tmp_path / "run" / "slots.csv")])
    predicted = (4 * 0.01 / pilot_symbols + np.mean(0.01 / eta)) / 16
    assert scores["mse"] == pytest.approx(predicted, rel=0.05)
    assert scores["loss_db"] > 10 * np.log10(1 + 4 / pilot_symbols) - 0.2


def test_one_device_out_of_time_adds_its_intersymbol_interference(tmp_path, flat):
    late = {"device": [{"virtual": {"delay_samples": 1.3}}], "channel": flat, "snr_db": 20}
    off = run(tmp_path / "off", slots=40, policy="full-power", **late)["policies"]["full-power"]
    t = np.arange(-60, 61) - 1.3 / 4
    pulse = np.sinc(t) * np.cos(np.pi * t / 4) / (1 - (t / 2) ** 2)
    gains = np.array([pulse[60], 1, 1, 1])
    eta = ((0.01 + np.sum(gains**2)) / gains.sum()) ** 2
    interference = np.sum(pulse**2) - pulse[60] ** 2
    predicted = (np.sum((gains / np.sqrt(eta) - 1) ** 2) + (interference + 0.01) / eta) / 16
    assert off["mse"] == pytest.approx(predicted, rel=0.05)
    assert off["loss_db"] > 10

    on = run(tmp_path / "on", slots=40, policy="full-power", sync={"timing": True}, **late)
    assert abs(on["policies"]["full-power"]["loss_db"]) < 0.3
    assert device_column(tmp_path / "on", "delay_samples")[-1] == pytest.approx(
        [1.3, 0, 0, 0], abs=0.03
    )
