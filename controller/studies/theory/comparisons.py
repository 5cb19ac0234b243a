"""The paper's MSE comparisons: what each one varies, and its values in theory and as measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.policies import PolicySetup
from aircomp_sdr.simulation.sources import correlation_matrix

from .prediction import predict

_STATIC = ("threshold", "full-power", "inversion")
_FADING = ("regularized", "truncated", "uniform", "inversion")
_UNEQUAL_SNRS_DB = (2.7, 4.5, 5.0, 5.4, 6.4)  # the paper prints 0 for the 5
_THEORY_X = {"devices": (5, 10, 15, 20, 25, 30), "snr_db": (-5, 0, 5, 10, 15, 20)}
_MEASURED_X = {"devices": (5, 20), "snr_db": (0, 10, 20)}
_MEASURED_SYMBOLS = 128  # the interval is set by the number of fades, not of symbols


@dataclass(frozen=True)
class Panel:
    """One set of axes. Along `snr_db` K is 20, and along `devices` the SNR is 5 dB."""

    title: str
    axis: str
    policies: tuple[str, ...]
    unequal: bool = False
    correlation: float = 0.0
    csi_error_var: float = 0.0

    def budget(self, x: int) -> FloatArray:
        """The budgets [K] at `x`, for σ² = 1."""
        if self.axis == "snr_db":
            return np.full(20, 10 ** (x / 10))
        return 10 ** (np.resize(_UNEQUAL_SNRS_DB if self.unequal else 5.0, x) / 10)


COMPARISONS = {
    "static-devices": (
        Panel("Static channels, equal SNRs of 5 dB", "devices", _STATIC),
        Panel("Static channels, SNRs of 2.7 to 6.4 dB", "devices", _STATIC, unequal=True),
    ),
    "static-snr": (Panel("Static channels, K = 20", "snr_db", _STATIC),),
    "fading-devices": (
        Panel("Fading channels, equal SNRs of 5 dB", "devices", _FADING),
        Panel("Fading channels, SNRs of 2.7 to 6.4 dB", "devices", _FADING, unequal=True),
    ),
    "fading-snr": (Panel("Fading channels, K = 20", "snr_db", _FADING),),
    "imperfect-csi": (
        Panel(
            "Static channels, K = 20, CSI error variance 0.25",
            "snr_db",
            (*_STATIC, "robust"),
            csi_error_var=0.25,
        ),
    ),
    "static-correlated": tuple(
        Panel(
            f"Static channels, K = 20, correlation c = {c}",
            "snr_db",
            (*_STATIC, "correlated"),
            correlation=c,
        )
        for c in (0.1, 0.9)
    ),
    "fading-correlated": (
        Panel("Fading channels, K = 20, correlation c = 0.1", "snr_db", _FADING, correlation=0.1),
    ),
}


class Point(NamedTuple):
    """One MSE; a measured one has its 95% interval."""

    panel: Panel
    policy: str
    x: int
    source: str  # "theory" or "measured"
    mse: float
    low: float | None = None
    high: float | None = None


def rayleigh_draws(draws: int, seed: int) -> ComplexArray:
    """Unit Rayleigh channels [draws, K] for the largest K; every curve uses these."""
    shape = (draws, max(_THEORY_X["devices"]), 2)
    return (np.random.default_rng(seed).standard_normal(shape) / np.sqrt(2)) @ np.array([1, 1j])


def theory_points(
    panel: Panel, channels: ComplexArray, inversion_threshold: float, seed: int
) -> Iterator[Point]:
    for x in _THEORY_X[panel.axis]:
        budget = panel.budget(x)
        setup = PolicySetup(
            budget,
            second_moments=correlation_matrix(len(budget), panel.correlation),
            inversion_threshold=inversion_threshold,
        )
        for policy in panel.policies:
            gains = channels[:, : len(budget)]
            mse, _ = predict(policy, setup, gains, 1.0, panel.csi_error_var, seed)
            yield Point(panel, policy, x, "theory", mse)


def measured_points(
    panel: Panel, slots: int, inversion_threshold: float, seed: int
) -> Iterator[Point]:
    """Runs through the flowgraphs. Each slot is a new draw, as each state of the theory is."""
    from ...experiment import measure
    from ...settings.loading import load_settings

    for x in _MEASURED_X[panel.axis]:
        budget = panel.budget(x)
        settings = {
            "devices": len(budget),
            "snr_db": float(10 * np.log10(budget.mean())),
            "power_budget": (budget / budget.mean()).tolist(),
            "policy": list(panel.policies),
            "channel": "rayleigh",
            "slots": slots,
            "symbols": _MEASURED_SYMBOLS,
            "seed": seed,
            "correlation": panel.correlation,
            "csi_error_var": panel.csi_error_var,
            "inversion_threshold": inversion_threshold,
        }
        summary = measure(load_settings(None, settings))
        for policy in panel.policies:
            result = summary["policies"][policy]
            low, high = result["mse_interval"] or (None, None)
            yield Point(panel, policy, x, "measured", result["mse"], low, high)
