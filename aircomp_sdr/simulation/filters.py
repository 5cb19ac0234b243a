"""Short filters that are exact in the signal's band. Frequencies are in cycles a sample."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..modem.pulse import SIGNAL_BAND

DESIGN_FREQUENCIES = (np.arange(128) + 0.5) / 128 - 0.5
_BAND_MARGIN = 0.015  # a fit is worst at its edges, so those lie outside the band
# Outside the band lie only leaks and images, which need about the right level and no more.
_OUTSIDE_WEIGHT = 3e-4


def delay_response(delay_samples: FloatArray | float, frequencies: FloatArray) -> ComplexArray:
    """exp(−2πj·f·delay), as [..., F]."""
    return np.exp(-2j * np.pi * np.multiply.outer(delay_samples, frequencies))


def fit_taps(response: ComplexArray | FloatArray, half_width: int) -> ComplexArray:
    """Taps [..., 2·half_width + 1], centred, for a response [..., F] at DESIGN_FREQUENCIES."""
    return (response @ _least_squares(half_width)).astype(np.complex64)


@cache
def _least_squares(half_width: int) -> ComplexArray:
    low, high = SIGNAL_BAND
    inside = np.abs(DESIGN_FREQUENCIES - (low + high) / 2) < (high - low) / 2 + _BAND_MARGIN
    weights = np.where(inside, 1.0, _OUTSIDE_WEIGHT)
    lags = np.arange(-half_width, half_width + 1.0)
    return weights[:, None] * np.linalg.pinv(delay_response(lags, DESIGN_FREQUENCIES) * weights)
