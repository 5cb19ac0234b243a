"""The paper's data source: unit-variance Gaussian symbols, correlated between devices."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError


def correlation_matrix(devices: int, c: float) -> FloatArray:
    """C_ij = c^|i−j|, as [K, K], for K `devices` and a correlation `c` from 0 to 1.

    Example:
        >>> from aircomp_sdr import correlation_matrix
        >>> correlation_matrix(3, 0.5)[0].tolist()
        [1.0, 0.5, 0.25]
    """
    _check(devices, c)
    index = np.arange(devices)
    return float(c) ** np.abs(index[:, None] - index)


def gaussian_symbols(
    rng: np.random.Generator, devices: int, count: int, correlation: float = 0.0
) -> ComplexArray:
    """CN(0, 1) symbols as complex64 [K, count], with E[s s^H] = `correlation_matrix`.

    Example:
        >>> import numpy as np
        >>> from aircomp_sdr import gaussian_symbols
        >>> gaussian_symbols(np.random.default_rng(0), devices=4, count=100).shape
        (4, 100)
    """
    _check(devices, correlation)
    if count < 0:
        raise InputError(f"count must be at least 0, got {count}")
    parts = rng.standard_normal((devices, 2 * count), dtype=np.float32)
    parts *= math.sqrt(0.5)
    if correlation:
        # A first-order recursion across the devices has this covariance, at a cost linear in K.
        parts[1:] *= math.sqrt(1 - correlation**2)
        for device in range(1, devices):
            parts[device] += np.float32(correlation) * parts[device - 1]
    return parts.view(np.complex64)


def _check(devices: int, correlation: float) -> None:
    if devices < 1:
        raise InputError(f"devices must be at least 1, got {devices}")
    if not -1 <= correlation <= 1:
        raise InputError(f"correlation must be between -1 and 1, got {correlation}")
