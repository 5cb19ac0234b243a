"""Theorem 4: channel-inversion water-filling, when only the first device has a budget."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..errors import InputError
from .arguments import channel_gains, non_negative, per_device
from .fading import FadingSolution, solve_fading
from .solution import Solution, shaped_like


def solve_water_filling(
    h: ArrayLike, budget: ArrayLike, noise_var: float, *, peak_power: ArrayLike | None = None
) -> FadingSolution:
    """The optimum when only device 1, the first column of `h`, has a budget (Theorem 4).

    Without `peak_power` this is the theorem's closed form, in which the other devices' power is
    infinite wherever device 1 is silent. With it, the cap is part of the optimisation.

    Args:
        h: Equally likely channel states, complex or magnitudes, [N, K].
        budget: Device 1's average power budget; of [K] budgets only the first counts.
        noise_var: σ² of the CN(0, σ²) noise.
        peak_power: The most that a device may send in any one state, one number or [K].

    Example:
        >>> from aircomp_sdr import solve_water_filling
        >>> best = solve_water_filling([[0.5, 1], [2, 1]], budget=1, noise_var=0.25)
        >>> best.power[:, 0].round(2).tolist()
        [1.45, 0.55]
    """
    gains = channel_gains(h)
    devices = gains.shape[-1]
    first_budget = float(per_device(budget, devices, "budget")[0])
    noise_var = non_negative(noise_var, "noise_var")
    if peak_power is not None:
        budgets = np.append(first_budget, np.full(devices - 1, np.inf))
        return solve_fading(gains, budgets, noise_var, peak_power=peak_power)
    if noise_var == 0:
        raise InputError("without noise there is no water level; give peak_power or noise_var > 0")
    level = _water_level(np.atleast_2d(gains)[:, 0], first_budget, noise_var)
    rule = partial(_closed_form, level=level, noise_var=noise_var)
    solution = rule(gains)
    mu = np.append(level**2 / noise_var, np.zeros(devices - 1))
    return FadingSolution(solution.power, solution.eta, solution.mse, mu, 0.0, rule)


def _water_level(gain: FloatArray, budget: float, noise_var: float) -> float:
    """√(μσ²) of Lemma 5. Each set of strongest states gives a lower bound, and one is exact."""
    inverse = 1 / np.sort(gain[gain > 0])[::-1]
    if budget == 0 or not inverse.size:
        return math.inf
    bounds = inverse.cumsum() / (len(gain) * budget / noise_var + (inverse**2).cumsum())
    return float(bounds.max())


def _closed_form(gains: FloatArray, level: float, noise_var: float) -> Solution:
    states = np.atleast_2d(gains)
    first = states[:, 0]
    heard = states > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        received = noise_var * np.maximum(first / level - 1, 0)
        eta = (noise_var + received) ** 2 / received
        power = np.where(heard, eta[:, None] / states**2, 0.0)
        power[:, 0] = np.where(received > 0, received / first**2, 0.0)
    error = noise_var / (noise_var + received) + (~heard[:, 1:]).sum(axis=1)
    return Solution(*shaped_like(gains, power, eta), float(error.mean()) / states.shape[1] ** 2)
