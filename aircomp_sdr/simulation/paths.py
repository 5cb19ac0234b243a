"""Links as sums of delayed paths whose gains move smoothly. Time is in samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import ComplexArray, FloatArray
from .filters import delay_response

# Where gains are averaged, in cycles a sample: the flat part of the signal's band.
LEVEL_BAND = (0.11, 0.39)
# Row p has the u^p terms of the four cubic B-splines that meet between two knots.
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False)
class Paths:
    """H_k(t, f) = Σ_l g_kl(t)·exp(−2πj·f·delay_kl), where each g is a cubic spline."""

    delays_samples: FloatArray  # [K, L]
    knot: Callable[[int], ComplexArray]  # the B-spline coefficients [K, L] at a knot
    step_samples: float | None  # between knots; None if nothing moves
    origin_samples: float  # of knot 0
    mean_gains: FloatArray  # [K]: E|H|² over time and LEVEL_BAND
    peaks: FloatArray  # [K]: a bound on |H|

    def cubic(self, interval: int) -> ComplexArray:
        """[4, K, L]: from this knot to the next, g = Σ_p cubic[p]·u^p with u from 0 to 1."""
        knots = np.stack([self.knot(interval + n) for n in range(-1, 3)])
        return (_B_SPLINE @ knots.reshape(4, -1)).reshape(knots.shape)

    def response(self, times_samples: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """H, as [T, K, F]."""
        gains = np.empty((times_samples.size, *self.delays_samples.shape), np.complex128)
        if self.step_samples is None:
            gains[:] = self.knot(0)
        else:
            steps = (times_samples - self.origin_samples) / self.step_samples
            intervals, parts = np.divmod(steps, 1)
            for interval in np.unique(intervals):
                inside = intervals == interval
                powers = parts[inside, None] ** np.arange(4)
                gains[inside] = np.tensordot(powers, self.cubic(int(interval)), 1)
        delays = self.delays_samples
        # Links mostly share their delays, and the exponentials are the dear part.
        if (delays == delays[0]).all():
            delays = delays[:1]
        return (gains.swapaxes(0, 1) @ delay_response(delays, frequencies)).swapaxes(0, 1)


def spline_response(cycles_per_step: FloatArray) -> FloatArray:
    """A sinusoid's values at the knots, over its B-spline coefficients."""
    return (2 + np.cos(2 * np.pi * cycles_per_step)) / 3


def band_quadrature(delays_samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Frequencies and weights that average |H|² over LEVEL_BAND, for paths this far apart."""
    return _gauss_legendre(16 + int(np.ptp(delays_samples, axis=-1).max()))


@cache
def _gauss_legendre(count: int) -> tuple[FloatArray, FloatArray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    low, high = LEVEL_BAND
    return low + (high - low) * (nodes + 1) / 2, weights / 2
