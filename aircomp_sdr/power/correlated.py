"""Power control for the exact MSE of correlated data, in each channel state on its own.

With arrival amplitudes a = √(p/η)·|h| and t = 1/√η the problem is to minimise
(a − 1)ᵀC(a − 1) + σ²t² over the cone 0 ≤ a ≤ √P̄·|h|·t. That is a projection on to a cone, whose
dual is a non-negative least-squares problem.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from ..arrays import FloatArray
from ..errors import ConvergenceError
from .arguments import channel_gains, moment_matrix, non_negative, slot_limits
from .mse import expected_mse
from .solution import Solution, shaped_like

# Lifts a singular C or a zero σ² just enough to be inverted; among equal optima it picks a near 1.
_RIDGE = 1e-10


def solve_correlated(
    h: ArrayLike,
    budget: ArrayLike,
    noise_var: float,
    second_moments: ArrayLike,
    *,
    peak_power: ArrayLike | None = None,
) -> Solution:
    """The powers and η with the least exact MSE for data with the given second moments.

    `second_moments` is Re E[s s^H], [K, K]; it may be singular. The result's `mse` is the exact
    one. The other arguments are those of `solve_static`.

    Example:
        >>> from aircomp_sdr import solve_correlated
        >>> same_value = [[1, 1], [1, 1]]  # so the strong device can speak for the weak one
        >>> solve_correlated([0.5, 2], 1, 0.25, same_value).power.round(2).tolist()
        [1.0, 1.0]
    """
    gains = channel_gains(h)
    devices = gains.shape[-1]
    noise_var = non_negative(noise_var, "noise_var")
    solver = CorrelatedSolver(second_moments, slot_limits(budget, peak_power, devices))
    powers, etas = zip(*(solver.solve(row, noise_var) for row in np.atleast_2d(gains)), strict=True)
    power, eta = shaped_like(gains, np.array(powers), np.array(etas))
    mse = expected_mse(gains, power, eta, noise_var, second_moments=second_moments)
    return Solution(power, eta, mse)


class CorrelatedSolver:
    """Factors the second moments once, for any number of states."""

    def __init__(self, second_moments: ArrayLike, limit: FloatArray) -> None:
        devices = len(limit)
        self._limit = limit
        moments = moment_matrix(second_moments, devices)
        self._scale = float(np.trace(moments)) / devices or 1.0
        values, vectors = np.linalg.eigh(moments / self._scale)
        roots = np.sqrt(np.maximum(values, 0) + _RIDGE)
        self._factor = roots[:, None] * vectors.T
        self._inverse = vectors.T / roots[:, None]
        self._target = np.append(self._factor.sum(axis=1), 0.0)

    def solve(self, gain: FloatArray, noise_var: float) -> tuple[FloatArray, float]:
        """Powers [K] and η for one state."""
        reach = np.sqrt(self._limit) * gain
        heard = reach > 0
        if not heard.any():
            return np.zeros(len(gain)), math.inf
        noise = math.sqrt(max(noise_var / self._scale, _RIDGE * reach[heard].min() ** 2))
        upper = np.vstack([self._inverse, -reach / noise])
        arrival, t = self._project(upper, noise)
        if arrival[heard].min() < 0 or not heard.all():
            # Rarely does a ≥ 0 bind, so the first try leaves it out.
            lower = np.vstack([-self._inverse, np.zeros(len(gain))])
            arrival, t = self._project(np.hstack([upper, lower]), noise)
        if not t > 0:
            return np.zeros(len(gain)), math.inf
        share = np.divide(arrival, reach * t, out=np.zeros(len(gain)), where=heard).clip(0, 1)
        return self._limit * share**2, t**-2

    def _project(self, constraints: FloatArray, noise: float) -> tuple[FloatArray, float]:
        """a and t nearest to (1, 0) with constraintsᵀ·(factor·a, σt) ≤ 0."""
        columns = constraints / np.linalg.norm(constraints, axis=0)
        try:
            weights, _ = nnls(columns, self._target, maxiter=30 * columns.shape[1])
        except RuntimeError as error:
            raise ConvergenceError(f"the correlated policy's solver failed: {error}") from error
        shift = columns @ weights
        return 1 - shift[:-1] @ self._inverse, -float(shift[-1]) / noise
