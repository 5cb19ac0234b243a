"""What the devices send: Gaussian values, or a user's readings. A slot can be asked for twice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.modem.waveform import demodulate
from aircomp_sdr.simulation.seeds import Stream, generator
from aircomp_sdr.simulation.sources import gaussian_symbols

# Fewer fades than this rank the policies by luck.
_SLOTS_WANTED = 100


@dataclass(frozen=True)
class Batch:
    """One slot's normalised values."""

    slot: int
    values: FloatArray  # [K, 2M] in single precision
    count: int  # how many are real; an odd count is padded with one zero
    senders: BoolArray | None = None  # [K]; the powers are chosen as if the others were not there


class Source(Protocol):
    slots: int

    def batch(self, slot: int) -> Batch: ...


def batches(source: Source) -> Iterator[Batch]:
    return map(source.batch, range(source.slots))


def spread_symbols(values: int, carriers: int, flat: bool) -> int:
    """The most symbols a slot that spread so many values over enough slots.

    Unless the channel is `flat`, a slot keeps all its carriers, since each has a fade of its own.
    """
    symbols = values // (2 * _SLOTS_WANTED)
    return symbols // carriers * carriers or (max(symbols, 1) if flat else carriers)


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
