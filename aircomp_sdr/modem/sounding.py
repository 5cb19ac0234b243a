"""Each device's gain and timing error, from one received pilot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray
from .pilots import TRACKING_LAGS
from .waveform import SAMPLES_PER_SYMBOL, raised_cosine

_STEP_SYMBOLS = 1 / 16
_DELAYS_SYMBOLS = np.arange(-3, 3 + _STEP_SYMBOLS / 2, _STEP_SYMBOLS)
_SHAPES = raised_cosine(np.arange(-TRACKING_LAGS, TRACKING_LAGS + 1)[:, None] - _DELAYS_SYMBOLS)
_SHAPES = (_SHAPES / np.linalg.norm(_SHAPES, axis=0)).astype(complex)


@dataclass(frozen=True)
class Sounding:
    """One pilot's findings, each [K], with the corrections that it was sent with taken out."""

    time_samples: float  # the pilot's middle, on the fusion centre's clock
    gain: ComplexArray  # least-squares estimate of h at that time
    error_var: FloatArray  # its variance
    delay_samples: FloatArray  # how much later than its own clock says a device is heard

    @cached_property
    def snr(self) -> FloatArray:
        return np.abs(self.gain) ** 2 / self.error_var


def fit_delay_samples(responses: ComplexArray) -> FloatArray:
    """The delay [K] of the pulse that best explains responses [K, 2·TRACKING_LAGS + 1]."""
    match = np.abs(responses @ _SHAPES)
    best = np.clip(match.argmax(axis=1), 1, match.shape[1] - 2)
    rows = np.arange(len(match))
    offset = peak_offset(match[rows, best - 1], match[rows, best], match[rows, best + 1])
    return (_DELAYS_SYMBOLS[best] + offset * _STEP_SYMBOLS) * SAMPLES_PER_SYMBOL


def delay_var(snr: FloatArray) -> FloatArray:
    """The variance of that fit in samples²: the Cramér-Rao bound, over a floor for its bias."""
    return SAMPLES_PER_SYMBOL**2 * 3 / (2 * np.pi**2 * np.maximum(snr, 1e-9)) + 0.01**2


def peak_offset(before: FloatArray, peak: FloatArray, after: FloatArray) -> FloatArray:
    """Where the parabola through three neighbours peaks, in steps from the middle one."""
    curvature = np.minimum(before - 2 * peak + after, -1e-30)
    return np.clip(0.5 * (before - after) / curvature, -1, 1)
