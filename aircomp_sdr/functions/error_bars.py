"""From the error of the air's mean to the error of a function's result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import FloatArray
from .computation import Computation, Gap

_POINTS = 6  # exact where `post` is a polynomial of degree 5 or less
_DRAWS = 32  # they give an rms to within an eighth


def error_bars(
    computation: Computation, mean: FloatArray, error_var: FloatArray, gaps: Sequence[Gap] = ()
) -> FloatArray:
    """The RMS by which the result moves when Gaussian errors of `error_var` are added to `mean`."""
    result, deviation = computation.recover(mean, gaps), np.sqrt(error_var)
    root_sum, total = np.zeros(result.shape), np.zeros(result.shape)
    for weight, error in _unit_errors(computation.components, mean.size):
        moved = computation.recover(mean + deviation * error, gaps) - result
        root_sum = np.hypot(root_sum, weight**0.5 * np.nan_to_num(moved))
        total += weight * ~np.isnan(moved)
    return root_sum / np.sqrt(np.where(total > 0, total, np.nan))


def _unit_errors(components: int, size: int) -> Iterator[tuple[float, FloatArray]]:
    """Gauss's points for one component, which are exact for a mean. Otherwise, random draws."""
    if components == 1:
        points, weights = np.polynomial.hermite_e.hermegauss(_POINTS)
        yield from zip(weights, points, strict=True)
    else:
        rng = np.random.default_rng(0)
        yield from ((1.0, rng.standard_normal(size)) for _ in range(_DRAWS))
