"""Another system's bursts, inside the signal's own band. Time is in samples."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..modem.pulse import SIGNAL_BAND
from .seeds import Stream, complex_normal, generator

# Burst times are drawn by the group and samples by the hop, so neither depends on what came before.
_BURSTS_IN_GROUP = 32
_HOP_SAMPLES = 1024
# A burst that began at once would splash outside the band.
_RAMP_SAMPLES = 64


@dataclass(frozen=True, kw_only=True)
class Interferer:
    level_db: float  # its power spectral density over the noise's, inside the signal's band
    burst_s: float = 0.006
    duty_cycle: float = 0.1

    def __post_init__(self) -> None:
        if not -200 <= self.level_db <= 200:
            raise InputError(f"level_db must be from -200 to 200, got {self.level_db}")
        if not 1e-5 <= self.burst_s <= 1e3:
            raise InputError(f"burst_s must be from 1e-05 to 1000, got {self.burst_s}")
        if not 0 <= self.duty_cycle <= 1:
            raise InputError(f"duty_cycle must be from 0 to 1, got {self.duty_cycle}")


class Interference:
    """An interferer's samples over noise of variance 1, as a function of time alone."""

    def __init__(self, interferer: Interferer, seed: int, rate_hz: float) -> None:
        self._interferer = interferer
        self._seed = seed
        self._burst_samples = interferer.burst_s * rate_hz
        self._group = lru_cache(4)(self._draw_group)
        self._piece = lru_cache(4)(self._draw_piece)
        size = 2 * _HOP_SAMPLES
        self._bins = slice(math.ceil(SIGNAL_BAND[0] * size), math.floor(SIGNAL_BAND[1] * size) + 1)
        # Its squares add up to 1 at half overlap, so the power is steady.
        self._taper = np.sin(np.pi * (np.arange(size) + 0.5) / size)

    def bursts(self, start: float, end: float) -> FloatArray:
        """The starts of the bursts that are on at some time between these two."""
        if not self._interferer.duty_cycle:
            return np.empty(0)
        first, last = (math.floor(time / self._group_samples) for time in (start, end))
        starts = np.concatenate([self._group(index) for index in range(first, last + 1)])
        return starts[(starts < end) & (starts + self._burst_samples > start)]

    def add(self, received: ComplexArray, start: int, gain: complex) -> None:
        """Add its samples from `start` on, times `gain`, in place."""
        end = start + received.size
        bursts = self.bursts(start - _RAMP_SAMPLES, end + _RAMP_SAMPLES)
        if not bursts.size:
            return
        power = np.zeros(received.size, np.float32)
        for burst in bursts - start:
            low = max(math.floor(burst) - _RAMP_SAMPLES, 0)
            high = min(math.ceil(burst + self._burst_samples) + _RAMP_SAMPLES, received.size)
            since = np.arange(low, high) - burst
            power[low:high] += _ramp(since) - _ramp(since - self._burst_samples)
        for hop in range(start // _HOP_SAMPLES, (end - 1) // _HOP_SAMPLES + 1):
            at = hop * _HOP_SAMPLES - start
            low, high = max(at, 0), min(at + _HOP_SAMPLES, received.size)
            if power[low:high].any():
                steady = self._piece(hop - 1)[_HOP_SAMPLES:] + self._piece(hop)[:_HOP_SAMPLES]
                envelope = np.sqrt(np.abs(power[low:high]))
                received[low:high] += steady[low - at : high - at] * envelope * gain

    @property
    def _group_samples(self) -> float:
        return _BURSTS_IN_GROUP * self._burst_samples / self._interferer.duty_cycle

    def _draw_group(self, index: int) -> FloatArray:
        """Bursts that never overlap, with the group's idle time cut at random between them."""
        cuts = generator(self._seed, Stream.BURST_TIMES, index).uniform(size=_BURSTS_IN_GROUP)
        idle = np.sort(cuts) * self._group_samples * (1 - self._interferer.duty_cycle)
        return index * self._group_samples + idle + self._burst_samples * np.arange(cuts.size)

    def _draw_piece(self, hop: int) -> ComplexArray:
        spectrum = np.zeros(2 * _HOP_SAMPLES, np.complex128)
        rng = generator(self._seed, Stream.INTERFERENCE, hop)
        density = 10 ** (self._interferer.level_db / 10)
        spectrum[self._bins] = complex_normal(rng, spectrum[self._bins].size, density)
        return np.fft.ifft(spectrum, norm="ortho") * self._taper


def _ramp(since_samples: FloatArray) -> FloatArray:
    return (1 + np.sin(np.pi * np.clip(since_samples / _RAMP_SAMPLES, -0.5, 0.5))) / 2
