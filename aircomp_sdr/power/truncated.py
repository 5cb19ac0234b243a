"""The low-complexity design: truncated channel inversion with one η for all states."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..errors import InputError
from .arguments import channel_gains, non_negative, numbers, peak_limits, per_device
from .mse import scored
from .solution import Solution


@dataclass(frozen=True, eq=False)
class TruncatedSolution(Solution):
    """A low-complexity design, which is also a policy for other states.

    Attributes:
        threshold: ξ, [K]. A device sends η/|h|² where |h|² ≥ ξ and is silent elsewhere.

    Example:
        >>> from aircomp_sdr import solve_truncated_rayleigh
        >>> design = solve_truncated_rayleigh([1, 1], noise_var=0.1)
        >>> (design.apply([0.01, 1]).power > 0).tolist()
        [False, True]
    """

    threshold: FloatArray
    _noise_var: float = field(repr=False)

    def apply(self, h: ArrayLike) -> Solution:
        """The same η and thresholds on new channel states, [K] or [N, K]."""
        gains = channel_gains(h, devices=len(self.threshold))
        return _truncate(gains, float(np.min(self.eta)), self.threshold, self._noise_var)


def solve_truncated(
    h: ArrayLike, budget: ArrayLike, noise_var: float, *, peak_power: ArrayLike | None = None
) -> TruncatedSolution:
    """The best η and thresholds for the given states. The arguments are those of `solve_fading`.

    Example:
        >>> from aircomp_sdr import solve_truncated
        >>> design = solve_truncated([[0.01], [1], [1], [1]], budget=0.75, noise_var=0.1)
        >>> design.power.round(2).tolist()
        [[0.0], [1.0], [1.0], [1.0]]
    """
    gains = channel_gains(h)
    devices = gains.shape[-1]
    noise_var = non_negative(noise_var, "noise_var")
    squared, ceilings = eta_ceilings(
        np.square(np.atleast_2d(gains)),
        per_device(budget, devices, "budget"),
        peak_limits(peak_power, devices),
    )
    eta = best_eta(ceilings, noise_var)
    # Each device's weakest |h|² that it can afford to invert, or infinity.
    threshold = squared.min(axis=1, where=ceilings >= eta, initial=np.inf)
    solution = _truncate(gains, eta, threshold, noise_var)
    return TruncatedSolution(solution.power, solution.eta, solution.mse, threshold, noise_var)


def eta_ceilings(
    squared_gains: FloatArray, budget: FloatArray, peak: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """|h|² [N, K] sorted downwards as [K, N], and the largest η that affords each as ξ."""
    squared = -np.sort(-squared_gains.T, axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        cost = (1 / squared).cumsum(axis=1)
        ceilings = np.fmin(budget[:, None] * squared.shape[1] / cost, peak[:, None] * squared)
    # A threshold cannot part equal gains, so each takes the ceiling of the last of them.
    ceilings[:, :-1][squared[:, :-1] == squared[:, 1:]] = 0
    return squared, np.maximum.accumulate(ceilings[:, ::-1], axis=1)[:, ::-1]


def best_eta(ceilings: FloatArray, noise_var: float) -> float:
    """The exact minimiser: between ceilings a larger η only lowers the noise."""
    candidates = np.sort(ceilings[ceilings > 0])[::-1]
    saving = np.arange(1, len(candidates) + 1) / ceilings.shape[1] - noise_var / candidates
    return float(candidates[saving.argmax()]) if (saving > 0).any() else math.inf


def solve_truncated_rayleigh(
    budget: ArrayLike,
    noise_var: float,
    *,
    mean_square_gain: ArrayLike = 1.0,
    peak_power: ArrayLike | None = None,
) -> TruncatedSolution:
    """The low-complexity design under Rayleigh fading, from P̄ = η·E₁(ξ) and with no samples.

    The result's `power` [K] and `mse` are expectations.

    Args:
        budget: Average power budgets, [K]; their number gives K.
        noise_var: σ² of the CN(0, σ²) noise, above 0.
        mean_square_gain: E|h|², one number or [K].
        peak_power: The most that a device may send in any one state, one number or [K].

    Example:
        >>> from aircomp_sdr import solve_truncated_rayleigh
        >>> solve_truncated_rayleigh([1, 2], noise_var=0.1).power.round(3).tolist()
        [1.0, 2.0]
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import exp1

    budgets = numbers(budget, "budget")
    if budgets.ndim != 1 or not budgets.size:
        raise InputError("budget must list one power for each device, such as [1.0] * 20")
    devices = len(budgets)
    mean = per_device(mean_square_gain, devices, "mean_square_gain")
    quality = per_device(budgets, devices, "budget") * mean
    peak = peak_limits(peak_power, devices)
    if non_negative(noise_var, "noise_var") == 0:
        raise InputError("without noise the best η tends to 0; give noise_var > 0")
    live = (quality > 0) & (peak > 0)

    def cutoffs(log_eta: ArrayLike) -> FloatArray:
        """ξ/E|h|² of the live devices, [..., live]."""
        eta = np.exp(log_eta)[..., None]
        return np.maximum(_inverse_exp1(quality[live] / eta), eta / (peak[live] * mean[live]))

    def error(log_eta: ArrayLike) -> FloatArray:
        dropped = -np.expm1(-cutoffs(log_eta)).sum(axis=-1) + (~live).sum()
        return dropped + noise_var / np.exp(log_eta)

    threshold, power = np.full(devices, np.inf), np.zeros(devices)
    if not live.any():
        return TruncatedSolution(power, math.inf, 1 / devices, threshold, noise_var)
    # Unequal devices can make several local minima, so a grid finds the basin first.
    top = math.log(max(quality.max(), noise_var)) + 25
    grid = np.arange(math.log(noise_var / devices), top, 0.1)
    near = grid[error(grid).argmin()]
    best = minimize_scalar(
        error, bounds=(near - 0.1, near + 0.1), method="bounded", options={"xatol": 1e-9}
    )
    eta, cutoff = math.exp(best.x), cutoffs(best.x)
    threshold[live], power[live] = cutoff * mean[live], eta * exp1(cutoff) / mean[live]
    return TruncatedSolution(power, eta, float(best.fun) / devices**2, threshold, noise_var)


def _inverse_exp1(value: FloatArray) -> FloatArray:
    """Newton's method on log E₁ against log x, which is concave, from the right of the root."""
    from scipy.special import exp1

    value = np.clip(value, 1e-200, 600)  # which keeps x and exp(x) within floating point
    x = -np.log(-np.expm1(-value)) + np.exp(-value)
    for _ in range(7):
        integral = exp1(x)
        x = x * np.exp(np.log(integral / value) * integral * np.exp(x))
    return x


def _truncate(gains: FloatArray, eta: float, threshold: FloatArray, noise_var: float) -> Solution:
    squared = np.square(np.atleast_2d(gains))
    power = np.divide(eta, squared, out=np.zeros(squared.shape), where=squared >= threshold)
    return scored(gains, power, np.full(len(squared), eta), noise_var)
