"""The controller goes by its samples alone, and the simulator's truth serves only to score."""

import dataclasses
import json

import numpy as np
import pytest

from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.controller.world.simulator import Simulator
from aircomp_sdr.policies.learning import Learning
from aircomp_sdr.policies.memoryless import Threshold
from support.runs import device_column, rows, run

RIGS = {"paper": {}, "real": {"radio": "usrp", "channel": "room", "air.moving_db": -30}}
RIGS["real"]["air.speed_m_s"] = 0.5


@pytest.mark.parametrize("rig", RIGS)
def test_a_false_truth_moves_no_measured_figure(tmp_path, monkeypatch, rig):
    settings = RIGS[rig] | {"devices": 2, "policy": ["threshold", "inversion"], "slots": 10}
    honest, truth = run(tmp_path / "honest", **settings)["policies"], Simulator.truth

    def lie(simulator, frame):
        told = truth(simulator, frame)
        return dataclasses.replace(told, response=2 * told.response, noise_var=told.noise_var / 3)

    monkeypatch.setattr(Simulator, "truth", lie)
    lied_to = run(tmp_path / "lied-to", **settings)["policies"]
    for name in honest:
        for figure in "mse", "mse_predicted", "power_used":
            assert lied_to[name][figure] == honest[name][figure]
    assert lied_to["threshold"]["mse_theory"] < honest["threshold"]["mse_theory"] / 2


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_a_policy_is_given_estimates_with_the_errors_that_estimates_have(
    tmp_path, monkeypatch, waveform
):
    """The air is made noisier than the settings say, so that neither can stand in for a measure."""
    given, decide, begin = [], Threshold.decide, Simulator.begin_channel

    def spy(policy, gain, noise_var, error_var):
        if error_var.any():  # scoring asks too, with none
            given.append((gain, noise_var))
        return decide(policy, gain, noise_var, error_var)

    def noisier(simulator):
        simulator._noise_var *= 4
        return begin(simulator)

    monkeypatch.setattr(Threshold, "decide", spy)
    monkeypatch.setattr(Simulator, "begin_channel", noisier)
    run(tmp_path, waveform=waveform, snr_db=20, pilot_symbols=128, slots=100, symbols=16)
    gains, noise_vars = map(np.array, zip(*given, strict=True))
    assert np.mean(noise_vars) == pytest.approx(0.04, rel=0.06)
    assert 0.001 < np.std(noise_vars) / 0.04 < 0.1
    # Half of a pilot's error variance, σ²/L, lies along the gain. OFDM must also learn its shape.
    errors = gains - device_column(tmp_path, "true_gain")[:, :, None]
    assert np.mean(errors**2) == pytest.approx(0.04 / 128 / 2, rel=0.4)


def test_while_it_predicts_a_policy_is_given_forecasts_with_the_errors_that_they_claim(
    tmp_path, monkeypatch
):
    given, decide = [], Threshold.decide

    def spy(policy, gain, noise_var, error_var):
        if error_var.any():
            given.append((np.sqrt(np.mean(gain**2, axis=1)), error_var))
        return decide(policy, gain, noise_var, error_var)

    monkeypatch.setattr(Threshold, "decide", spy)
    settings = {"channel": "walking", "air.speed_m_s": 3, "sync.lead_s": 0.02, "snr_db": 20}
    assert run(tmp_path, slots=120, **settings)["predicted"]
    gains, error_vars = map(np.array, zip(*given, strict=True))
    errors = gains - device_column(tmp_path, "true_gain")
    assert np.mean(errors**2) == pytest.approx(np.mean(error_vars) / 2, rel=0.6)


def test_no_policy_sees_a_files_row_before_its_slot(tmp_path, monkeypatch):
    table = np.tile(np.linspace(1, 3, 40)[:, None], 2) + 0j
    np.save(tmp_path / "h.npy", table)
    seen, prime = [], Learning.prime

    def spy(policy, gains, *rest):
        seen.append(gains)
        prime(policy, gains, *rest)

    monkeypatch.setattr(Learning, "prime", spy)
    settings = {"devices": 2, "policy": "regularized", "snr_db": 30, "symbols": 16, "slots": 40}
    summary = run(tmp_path / "run", channel=tmp_path / "h.npy", **settings)
    assert np.concatenate(seen) == pytest.approx(1, abs=0.02)
    # It finds out that the channel moves, and is scored against Theorem 2.
    assert summary["policies"]["regularized"]["signalling"]["once"] == 2
    assert len(rows(tmp_path / "run/slots.csv")) == 40


def test_the_plan_is_the_same_whatever_the_world():
    def plan(**world):
        fields = dataclasses.asdict(resolve(load_settings(None, {"radio": "usrp", **world})).plan)
        return json.dumps(fields, default=str)

    fault = [{"kind": "late", "slot": 3, "device": 1}]
    other = {"seed": 7, "fault": fault, "virtual.phase_wander_deg": 9, "interferer.level_db": 3}
    assert plan(channel="static") == plan(channel="rayleigh") == plan(channel="walking", **other)
