"""The multiple-access channel: y = g·(Σ h_k·x_k + w). Time is in samples."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray
from .fading import Fading
from .seeds import Stream, complex_normal, generator


class Emission(NamedTuple):
    device: int
    start_samples: int
    gain: complex  # the transmitter's analogue gain and carrier phase
    samples: ComplexArray


class Listening(NamedTuple):
    start_samples: int
    length: int
    gain: complex  # the receiver's


class Air:
    """Holds what was radiated until the receiver has listened past it."""

    def __init__(self, fading: Fading, noise_var: float) -> None:
        # A frame ends in the block that the next begins with.
        self._gains = lru_cache(2)(fading.gains)
        self._latest_slot = -1
        self.noise_var = noise_var
        self.transmit_gains = np.zeros(fading.devices, np.complex128)
        self._emissions: list[Emission] = []
        self._noise = generator(fading.seed, Stream.NOISE, 0)

    def gains(self, block: int) -> ComplexArray:
        self._latest_slot = max(self._latest_slot, block)
        return self._gains(block, self._latest_slot if block < 0 else -1)

    def radiate(self, emission: Emission) -> None:
        self.transmit_gains[emission.device] = emission.gain
        self._emissions.append(emission)

    def listen(
        self, window: Listening, before: ComplexArray, after: ComplexArray, switch: int
    ) -> ComplexArray:
        """The window's samples, with gains `before` for the first `switch` and then `after`."""
        noise_var = self.noise_var * abs(window.gain) ** 2
        received = complex_normal(self._noise, window.length, noise_var)
        # A fixed order makes the rounding the same whichever burst arrived first.
        self._emissions.sort(key=lambda emission: emission[:2])
        for device, start, gain, samples in self._emissions:
            at = start - window.start_samples
            for low, high, gains in (0, switch, before), (switch, window.length, after):
                low, high = max(low, at), min(high, at + samples.size)
                if low < high:
                    link = np.complex64(gains[device] * gain * window.gain)
                    received[low:high] += samples[low - at : high - at] * link
        end = window.start_samples + window.length
        self._emissions = [e for e in self._emissions if e.start_samples + e.samples.size > end]
        return received
