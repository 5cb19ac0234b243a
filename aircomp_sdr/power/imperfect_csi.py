"""The model h = ĥ + ε, with ε independent of ĥ, and the power control that allows for it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray
from ..errors import InputError
from .arguments import channel_gains, per_device
from .solution import Solution
from .weighted import solve_weighted


def imperfect_estimate(
    h: ArrayLike,
    error_var: ArrayLike,
    rng: np.random.Generator,
    *,
    mean_square_gain: ArrayLike = 1.0,
) -> ComplexArray:
    """Draw estimates ĥ of true channels, so that h − ĥ has variance `error_var`.

    ĥ is the linear minimum-MSE estimate from a noisy pilot: the error is uncorrelated with it.
    It is complex, and shaped like `h`.

    Args:
        h: True complex channels, [K] or [N, K].
        error_var: E|h − ĥ|², one number or [K], at most `mean_square_gain`.
        rng: The source of the pilot's noise.
        mean_square_gain: E|h|², one number or [K].

    Example:
        >>> import numpy as np
        >>> from aircomp_sdr import imperfect_estimate
        >>> h = np.ones((10_000, 2))
        >>> estimate = imperfect_estimate(h, 0.1, np.random.default_rng(0))
        >>> round(float(np.mean(abs(h - estimate) ** 2)), 2)
        0.1
    """
    shape = channel_gains(h).shape
    variance = per_device(error_var, shape[-1], "error_var")
    mean = per_device(mean_square_gain, shape[-1], "mean_square_gain")
    if (variance > mean).any():
        raise InputError("error_var cannot exceed the channel's mean square gain")
    kept = 1 - np.divide(variance, mean, out=np.zeros(len(mean)), where=mean > 0)
    noise = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    return kept * np.asarray(h) + np.sqrt(kept * variance / 2) * noise


def solve_robust(
    h: ArrayLike,
    budget: ArrayLike,
    noise_var: float,
    error_var: ArrayLike,
    *,
    peak_power: ArrayLike | None = None,
) -> Solution:
    """Theorem 1 for estimated channels: it also minimises the p·v/η that each error adds.

    `h` holds the estimates ĥ and `error_var` is v = E|ε|², one number or [K]. The result's `mse`
    is the expectation over ε. The other arguments are those of `solve_static`.

    Example:
        >>> from aircomp_sdr import solve_robust
        >>> round(solve_robust([1], budget=1, noise_var=0.1, error_var=0.15).mse, 3)
        0.2
    """
    weights = np.ones(channel_gains(h).shape[-1])
    return solve_weighted(h, weights, budget, noise_var, error_var, peak_power=peak_power)
