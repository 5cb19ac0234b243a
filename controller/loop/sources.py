"""What the devices send: Gaussian values, or a user's readings. A slot can be asked for twice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.waveform import demodulate
from aircomp_sdr.simulation.seeds import Stream, generator
from aircomp_sdr.simulation.sources import correlation_matrix, gaussian_symbols

from .slots import Block


class Source(Protocol):
    slots: int
    second_moments: FloatArray  # [K, K]

    def block(self, slot: int) -> Block: ...


def blocks(source: Source) -> Iterator[Block]:
    return map(source.block, range(source.slots))


class GaussianSource:
    def __init__(self, devices: int, slots: int, symbols: int, correlation: float, seed: int):
        self.slots = slots
        self.second_moments = correlation_matrix(devices, correlation)
        self._shape = devices, symbols, correlation
        self._seed = seed

    def block(self, slot: int) -> Block:
        rng = generator(self._seed, Stream.VALUES, slot)
        values = demodulate(gaussian_symbols(rng, *self._shape))
        return Block(slot, values, values.shape[1])


class ArraySource:
    """Normalised values [K, n], sent once."""

    def __init__(self, values: FloatArray, symbols: int) -> None:
        self._values = values
        self._per_slot = 2 * symbols
        self.slots = math.ceil(values.shape[1] / self._per_slot)
        self.second_moments = values @ values.T / values.shape[1]

    def span(self, slot: int) -> slice:
        return slice(slot * self._per_slot, (slot + 1) * self._per_slot)

    def block(self, slot: int) -> Block:
        part = self._values[:, self.span(slot)]
        devices, count = part.shape
        values = np.zeros((devices, count + count % 2), np.float32)
        values[:, :count] = part
        return Block(slot, values, count)
