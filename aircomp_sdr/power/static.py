"""Theorem 1: the threshold policy, which is optimal for a static channel."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from .arguments import channel_gains, non_negative, slot_limits
from .solution import Solution, shaped_like

_BLOCK_VALUES = 16384  # a block and its temporaries stay in the processor's cache
_MATRIX_SUM_DEVICES = 64  # up to here a triangular product beats `cumsum` along short rows


def solve_static(
    h: ArrayLike, budget: ArrayLike, noise_var: float, *, peak_power: ArrayLike | None = None
) -> Solution:
    """The optimal powers and η for each channel state on its own (Theorem 1).

    Devices whose quality indicator P̄|h|² is below η use full power and the rest invert their
    channels. A device with h = 0 stays silent.

    Args:
        h: Channels, complex or magnitudes, [K] or [N, K].
        budget: Power budget P̄, one number or [K].
        noise_var: σ² of the CN(0, σ²) noise.
        peak_power: The most that a device can send, one number or [K].

    Example:
        >>> from aircomp_sdr import solve_static
        >>> best = solve_static([0.5, 2], budget=1, noise_var=0.25)
        >>> best.power.tolist(), best.eta, best.mse
        ([1.0, 0.25], 1.0, 0.125)
    """
    gains = channel_gains(h)
    limit = slot_limits(budget, peak_power, gains.shape[-1])
    return solve_checked(gains, limit, non_negative(noise_var, "noise_var"))


def solve_checked(gains: FloatArray, limit: FloatArray, noise_var: float) -> Solution:
    """`solve_static` for the slot loop, where checking the arguments would take as long."""
    devices = gains.shape[-1]
    states = np.atleast_2d(gains)
    power, eta = np.empty(states.shape), np.empty(len(states))
    rows = min(len(states), max(1, _BLOCK_VALUES // devices))
    # Tiled, so that NumPy loops over whole blocks and not over rows of K.
    limits = limit[None].repeat(rows, axis=0)
    roots = np.sqrt(limits)
    total = 0.0
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for start in range(0, len(states), rows):
            block = slice(start, start + rows)
            total += _solve_block(states[block], limits, roots, noise_var, power[block], eta[block])
    return Solution(*shaped_like(gains, power, eta), total / len(states) / devices**2)


def _solve_block(
    gains: FloatArray,
    limits: FloatArray,
    root_limits: FloatArray,
    noise_var: float,
    power: FloatArray,
    eta: FloatArray,
) -> float:
    """Fill `power` and `eta`, and return the objective of (P2) summed over the block."""
    amplitude = gains * root_limits[: len(gains)]
    ordered = np.sort(amplitude, axis=1)
    # Lemma 3: η is the least stationary point. fmin passes over the 0/0 of silent devices.
    root_eta = np.fmin.reduce(root_stationary_points(ordered, noise_var), axis=0, initial=np.inf)
    np.square(root_eta, out=eta)
    amplitude *= (1 / root_eta)[:, None]
    np.square(amplitude, out=power)
    np.divide(limits[: len(gains)], power, out=power)
    np.minimum(power, limits[: len(gains)], out=power)
    if not ordered[:, 0].all():
        power[amplitude == 0] = 0
    amplitude -= 1
    miss = np.minimum(amplitude, 0.0, out=amplitude)
    return float(np.vdot(miss, miss) + (noise_var / eta).sum())


def root_stationary_points(amplitude: FloatArray, noise_var: float) -> FloatArray:
    """√η̃_k of Lemma 2 as [K, N], from √P̄·|h| [N, K] in ascending order."""
    points = _running_sums(np.square(amplitude))
    points += noise_var
    points /= _running_sums(amplitude)
    return points


def _running_sums(values: FloatArray) -> FloatArray:
    devices = values.shape[1]
    if devices > _MATRIX_SUM_DEVICES:
        return values.cumsum(axis=1).T
    return _lower_triangle(devices) @ values.T


@lru_cache(maxsize=_MATRIX_SUM_DEVICES)
def _lower_triangle(size: int) -> FloatArray:
    return np.tri(size)
