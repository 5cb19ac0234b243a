"""The map from a device's values to what it sends, and what the fusion centre must know of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import BoolArray, FloatArray

# The mean of this many independent values holds 3% of the variance of any one of them.
ENOUGH_VALUES = 32
# A very quiet device is not turned up without end.
LEAST_LOUDNESS = 0.05
_CHUNK_VALUES = 1 << 16  # so that the copy in double precision stays small


@dataclass(frozen=True)
class Scaling:
    """Device k sends (x/unit − centre − offsets[k]) / scale. With a scale of 0 it sends zeros."""

    unit: float  # a power of two, which keeps the rest within floating point
    centre: float
    offsets: FloatArray  # [K]
    scale: float
    numbers: int  # how many of these came from the data

    @classmethod
    def declared(cls, devices: int, centre: float, scale: float) -> Scaling:
        unit = float(binary_unit(max(abs(centre), scale)))
        return cls(unit, centre / unit, np.zeros(devices), scale / unit, 0)

    @classmethod
    def by_magnitude(cls, terms: FloatArray, present: BoolArray, centre: float = 0.0) -> Scaling:
        """The scale is the least power of two that is above every device's rms about `centre`."""
        terms = np.where(present, terms, centre)
        unit = float(binary_unit(max(np.abs(terms).max(), abs(centre))))
        loudest = np.sqrt(np.mean((terms / unit - centre / unit) ** 2, axis=1)).max()
        return cls(unit, centre / unit, np.zeros(len(terms)), float(power_of_two_above(loudest)), 1)

    @classmethod
    def fitted(cls, terms: FloatArray, present: BoolArray, own_offsets: bool = True) -> Scaling:
        """A device with enough values takes off its own mean, and any other the mean of all."""
        unit = float(binary_unit(np.abs(terms).max(where=present, initial=0.0)))
        terms, counts = np.where(present, terms / unit, 0.0), present.sum(axis=1)
        # Two steps: a large centre's rounding error would otherwise stay in the offsets.
        centre = float(_mean(terms, present, None))
        terms -= centre
        own = (counts >= ENOUGH_VALUES) & own_offsets
        offsets = np.where(own, _mean(terms, present, 1), _mean(terms, present, None))
        terms -= offsets[:, None]
        terms *= present
        scale = float(np.sqrt(np.vdot(terms, terms) / counts.sum()))
        # Each own offset, the mean of all if any device uses it, and the scale.
        numbers = int(own.sum() + counts[~own].any()) + 1
        return cls(unit, centre, offsets, scale, numbers)

    def apply(self, terms: FloatArray, present: BoolArray) -> FloatArray:
        """[K, n]. A missing value sends 0."""
        sent = terms / self.unit - self.centre
        sent -= self.offsets[:, None]
        sent /= self.scale or 1.0
        return np.where(present, sent, 0.0)

    def restore(self, mean: FloatArray, present: BoolArray) -> FloatArray:
        """The mean [n] of the terms present, from the mean over all K devices of what they sent."""
        total = self.offsets @ present + self.scale * len(present) * mean
        return (self.centre + total / present.sum(axis=0)) * self.unit


def second_moments(values: np.ndarray) -> FloatArray:
    """[K, K] from [K, n], in double precision whatever the values'."""
    moments = np.zeros((len(values), len(values)))
    for first in range(0, values.shape[1], _CHUNK_VALUES):
        part = values[:, first : first + _CHUNK_VALUES].astype(float, copy=False)
        moments += part @ part.T
    return moments / values.shape[1]


def assumed_moments(loudness: FloatArray, centred: bool) -> FloatArray:
    """For values too few to be measured. If their centre is left in, half their power is common."""
    alike = 0.0 if centred else 0.5
    roots = np.sqrt(loudness)
    return np.outer(roots, roots) * (alike + (1 - alike) * np.eye(len(roots)))


def binary_unit(magnitude: FloatArray | float) -> FloatArray:
    """A power of two near `magnitude`. Dividing by it is exact and keeps squares in range."""
    return np.ldexp(1.0, np.frexp(magnitude)[1] - 1)


def power_of_two_above(magnitude: FloatArray | float) -> FloatArray:
    """The least that is not below it; 0 for 0."""
    fraction, exponent = np.frexp(magnitude)
    exponent = exponent - (fraction == 0.5)  # it is a power of two already
    return np.ldexp(1.0 * (fraction > 0), np.minimum(exponent, np.finfo(float).maxexp - 1))


def _mean(terms: FloatArray, present: BoolArray, axis: int | None) -> FloatArray:
    """Exact where the terms are all the same."""
    mean = terms.sum(axis, where=present) / np.maximum(present.sum(axis), 1)
    low = terms.min(axis, where=present, initial=np.inf)
    return np.clip(mean, low, terms.max(axis, where=present, initial=-np.inf))
