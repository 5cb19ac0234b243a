"""Theorem 2 in each channel state: regularized channel inversion for given multipliers.

Everything here is free of physical scale. `snr` is P̄|h|²/σ², powers and peak caps are in units
of P̄, `mu` is the paper's μ times P̄, and `gamma` is σ²/η. Arrays are [K, N], devices first, so
that sums over the devices run along whole rows.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..errors import ConvergenceError

# Stand-ins for zero that keep every quotient finite and change no result.
SNR_FLOOR = 1e-140
MU_FLOOR = 1e-40

_MAX_STEPS = 200  # only a guard: each search stops once it has converged


class Response(NamedTuple):
    """The minimiser of the Lagrangian in each state."""

    gamma: FloatArray  # [N]; 0 where every device is silent
    power: FloatArray  # [K, N]
    miss: FloatArray  # [K, N], 1 − √(p/η)·|h|
    weight: FloatArray  # [K, N], 1/(γ + μ/snr); 0 where the cap holds the power
    capped: BoolArray | None  # [K, N]; None if no cap is reached


def respond(
    snr: FloatArray, mu: FloatArray, cap: FloatArray, start: FloatArray | None = None
) -> Response:
    """Solve each state of `snr` (≥ SNR_FLOOR) for `mu` [K] and `cap` [K], from γ = `start`."""
    mu = np.maximum(mu, MU_FLOOR)
    cost = mu[:, None] / snr
    gamma = _free_gamma(cost, start)
    weight, power = _invert(snr, cost, gamma)
    # Regularized inversion never asks for more than 1/(4μ).
    over = (power > cap[:, None]).any(axis=0) if (4 * mu * cap < 1).any() else None
    if over is None or not over.any():
        return Response(gamma, power, cost * weight, weight, None)
    reach = np.sqrt(cap[:, None] * snr)
    gamma[over] = _capped_gamma(cost[:, over], reach[:, over], gamma[over])
    weight, power = _invert(snr, cost, gamma)
    capped = power > cap[:, None]
    with np.errstate(invalid="ignore"):
        miss = np.where(capped, 1 - reach * np.sqrt(gamma), cost * weight)
    weight[capped] = 0
    return Response(gamma, np.minimum(power, cap[:, None]), miss, weight, capped)


def power_sensitivity(snr: FloatArray, response: Response) -> FloatArray:
    """−∂p_i/∂μ_j summed over the states, [K, K]: the dual function's curvature."""
    gamma, power, miss, weight, capped = response
    with np.errstate(divide="ignore", invalid="ignore"):
        squared = weight * weight
        curvature = 2 * np.einsum("kn,kn->n", miss, squared)
        if capped is not None:
            curvature += ((1 - miss) * capped).sum(axis=0) / (2 * gamma**2)
        scale = np.where((gamma > 0) & (curvature > 0), curvature**-0.5, 0.0)
    squared /= snr
    own = 2 * np.einsum("kn,kn->k", power / snr, weight)
    through_gamma = squared * (2 * miss - 1) * scale
    return through_gamma @ through_gamma.T + np.diag(own)


def _invert(snr: FloatArray, cost: FloatArray, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
    weight = np.reciprocal(cost + gamma)
    power = weight * gamma
    power *= weight
    power /= snr
    return weight, power


def _free_gamma(cost: FloatArray, start: FloatArray | None) -> FloatArray:
    """The root of S(γ) = Σ cost/(cost + γ)² = 1, or 0 where there is none.

    1/√S is concave and nearly straight, so Newton's method on it needs no bisection.
    """
    lower = np.maximum((np.sqrt(cost) - cost).max(axis=0), 0)
    gamma = lower if start is None else np.maximum(start, lower)
    weight, term = np.empty_like(cost), np.empty_like(cost)
    for _ in range(_MAX_STEPS):
        np.reciprocal(np.add(cost, gamma, out=weight), out=weight)
        np.multiply(cost, weight, out=term)
        term *= weight
        total = term.sum(axis=0)
        term *= weight
        excess = np.sqrt(total) - 1
        stepped = np.maximum(gamma + excess * total / term.sum(axis=0), lower)
        if ((np.abs(excess) < 1e-7) | (stepped == gamma)).all():
            return stepped
        gamma = stepped
    raise ConvergenceError("the search for η did not converge; is the SNR far beyond ±200 dB?")


def _capped_gamma(cost: FloatArray, reach: FloatArray, start: FloatArray) -> FloatArray:
    """The same root when no device can arrive with an amplitude above `reach`.

    A capped device's term of S is linear in √η, so this is a bracketed Newton search in √η.
    """
    result = np.empty(len(start))
    pending = np.arange(len(start))
    low, high = np.full(len(start), 1 / math.sqrt(len(cost))), np.full(len(start), np.inf)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The root lies below any point where one capped device's term is 1 on its own.
        alone = reach + 1 / reach
        binds = reach * alone * (cost + alone**-2) < 1
        root = np.minimum(start**-0.5, alone.min(axis=0, where=binds, initial=np.inf))
        for step in range(_MAX_STEPS):
            gamma = 1 / (root * root)
            weight = np.reciprocal(cost + gamma)
            capped = reach * root < weight
            term = cost * weight * weight
            excess = np.where(capped, reach * (root - reach), term).sum(axis=0) - 1
            slope = np.where(capped, reach, term * weight * (4 * gamma / root)).sum(axis=0)
            above = excess > 0
            low, high = np.where(above, low, root), np.where(above, root, high)
            newton = np.minimum(root - excess / slope, 8 * root)
            done = (np.abs(excess) < 1e-8) | (np.abs(newton - root) <= 1e-14 * root)
            # Now and then bisect regardless, in case Newton's steps go back and forth.
            trusted = (newton > low) & (newton < high) & (step < 10 or step % 2 == 0)
            middle = np.where(high < np.inf, np.sqrt(low * high), 8 * root)
            done |= high - low <= 1e-14 * root
            root = np.where(trusted, newton, np.where(done, root, middle))
            if done.any():
                result[pending[done]] = root[done] ** -2
                if done.all():
                    return result
                rest = ~done
                pending, root, low, high = pending[rest], root[rest], low[rest], high[rest]
                cost, reach = cost[:, rest], reach[:, rest]
    raise ConvergenceError("the search for η under the peak cap did not converge")
