"""Theorem 2: regularized channel inversion, which is optimal under average power budgets.

With a = √(p/η)·|h| and γ = 1/η the problem is convex, so a duality gap certifies an answer. Damped
Newton steps on μ, over a Newton search for γ, stand in for the paper's ellipsoids and bisection.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..errors import ConvergenceError, InputError
from .arguments import channel_gains, non_negative, peak_limits, per_device
from .dual import DualPoint, DualProblem, state_blocks
from .mse import scored
from .regularized import SNR_FLOOR, respond
from .solution import Solution
from .static import solve_static

_TOLERANCE = 1e-8  # sought on the budgets and on complementary slackness
_CERTIFIED_GAP = 2e-7  # the largest gap, relative to the MSE, that is returned without an error


@dataclass(frozen=True, eq=False)
class FadingSolution(Solution):
    """A solution under average budgets, which is also a policy for other states.

    Attributes:
        mu: The budgets' Lagrange multipliers, [K]: 0 where a budget is slack, infinite where it
            is zero.
        gap: The duality gap. No policy within the budgets has an MSE below `mse - gap`.

    Example:
        >>> from aircomp_sdr import solve_fading
        >>> best = solve_fading([[0.5], [2]], budget=1, noise_var=0.25)
        >>> best.apply([0.1]).power.tolist()  # too weak to be worth any power
        [0.0]
    """

    mu: FloatArray
    gap: float
    _rule: Callable[[FloatArray], Solution] = field(repr=False)

    def apply(self, h: ArrayLike) -> Solution:
        """The same multipliers on new channel states, [K] or [N, K]."""
        return self._rule(channel_gains(h, devices=len(self.mu)))


def solve_fading(
    h: ArrayLike,
    budget: ArrayLike,
    noise_var: float,
    *,
    peak_power: ArrayLike | None = None,
    max_iterations: int = 300,
) -> FadingSolution:
    """The optimal powers and η in every state, under average power budgets (Theorem 2).

    Args:
        h: Equally likely channel states, complex or magnitudes, [N, K].
        budget: Average power budget P̄, one number or [K]. It may be infinite under a peak cap.
        noise_var: σ² of the CN(0, σ²) noise.
        peak_power: The most that a device may send in any one state, one number or [K].
        max_iterations: The most Newton steps to take.

    Raises:
        ConvergenceError: If the duality gap does not certify the answer.

    Example:
        >>> from aircomp_sdr import solve_fading
        >>> best = solve_fading([[0.5], [2]], budget=1, noise_var=0.25)
        >>> best.power.round(2).tolist()  # more in the weak state, and 1 on average
        [[1.45], [0.55]]
    """
    gains = channel_gains(h)
    states = np.atleast_2d(gains)
    devices = states.shape[1]
    budgets = per_device(budget, devices, "budget", allow_infinite=True)
    peak = peak_limits(peak_power, devices)
    noise_var = non_negative(noise_var, "noise_var")
    unit = np.minimum(budgets, peak)
    if np.isinf(unit).any():
        raise InputError("an infinite budget needs a finite peak_power")
    if noise_var == 0:
        # Without noise a small enough η aligns everyone, and more power buys nothing.
        rule = partial(solve_static, budget=unit, noise_var=0.0)
        static = rule(gains)
        mu = np.where(budgets == 0, np.inf, 0.0)
        return FadingSolution(static.power, static.eta, static.mse, mu, 0.0, rule)

    snr = np.square(states) * (unit / noise_var)
    limited = (budgets < peak) & snr.any(axis=0)
    cap = relative_cap(peak, unit)
    problem = DualProblem(snr, cap, limited, np.ones(devices))
    point = problem.maximise(problem.first_guess(), _TOLERANCE, max_iterations)
    point = _with_slack_multipliers_zeroed(problem, point)

    power, eta = regularized_inversion(snr, point.mu, cap, unit, noise_var, point.gammas)
    spent = power.mean(axis=0)
    power *= np.divide(budgets, spent, out=np.ones(devices), where=spent > budgets)
    solution = scored(gains, power, eta, noise_var)
    gap = solution.mse - problem.value(point) / devices**2
    if not abs(gap) <= _CERTIFIED_GAP * solution.mse:
        raise ConvergenceError(
            f"solve_fading did not converge in {max_iterations} iterations: the duality gap is "
            f"{gap / solution.mse:.1e} of the MSE; raise max_iterations or check the SNR's scale"
        )
    # Where μ = 0, a fade deeper than any seen here would ask for power without bound. No state
    # gets more than the budget of all the solved states together.
    new_state_cap = np.where(point.mu > 0, cap, np.minimum(cap, len(states)))
    return FadingSolution(
        solution.power,
        solution.eta,
        solution.mse,
        np.divide(point.mu, unit, out=np.where(budgets == 0, np.inf, 0.0), where=unit > 0),
        max(gap, 0.0),
        partial(_apply, mu=point.mu, cap=new_state_cap, unit=unit, noise_var=noise_var),
    )


def relative_cap(peak: FloatArray, unit: FloatArray) -> FloatArray:
    """The peak cap in units of `unit`; a device with no power has no use for one."""
    return np.divide(peak, unit, out=np.full(len(unit), np.inf), where=unit > 0)


def regularized_inversion(
    snr: FloatArray,
    mu: FloatArray,
    cap: FloatArray,
    unit: FloatArray,
    noise_var: float,
    gammas: list[FloatArray] | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Physical powers [N, K] and η [N] for `snr` [N, K], from scale-free `mu` and `cap`."""
    power, gamma = np.empty(snr.shape), np.empty(len(snr))
    start = 0
    for index, block in enumerate(state_blocks(snr)):
        response = respond(block, mu, cap, gammas[index] if gammas else None)
        rows = slice(start, start + block.shape[1])
        power[rows], gamma[rows] = (response.power * (block > SNR_FLOOR)).T, response.gamma
        start = rows.stop
    power *= unit
    return power, np.divide(noise_var, gamma, out=np.full(len(snr), np.inf), where=gamma > 0)


def _apply(
    gains: FloatArray, mu: FloatArray, cap: FloatArray, unit: FloatArray, noise_var: float
) -> Solution:
    snr = np.square(np.atleast_2d(gains)) * (unit / noise_var)
    return scored(gains, *regularized_inversion(snr, mu, cap, unit, noise_var), noise_var)


def _with_slack_multipliers_zeroed(problem: DualProblem, point: DualPoint) -> DualPoint:
    """Newton's steps only take a slack budget's multiplier towards 0. This takes it there."""
    slack = (problem.overspend(point) < -1e-5) & (point.mu < 1e-3 * point.error)
    if not slack.any():
        return point
    zeroed = problem.evaluate(np.where(slack, 0.0, point.mu), point)
    # A multiplier that is tiny but not slack shows itself here, by a broken budget.
    return zeroed if problem.settled(zeroed, 5 * _TOLERANCE) else point
