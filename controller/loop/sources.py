"""What the devices send: Gaussian values, or a user's readings. A slot can be asked for twice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.waveform import demodulate
from aircomp_sdr.simulation.seeds import Stream, generator
from aircomp_sdr.simulation.sources import gaussian_symbols


@dataclass(frozen=True)
class Batch:
    """One slot's normalised values."""

    slot: int
    values: FloatArray  # [K, 2M] in single precision
    count: int  # how many are real; an odd count is padded with one zero


class Source(Protocol):
    slots: int

    def batch(self, slot: int) -> Batch: ...


def batches(source: Source) -> Iterator[Batch]:
    return map(source.batch, range(source.slots))


def second_moments(values: FloatArray) -> FloatArray:
    return values @ values.T / values.shape[1]


class GaussianSource:
    def __init__(self, devices: int, slots: int, symbols: int, correlation: float, seed: int):
        self.slots = slots
        self._shape = devices, symbols, correlation
        self._seed = seed

    def batch(self, slot: int) -> Batch:
        rng = generator(self._seed, Stream.VALUES, slot)
        values = demodulate(gaussian_symbols(rng, *self._shape))
        return Batch(slot, values, values.shape[1])


class ArraySource:
    """Normalised values [K, n], sent once."""

    def __init__(self, values: FloatArray, symbols: int) -> None:
        self._values = values
        self._per_slot = 2 * symbols
        self.slots = math.ceil(values.shape[1] / self._per_slot)

    def span(self, slot: int) -> slice:
        return slice(slot * self._per_slot, (slot + 1) * self._per_slot)

    def batch(self, slot: int) -> Batch:
        part = self._values[:, self.span(slot)]
        devices, count = part.shape
        values = np.zeros((devices, count + count % 2), np.float32)
        values[:, :count] = part
        return Batch(slot, values, count)
