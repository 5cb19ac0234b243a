"""The paper's three benchmark schemes. In each, a device with h = 0 stays silent."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from .arguments import channel_gains, non_negative, slot_limits
from .mse import scored
from .solution import Solution


def solve_full_power(
    h: ArrayLike, budget: ArrayLike, noise_var: float, *, peak_power: ArrayLike | None = None
) -> Solution:
    """Every device sends its whole budget, and η is the best for that in each state.

    The arguments are those of `solve_static`.

    Example:
        >>> from aircomp_sdr import solve_full_power
        >>> solve_full_power([0.5, 2], budget=1, noise_var=0.25).power.tolist()
        [1.0, 1.0]
    """
    gains = channel_gains(h)
    noise_var = non_negative(noise_var, "noise_var")
    states = np.atleast_2d(gains)
    power = slot_limits(budget, peak_power, gains.shape[-1]) * (states > 0)
    amplitude = np.sqrt(power) * states
    total = amplitude.sum(axis=1)
    root_eta = np.full(len(states), np.inf)
    np.divide(noise_var + np.square(amplitude).sum(axis=1), total, out=root_eta, where=total > 0)
    return scored(gains, power, root_eta**2, noise_var)


def solve_inversion(
    h: ArrayLike,
    budget: ArrayLike,
    noise_var: float,
    *,
    threshold: float = 0.1,
    peak_power: ArrayLike | None = None,
) -> Solution:
    """Devices with |h|² below `threshold` (ξ) stay silent; the rest align with their weakest.

    The other arguments are those of `solve_static`.

    Example:
        >>> from aircomp_sdr import solve_inversion
        >>> solve_inversion([0.1, 1, 2], budget=1, noise_var=0.1).power.tolist()
        [0.0, 1.0, 0.25]
    """
    gains = channel_gains(h)
    limit = slot_limits(budget, peak_power, gains.shape[-1])
    squared = np.square(np.atleast_2d(gains))
    quality = limit * squared
    active = (squared >= non_negative(threshold, "threshold")) & (quality > 0)
    eta = quality.min(axis=1, where=active, initial=np.inf)
    power = np.divide(eta[:, None], squared, out=np.zeros(squared.shape), where=active)
    return scored(gains, np.minimum(power, limit), eta, non_negative(noise_var, "noise_var"))


def solve_uniform(
    h: ArrayLike, budget: ArrayLike, noise_var: float, *, peak_power: ArrayLike | None = None
) -> Solution:
    """Every device sends its whole budget, and η = min E[P̄|h|²] is the same in all states.

    The arguments are those of `solve_fading`.

    Example:
        >>> from aircomp_sdr import solve_uniform
        >>> solve_uniform([[1, 3], [2, 3]], budget=1, noise_var=0.1).eta.tolist()
        [2.5, 2.5]
    """
    gains = channel_gains(h)
    limit = slot_limits(budget, peak_power, gains.shape[-1])
    states = np.atleast_2d(gains)
    eta = np.full(len(states), uniform_eta(np.square(states).mean(axis=0), limit))
    return scored(gains, limit * (states > 0), eta, non_negative(noise_var, "noise_var"))


def uniform_eta(mean_square_gain: FloatArray, power: FloatArray) -> float:
    """The least mean received power among the devices that can be heard at all."""
    quality = power * mean_square_gain
    return float(quality.min(where=quality > 0, initial=np.inf))
