"""The shapes that each link's response takes across the band, learned from its pilots.

A still link has one shape, however long its echoes, and moving echoes add a few more. Fitting
only those keeps most of a pilot's noise out. They are the principal components of the soundings.
"""

from __future__ import annotations

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..modem.sounding import Sounding

_MEMORY_PILOTS = 1000  # some seconds: the echoes' delays outlast many fades
_REFRESH_PILOTS = 32  # finding the shapes costs far more than taking a pilot
_MOST_SHAPES = 10  # each is one more series to forecast in every slot


class EchoBasis:
    """Arrays over the shapes are [K, R], the strongest shape first."""

    def __init__(self, interpolation: ComplexArray) -> None:
        """`interpolation` [K, carriers, points] leads from a pilot's points to the carriers."""
        devices, _, points = interpolation.shape
        self._interpolation = interpolation
        self._covariance = np.zeros((devices, points, points), complex)
        self._error_var = np.zeros(devices)
        self._counts = np.zeros(devices)
        self._pilots = 0
        self.version = 0  # changes with the shapes
        self.refresh()

    def take(self, sounding: Sounding, usable: BoolArray) -> None:
        self._counts = np.minimum(self._counts + usable, _MEMORY_PILOTS)
        weight = usable / np.maximum(self._counts, 1)
        outer = sounding.gain[:, :, None] * sounding.gain[:, None, :].conj()
        self._covariance += weight[:, None, None] * (outer - self._covariance)
        self._error_var += weight * (sounding.error_var - self._error_var)
        self._pilots += 1
        if self._pilots % _REFRESH_PILOTS == 0 or self._counts.min() < 8:
            self.refresh()

    def restart(self, devices: BoolArray) -> None:
        """These links have become others, so their next pilots outweigh all before."""
        self._counts[devices] = 0

    def refresh(self) -> None:
        levels, vectors = np.linalg.eigh(self._covariance)
        levels, vectors = levels[:, ::-1], vectors[:, :, ::-1]
        points, error_var = levels.shape[1], self._error_var[:, None]
        # Noise alone gives components up to the Marchenko-Pastur edge.
        edge = 1.2 * (1 + np.sqrt(points / np.maximum(self._counts, 1))) ** 2
        real = levels > np.maximum(edge[:, None] * error_var, 1e-8 * levels[:, :1])
        real[:, 0] = True
        rank = min(int(real.sum(axis=1).max()), _MOST_SHAPES)
        self._vectors = vectors[:, :, :rank] * real[:, None, :rank]
        self._shapes = (self._interpolation @ self._vectors).transpose(0, 2, 1)
        self.shape_power = np.mean(np.abs(self._shapes) ** 2, axis=2)
        self.power = np.maximum(levels[:, :rank] - error_var, 0.1 * error_var + 1e-300)
        # Each shape is itself a mean of noisy pilots.
        self._shape_error_var = (
            self._error_var * (points - 1) / points / np.maximum(self._counts, 1)
        )
        self.version += 1

    def project(self, gains: ComplexArray) -> ComplexArray:
        """From the points [K, N, points] to the shapes' coefficients [K, N, R]."""
        return gains @ self._vectors.conj()

    def expand(
        self, coefficients: ComplexArray, variance: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        """From coefficients and their variances [K, N, R] to gains [N, K, carriers] and [N, K]."""
        error_var = (variance * self.shape_power[:, None]).sum(axis=2).T + self._shape_error_var
        return (coefficients @ self._shapes).transpose(1, 0, 2), error_var
