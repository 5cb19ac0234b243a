"""From received symbols to the average, and the error to expect of it.

An arrival b is what a device's symbol is multiplied by on its way: its weight times its link.
Arrivals are given at two moments of the data, as [2, K, carriers]. The fusion centre's gains are
[2, T, carriers], where T is 1, or K if the devices take turns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray

# As shares of the data's length. They are Gauss's points: the mean of a squared error at these
# two is its mean over the whole, if the links move along straight lines.
MOMENTS = 0.5 + np.array([-1, 1]) / 12**0.5


class ErrorSplit(NamedTuple):
    """The parts of an MSE. Those that are differences of noisy measures can be negative."""

    noise: float
    misalignment: float  # the powers chosen do not make the arrivals equal
    ageing: float  # the links were not as forecast: they moved, or the pilots were noisy
    timing: float  # symbols met their neighbours, or a delay tilted the phase across the band
    distortion: float  # converters and amplifiers


class Arrivals(NamedTuple):
    """What the pilots say of one policy's data."""

    planned: ComplexArray  # [K, carriers], as forecast
    planned_doubt: FloatArray  # [K, carriers], its error variance
    found: ComplexArray  # [2, K, carriers], from the pilots around the data
    doubt: FloatArray  # [2, K, carriers], the error variance of `found`
    intersymbol: FloatArray  # [K, carriers], the power that falls on other symbols
    mistimed: BoolArray  # [K], the devices known to be out of their place


def best_gains(
    arrivals: ComplexArray, doubt: FloatArray | float, noise_var: float, in_turn: bool
) -> ComplexArray:
    """Σb*/(Σ|b|² + σ²), which minimises the error of independent values, as [..., T, carriers]."""
    top, bottom = arrivals.conj(), np.abs(arrivals) ** 2 + doubt
    if not in_turn:
        top, bottom = top.sum(axis=-2, keepdims=True), bottom.sum(axis=-2, keepdims=True)
    return top / (bottom + noise_var)


def combine(received: ComplexArray, gains: ComplexArray, devices: int) -> ComplexArray:
    """The average [rows · carriers] from `received` [T, rows, carriers].

    The gain follows a straight line through its two moments.
    """
    first, second = gains.astype(np.complex64)[:, :, None] / np.float32(devices)
    if (first != second).any():
        middles = (np.arange(received.shape[1], dtype=np.float32) + 0.5) / received.shape[1]
        along = (middles - np.float32(MOMENTS[0])) / np.float32(MOMENTS[1] - MOMENTS[0])
        first = first + (second - first) * along[:, None]
    scaled = received * first
    return (scaled[0] if len(scaled) == 1 else scaled.sum(axis=0)).ravel()


def expected_error(
    arrivals: Arrivals,
    planned_gains: FloatArray,
    gains: ComplexArray,
    noise_var: float,
    residual_var: float,
    second_moments: FloatArray,
    shares: FloatArray,
) -> ErrorSplit:
    """The MSE of `combine`, from pilots alone.

    `planned_gains` [T, carriers] is 1/√η, `residual_var` the power found where nothing was sent,
    and `shares` [carriers] each carrier's share of the values.
    """
    mean_square, boost = second_moments.diagonal(), np.abs(gains) ** 2

    def by_device(miss: ComplexArray, weight: FloatArray | float = 1.0) -> FloatArray:
        return ((miss.conj() * (second_moments @ miss)).real * weight) @ shares

    # A link that cannot be forecast seems weak, and giving it up is no fault of the powers.
    known = np.abs(arrivals.planned) ** 2 + 1e-300
    planned = by_device(
        planned_gains * arrivals.planned - 1, known / (known + arrivals.planned_doubt)
    )
    met = gains * arrivals.found
    found = _over_time(by_device(met - 1) + mean_square * ((boost * arrivals.doubt) @ shares))
    mistimed = found * arrivals.mistimed
    tilt = _tilt(met - planned_gains * arrivals.planned) * mean_square * ~arrivals.mistimed
    intersymbol = mean_square @ _over_time((boost * arrivals.intersymbol) @ shares)
    misalignment = planned @ ~arrivals.mistimed
    noise_gain = _over_time(boost.sum(axis=1)) @ shares
    parts = (
        noise_gain * noise_var,
        misalignment,
        found.sum() - misalignment - mistimed.sum() - tilt.sum(),
        intersymbol + mistimed.sum() + tilt.sum(),
        noise_gain * (residual_var - noise_var),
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
