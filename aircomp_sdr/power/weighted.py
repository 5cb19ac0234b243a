"""Theorem 1 for a weighted sum, which is also what a pass that corrects has to send."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..errors import InputError
from .arguments import channel_gains, non_negative, numbers, per_device, slot_limits
from .solution import Solution, shaped_like


def solve_weighted(
    h: ArrayLike,
    weights: ArrayLike,
    budget: ArrayLike,
    noise_var: float,
    error_var: ArrayLike = 0.0,
    *,
    peak_power: ArrayLike | None = None,
) -> Solution:
    """The optimal powers and η for device k to arrive with the weight t_k in place of 1.

    It minimises [Σ (|h_k|·√(p_k/η) − t_k)² + Σ p_k·v_k/η + σ²/η] / K², which is the result's
    `mse`. With weights of 1 and no error, that is Theorem 1. The other arguments are those of
    `solve_static`.

    Args:
        weights: t, at least 0, as [K] or shaped like `h`. A device turns its own phase for free,
            so give the magnitude of a weight that is negative or complex.
        error_var: v, the error variance of each link's estimate, one number or [K].

    Example:
        >>> from aircomp_sdr import solve_weighted
        >>> best = solve_weighted([1, 1], weights=[1, 0.5], budget=1, noise_var=0)
        >>> best.power.tolist(), best.eta
        ([1.0, 0.25], 1.0)
    """
    gains = channel_gains(h)
    devices, wanted = gains.shape[-1], numbers(weights, "weights")
    if wanted.shape not in ((devices,), gains.shape):
        raise InputError(f"weights must have shape ({devices},) or that of h, got {wanted.shape}")
    if not (np.isfinite(wanted) & (wanted >= 0)).all():
        raise InputError("weights must be finite and at least 0")
    power, eta, error = weighted_optimum(
        np.atleast_2d(gains),
        wanted,
        slot_limits(budget, peak_power, devices),
        non_negative(noise_var, "noise_var"),
        per_device(error_var, devices, "error_var"),
    )
    return Solution(*shaped_like(gains, power, eta), float(error.mean()) / devices**2)


def weighted_optimum(
    gains: FloatArray,
    weights: FloatArray,
    limit: FloatArray,
    noise_var: float,
    variance: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The powers [..., K], η and K² times the MSE, for unchecked arguments that broadcast."""
    pull = np.sqrt(limit) * gains * weights
    load = np.where(pull > 0, limit * (gains**2 + variance), 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A device is at full power once √η passes its knee, and below that in proportion.
        knee = np.where(pull > 0, load / pull, np.inf)
        order = np.argsort(knee, axis=-1)
        stationary = noise_var + np.take_along_axis(load, order, -1).cumsum(axis=-1)
        stationary /= np.take_along_axis(pull, order, -1).cumsum(axis=-1)
        root_eta = np.fmin.reduce(stationary, axis=-1, initial=np.inf)
        scaled = np.minimum(1 / knee, 1 / root_eta[..., None])  # √(p/limit) over √η
        power = limit * np.where(pull > 0, np.minimum(root_eta[..., None] / knee, 1), 0) ** 2
    error = (np.sqrt(limit) * gains * scaled - weights) ** 2 + limit * variance * scaled**2
    return power, root_eta**2, error.sum(axis=-1) + noise_var / root_eta**2
