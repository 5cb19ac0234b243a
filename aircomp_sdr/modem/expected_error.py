"""The error to expect of an average, from the pilots alone, and its parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from .combining import Arrivals, Combiner


class ErrorSplit(NamedTuple):
    """The parts of an MSE. Those that are differences of noisy measures can be negative."""

    noise: float
    misalignment: float  # the powers chosen do not make the arrivals equal
    ageing: float  # the links were not as forecast: they moved, or the pilots were noisy
    timing: float  # symbols met their neighbours, or a delay tilted the phase across the band
    distortion: float  # converters and amplifiers


class Evidence(NamedTuple):
    """What the pilots say of one policy's N passes."""

    found: Arrivals  # [N, 2, K, carriers], at the two moments of the data
    planned: ComplexArray  # [N, K, carriers], as forecast
    planned_doubt: FloatArray  # its error variance
    intersymbol: FloatArray  # [N, K, carriers], the power that falls on other symbols
    residual_var: FloatArray  # [N], the power found where nothing was sent
    mistimed: BoolArray  # [K], the devices known to be out of their place


def expected_error(
    combiner: Combiner,
    evidence: Evidence,
    intended: ComplexArray,
    gains: ComplexArray,
    second_moments: FloatArray,
    shares: FloatArray,
) -> ErrorSplit:
    """The MSE of combining with `gains`.

    `intended` [K, carriers] is what the last pass was planned to deliver with those before it, and
    `shares` [carriers] each carrier's share of the values.
    """
    mean_square, found, mistimed = second_moments.diagonal(), evidence.found, evidence.mistimed

    def by_device(miss: ComplexArray, weight: FloatArray | float = 1.0) -> FloatArray:
        return ((miss.conj() * (second_moments @ miss)).real * weight) @ shares

    # A link that cannot be forecast seems weak, and giving it up is no fault of the powers.
    # One that would be lost in the noise all the same is weak indeed.
    known = (np.abs(evidence.planned) ** 2).sum(axis=0) + found.noise_var.mean() + 1e-300
    planned = by_device(intended - 1, known / (known + evidence.planned_doubt.sum(axis=0)))
    delivered = combiner.delivered(gains, found.mean)
    doubt = mean_square * (combiner.doubt(gains, found) @ shares)
    missed = _over_time(by_device(delivered - 1) + doubt)
    spill = (np.abs(gains) ** 2 * evidence.intersymbol[:, None]).sum(axis=0) / (1 + combiner.real)
    timing = missed @ mistimed + _tilt(delivered - intended) @ (mean_square * ~mistimed)
    misalignment = planned @ ~mistimed
    noise, residual = (
        _over_time(combiner.noise(gains, variance)) @ shares
        for variance in (found.noise_var, evidence.residual_var)
    )
    parts = (
        noise,
        misalignment,
        missed.sum() - misalignment - timing,
        timing + mean_square @ _over_time(spill @ shares),
        residual - noise,
    )
    return ErrorSplit(*(float(part) / len(mean_square) ** 2 for part in parts))


def _over_time(at_moments: FloatArray) -> FloatArray:
    return (at_moments[0] + at_moments[1]) / 2


def _tilt(surprise: ComplexArray) -> FloatArray:
    """The power [K] of a phase that runs straight across the band, as a delay's does."""
    if surprise.shape[-1] == 1:
        return np.zeros(surprise.shape[1])
    ramp = np.linspace(-1, 1, surprise.shape[-1])
    return _over_time((surprise.imag @ ramp) ** 2) / (ramp @ ramp * ramp.size)
