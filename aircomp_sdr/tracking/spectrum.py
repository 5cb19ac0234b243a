"""How a link changes in time: a Gaussian process whose Doppler spectrum is learned.

The covariance is a sum of fixed kernels with learned weights: a constant, the random walks of an
oscillator's phase and of its frequency, rings of Doppler frequency, and white change. Pilots may
come at any times.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray

# A forecast is only as good as the spectrum's edge is sharp, so the rings are narrow at the
# Doppler shifts of people walking.
_EDGES_HZ = np.array(
    [0, 1 / 16, 0.25, 0.5, *2 ** np.arange(0, 3.6, 0.25), 16, 23, 32, 64, 128, 256]
)
# Over times well below these, the two decaying kernels are random walks.
_WALK_S, _FREQUENCY_WALK_S = 4.0, 1.0
_RINGS = slice(3, -1)
KERNELS = len(_EDGES_HZ) + 3
# No weight falls so far below the noise that it could not grow back within a few steps.
_LEAST_OVER_NOISE = 1e-3
_LEAST_NOISE_OVER_POWER = 1e-9  # a simulation may have none, and the matrix is inverted
_LARGEST_STEP = 30.0  # the factor by which one step of the fit may move a weight
_POOLED_SHARE = 0.3  # at each step of the fit


class Window(NamedTuple):
    """M pilots of R series for each of K links."""

    kernels: FloatArray  # [KERNELS, M·M]
    values: ComplexArray  # [K, M, R]
    noise_var: FloatArray  # [K, M]; infinite for a pilot that is missing


def kernels_between(first_s: FloatArray, second_s: FloatArray) -> FloatArray:
    """[KERNELS, A·B] for times [A] and [B]. Slots mostly repeat their pattern, so it is cached."""
    return _kernels(np.abs(first_s[:, None] - second_s).round(9).tobytes())


@lru_cache(16)
def _kernels(packed_lags_s: bytes) -> FloatArray:
    lags_s, places = np.unique(np.frombuffer(packed_lags_s), return_inverse=True)
    edges_hz = _EDGES_HZ[:, None]
    rings = np.diff(edges_hz * np.sinc(2 * edges_hz * lags_s), axis=0) / np.diff(edges_hz, axis=0)
    walk, slow = np.exp(-lags_s / _WALK_S), lags_s / _FREQUENCY_WALK_S
    kernels = np.ones_like(lags_s), walk, (1 + slow) * np.exp(-slow), rings, lags_s == 0
    return np.vstack(kernels)[:, places]


def first_weights(power: FloatArray, wanders: BoolArray) -> FloatArray:
    """[K, R, KERNELS] for series of this power [K, R], with slow change the likelier.

    Rings can mimic a walk, badly and for good, so a series that only `wanders` starts with
    hardly any.
    """
    rings = np.geomspace(1e-1, 1e-4, KERNELS - 3)
    shares = np.where(wanders[:, :, None], [1, 1, 10, *rings / 1000], [1, 1e-2, 1e-4, *rings])
    return power[:, :, None] * shares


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


def pooled(weights: FloatArray, lead_s: float) -> FloatArray:
    """The rings that turn by over a quarter cycle in a lead are drawn towards their common shape.

    One link's few seconds show those too roughly: extrapolating by them does worse than going by
    the link's mean. Each series keeps its own power in them.
    """
    fast = np.zeros(KERNELS, bool)
    fast[_RINGS] = _EDGES_HZ[1:] * lead_s > 0.25
    own, weights = weights[:, :, fast], weights.copy()
    blend = own ** (1 - _POOLED_SHARE) * own.sum(axis=(0, 1)) ** _POOLED_SHARE
    total = np.maximum(blend.sum(axis=2, keepdims=True), 1e-300)
    weights[:, :, fast] = blend * (own.sum(axis=2, keepdims=True) / total)
    return weights
