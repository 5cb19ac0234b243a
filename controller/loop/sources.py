"""What the devices send. The loop asks a batch for its shape and statistics, never for a value."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.modem.waveform import Request, Waveform, as_pairs, demodulate
from aircomp_sdr.simulation.seeds import Stream, generator
from aircomp_sdr.simulation.sources import correlation_matrix, gaussian_symbols

# Fewer fades than this rank the policies by luck.
_SLOTS_WANTED = 100
# How many values each device has, and the sum [K] of their squares.
Totals = tuple[int, FloatArray]


@dataclass(frozen=True)
class Statistics:
    """What is known beforehand of a set of normalised values."""

    second_moments: FloatArray  # [K, K]
    loudness: FloatArray  # [K], the mean square that each device's power must allow for
    senders: BoolArray  # [K]; the powers are chosen as if the others were not there

    @classmethod
    def gaussian(cls, devices: int, correlation: float = 0.0) -> Statistics:
        moments = correlation_matrix(devices, correlation)
        return cls(moments, np.ones(devices), np.ones(devices, bool))

    @property
    def correlations(self) -> FloatArray:
        """The second moments at the power that each device's loudness leaves it."""
        return self.second_moments / np.sqrt(np.outer(self.loudness, self.loudness))


class Batch(Protocol):
    """One slot's values, wherever they are kept."""

    @property
    def count(self) -> int:
        """How many each device has."""

    @property
    def per_symbol(self) -> int: ...

    @property
    def symbols(self) -> int: ...

    def energy(self, carriers: int) -> FloatArray:
        """[K, carriers]: the sum of the squares of the values on each."""

    def peak_power(self, waveform: Waveform, power: FloatArray) -> FloatArray:
        """As `Waveform.peak_power`."""

    def order(self, device: int) -> Request:
        """Its share of a device's `burst` request."""


class Source(Protocol):
    slots: int
    statistics: Statistics
    totals: Totals | None  # if they are known

    def batch(self, index: int) -> Batch: ...


@dataclass(frozen=True)
class Values:
    """A batch that the controller holds, and sends to the devices over the network."""

    values: FloatArray  # [K, count] in single precision
    per_symbol: int

    @property
    def count(self) -> int:
        return self.values.shape[1]

    @property
    def symbols(self) -> int:
        return math.ceil(self.count / self.per_symbol)

    def energy(self, carriers: int) -> FloatArray:
        squares = np.square(self.values, dtype=float)
        rows = np.pad(squares, ((0, 0), (0, -self.count % (self.per_symbol * carriers))))
        return rows.reshape(len(rows), -1, carriers, self.per_symbol).sum(axis=(1, 3))

    def peak_power(self, waveform: Waveform, power: FloatArray) -> FloatArray:
        return waveform.peak_power(self._pairs, power)

    def order(self, device: int) -> Request:
        return {}, {"values": self._pairs[device]}

    @cached_property
    def _pairs(self) -> FloatArray:
        return as_pairs(self.values, self.per_symbol)


class SlotShape(NamedTuple):
    symbols: int
    per_symbol: int

    @property
    def values(self) -> int:
        return self.symbols * self.per_symbol


class GaussianSource:
    totals: Totals | None = None

    def __init__(self, devices: int, slots: int, shape: SlotShape, correlation: float, seed: int):
        self.slots, self.statistics = slots, Statistics.gaussian(devices, correlation)
        self._draw = devices, math.ceil(shape.values / 2), correlation
        self._shape, self._seed = shape, seed

    def batch(self, index: int) -> Values:
        rng = generator(self._seed, Stream.VALUES, index)
        values = demodulate(gaussian_symbols(rng, *self._draw))
        return Values(values[:, : self._shape.values], self._shape.per_symbol)


class ArraySource:
    """Normalised values [K, n], sent once."""

    def __init__(self, values: FloatArray, statistics: Statistics, shape: SlotShape) -> None:
        self._values, self._per_slot, self._per_symbol = values, shape.values, shape.per_symbol
        self.slots, self.statistics = math.ceil(values.shape[1] / self._per_slot), statistics
        squares = np.einsum("kn,kn->k", values, values, dtype=float)
        self.totals: Totals | None = values.shape[1], squares

    def span(self, index: int) -> slice:
        return slice(index * self._per_slot, (index + 1) * self._per_slot)

    def batch(self, index: int) -> Values:
        values = np.ascontiguousarray(self._values[:, self.span(index)], np.float32)
        return Values(values, self._per_symbol)


HeldSource = GaussianSource | ArraySource  # the controller knows their values, and can score them


def spread_symbols(values: int, carriers: int, flat: bool, per_symbol: int = 2) -> int:
    """The most symbols a slot that spread so many values over enough slots.

    Unless the channel is `flat`, a slot keeps all its carriers, since each has a fade of its own.
    """
    symbols = values // (per_symbol * _SLOTS_WANTED)
    return symbols // carriers * carriers or (max(symbols, 1) if flat else carriers)
