"""One policy's answer for given channels, as `aircomp solve` reports it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.policies import PolicySetup, make_policy
from aircomp_sdr.power.arguments import channel_gains, non_negative, per_device
from aircomp_sdr.power.fading import FadingSolution
from aircomp_sdr.power.mse import expected_mse
from aircomp_sdr.simulation.sources import correlation_matrix

_DEFAULT_SNR_DB = 10.0


def solve_report(
    h: Any,
    policy: str,
    *,
    budget: list[float],
    peak_power: list[float] | None,
    noise_var: float | None,
    snr_db: float | None,
    correlation: float,
    csi_error_var: float,
    inversion_threshold: float,
) -> dict[str, Any]:
    """The answer in JSON's types, with None for infinity. Several states mean fading."""
    given = channel_gains(h)
    gains = np.atleast_2d(given)
    states, devices = gains.shape
    setup = PolicySetup(
        budget=per_device(budget, devices, "--budget"),
        peak_power=None if peak_power is None else per_device(peak_power, devices, "--peak-power"),
        second_moments=correlation_matrix(devices, correlation) if correlation else None,
        inversion_threshold=non_negative(inversion_threshold, "--inversion-threshold"),
    )
    noise = _noise_var(noise_var, snr_db, float(setup.budget.mean()))
    error_var = non_negative(csi_error_var, "--csi-error-var")
    by_slot = np.atleast_2d(np.asarray(h, complex))[:, None]
    plan = make_policy(policy, setup).plan_slots(by_slot, noise, error_var)
    mse = expected_mse(gains, plan.power, plan.eta, noise, second_moments=setup.second_moments)
    mse += error_var * float(np.mean(plan.power.sum(axis=1) / plan.eta)) / devices**2
    report = {
        "policy": policy,
        "devices": devices,
        "states": states,
        "noise_var": noise,
        "power_budget": setup.budget,
        "rms_gain": np.sqrt(np.square(gains).mean(axis=0)),
        "power_used": plan.power.mean(axis=0),
        "largest_power": plan.power.max(axis=0),
        "mse": mse,
        **({"mu": plan.mu, "gap": plan.gap} if isinstance(plan, FadingSolution) else {}),
        "eta": plan.eta if states > 1 else plan.eta[0],
        "power": plan.power if states > 1 else plan.power[0],
    }
    return {key: _plain(value) for key, value in report.items()}


def _noise_var(noise_var: float | None, snr_db: float | None, mean_budget: float) -> float:
    if noise_var is not None:
        if snr_db is not None:
            raise InputError("give --noise-var or --snr-db, not both")
        return non_negative(noise_var, "--noise-var")
    snr_db = _DEFAULT_SNR_DB if snr_db is None else snr_db
    if not abs(snr_db) <= 300:
        raise InputError(f"--snr-db must be between -300 and 300, got {snr_db}")
    return mean_budget / 10 ** (snr_db / 10)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
