"""How a link changes in time: a Gaussian process whose Doppler spectrum is learned.

The covariance is a sum of fixed kernels with learned weights: a constant, the random walk of an
oscillator's phase, rings of Doppler frequency, and white change. Pilots may come at any times.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray, FloatArray

_EDGES_HZ = np.array([0, 1 / 16, 0.25, 0.5, *2 ** np.arange(0, 5.1, 0.5), 64, 128, 256])
_WALK_S = 4.0
KERNELS = len(_EDGES_HZ) + 2
# No weight falls so far below the noise that it could not grow back within a few steps.
_LEAST_OVER_NOISE = 1e-3
_LEAST_NOISE_OVER_POWER = 1e-9
_LARGEST_STEP = 30.0


class Window(NamedTuple):
    """M pilots of R series for each of K links."""

    kernels: FloatArray  # [KERNELS, M·M]
    values: ComplexArray  # [K, M, R]
    noise_var: FloatArray  # [K, M]; infinite for a pilot that is missing


def kernels_between(first_s: FloatArray, second_s: FloatArray) -> FloatArray:
    """[KERNELS, A·B] for times [A] and [B]. Slots mostly repeat their pattern, so it is cached."""
    return _kernels(np.abs(first_s[:, None] - second_s).round(7).tobytes())


@lru_cache(16)
def _kernels(packed_lags_s: bytes) -> FloatArray:
    lags_s, places = np.unique(np.frombuffer(packed_lags_s), return_inverse=True)
    edges_hz = _EDGES_HZ[:, None]
    rings = np.diff(edges_hz * np.sinc(2 * edges_hz * lags_s), axis=0) / np.diff(edges_hz, axis=0)
    return np.vstack([np.ones_like(lags_s), np.exp(-lags_s / _WALK_S), rings, lags_s == 0])[
        :, places
    ]


def first_weights(power: FloatArray) -> FloatArray:
    """[K, R, KERNELS] for series of this power [K, R], with slow change the likelier."""
    return power[:, :, None] * np.array([1, 1e-2, *np.geomspace(1e-1, 1e-4, KERNELS - 2)])


def precision(weights: FloatArray, window: Window) -> FloatArray:
    """The inverse of each series' covariance, [K, R, M, M]."""
    pilots = window.noise_var.shape[1]
    covariance = weights @ window.kernels
    power = weights.sum(axis=2, keepdims=True)
    noise_var = np.minimum(window.noise_var[:, None], 1e9 * power)
    covariance[:, :, :: pilots + 1] += np.maximum(noise_var, _LEAST_NOISE_OVER_POWER * power)
    return np.linalg.inv(covariance.reshape(*weights.shape[:2], pilots, pilots))


def refit(weights: FloatArray, windows: list[Window]) -> FloatArray:
    """One of MacKay's fixed-point steps towards the weights that make the windows most likely."""
    observed, expected = np.zeros(weights.shape), np.zeros(weights.shape)
    for window in windows:
        inverse = precision(weights, window)
        values = window.values.transpose(0, 2, 1)
        whitened = inverse @ np.stack([values.real, values.imag], axis=3)
        outer = whitened @ whitened.transpose(0, 1, 3, 2)
        observed += outer.reshape(*weights.shape[:2], -1) @ window.kernels.T
        expected += inverse.reshape(*weights.shape[:2], -1) @ window.kernels.T
    step = np.divide(observed, expected, out=np.ones(weights.shape), where=expected > 0)
    noise_var = np.min([window.noise_var.min(axis=1) for window in windows], axis=0)
    least = _LEAST_OVER_NOISE * np.where(np.isfinite(noise_var), noise_var, 0)[:, None, None]
    return np.maximum(weights * step.clip(1 / _LARGEST_STEP, _LARGEST_STEP), least)
