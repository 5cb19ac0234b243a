"""The computation error of given powers and denoising factors."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..errors import InputError
from .arguments import channel_gains, moment_matrix, non_negative, numbers
from .solution import Solution, shaped_like


def expected_mse(
    h: ArrayLike,
    power: ArrayLike,
    eta: ArrayLike,
    noise_var: float,
    *,
    second_moments: ArrayLike | None = None,
    estimate: ArrayLike | None = None,
) -> float:
    """The exact MSE, averaged over the states and with the factor 1/K².

    For independent data and known channels it is (Σ_k (|h_k|·√(p_k/η) − 1)² + σ²/η) / K².

    Args:
        h: True channels, [K] or [N, K].
        power: Transmit powers, shaped like `h` or [K].
        eta: Denoising factor, one number or [N].
        noise_var: σ² of the CN(0, σ²) noise.
        second_moments: Re E[s s^H], [K, K]. The default is independent unit-variance data.
        estimate: The complex channels, shaped like `h`, whose phases the devices undo. The
            default is `h` itself.

    Example:
        >>> from aircomp_sdr import expected_mse
        >>> expected_mse([0.5, 2], power=[1, 0.25], eta=1, noise_var=0.25)
        0.125
    """
    gains = channel_gains(h)
    powers, etas = numbers(power, "power"), numbers(eta, "eta")
    if powers.shape not in (gains.shape, gains.shape[-1:]):
        raise InputError(f"power must have h's shape {gains.shape}, got {powers.shape}")
    if etas.shape not in ((), gains.shape[:-1]):
        raise InputError(f"eta must be one number or one for each state, got shape {etas.shape}")
    if not (np.isfinite(powers) & (powers >= 0)).all():
        raise InputError("power must be finite and at least 0")
    if not (etas > 0).all():
        raise InputError("eta must be above 0")
    devices = gains.shape[-1]
    arrival = np.sqrt(powers / etas[..., None]) * gains
    if estimate is not None:
        if channel_gains(estimate).shape != gains.shape:
            raise InputError(f"estimate must have h's shape {gains.shape}")
        arrival = arrival * np.exp(1j * (np.angle(np.asarray(h)) - np.angle(np.asarray(estimate))))
    miss = arrival - 1
    weighted = miss if second_moments is None else miss @ moment_matrix(second_moments, devices)
    misalignment = (weighted * miss.conj()).real.sum(axis=-1)
    return float(np.mean(misalignment + non_negative(noise_var, "noise_var") / etas)) / devices**2


def mse_bound(h: ArrayLike, power: ArrayLike, eta: ArrayLike, noise_var: float) -> float:
    """K + 1 times the MSE of independent data: a bound for any unit-variance data.

    The arguments are those of `expected_mse`.

    Example:
        >>> from aircomp_sdr import mse_bound
        >>> mse_bound([0.5, 2], power=[1, 0.25], eta=1, noise_var=0.25)
        0.375
    """
    return (channel_gains(h).shape[-1] + 1) * expected_mse(h, power, eta, noise_var)


def scored(gains: FloatArray, power: FloatArray, eta: FloatArray, noise_var: float) -> Solution:
    """Powers [N, K] and η [N] as a solution for `gains`, with the MSE of independent data."""
    miss = np.sqrt(power / eta[:, None]) * gains - 1
    total = (np.vdot(miss, miss) + (noise_var / eta).sum()) / len(eta)
    return Solution(*shaped_like(gains, power, eta), float(total) / gains.shape[-1] ** 2)
