"""The multiple-access channel: y = g·(Σ h_k ∗ x_k + w + interference). Time is in samples."""

from __future__ import annotations

import heapq
import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray
from ..modem.dsp import phasor
from .channel import Channel
from .interference import Interference
from .multipath import Multipath, Signal
from .seeds import Stream, complex_normal, generator

_LEAK_ROW_SAMPLES = 256  # a leak's link is taken to hold for this long


class Leak(NamedTuple):
    """A carrier that is always on: amplitude·exp(2πj·cycles_per_sample·t), before the gain."""

    amplitude: complex
    cycles_per_sample: float


class Emission(NamedTuple):
    device: int
    start_samples: int
    gain: complex  # the transmitter's analogue gain and carrier phase
    samples: ComplexArray
    frame: int = 0
    leak: Leak | None = None  # holds, with this gain, until the device's next frame


class Listening(NamedTuple):
    start_samples: int
    length: int
    gain: complex  # the receiver's
    frame: float = math.inf  # gains and leaks are those of the frames up to this one
    # Whether a later frame's burst has come yet depends on the host, so lockstep leaves it out.
    lockstep: bool = False


class Blocks(NamedTuple):
    """The fading blocks before and after `switch_samples` into a window."""

    block: int = 0
    next_block: int = 0
    switch_samples: int = 0
    warm_up: bool = False  # a table must not give away rows that are still to come


class Air:
    """Holds what was radiated until the receiver has listened past it. Windows come in order."""

    def __init__(self, channel: Channel, noise_var: float, one_in_flight: bool = False) -> None:
        """`one_in_flight` is for the first release's controller, which waits for each frame.

        A slot's steps in gain then hold as soon as it has been a `next_block`.
        """
        self.channel = channel
        self.noise_var = noise_var
        self.shift_samples = 0  # the paths are played this much later
        self._one_in_flight = one_in_flight
        # A frame ends in the block that a later one begins with.
        self._flat_gains = lru_cache(512)(channel.flat_gains)
        self._latest_slot = self._stepped_slot = -1
        self._multipath = None if channel.paths is None else Multipath(channel.paths)
        self._interference = None
        if channel.interferer is not None:
            self._interference = Interference(channel.interferer, channel.seed, channel.rate_hz)
        self._noise = generator(channel.seed, Stream.NOISE, 0)
        self._transmit_gains = np.zeros(channel.devices, np.complex128)
        self._leaks: dict[int, Leak] = {}
        self._arrivals = itertools.count()
        self._by_frame: list[tuple[int, int, int, complex, Leak | None]] = []  # a heap
        self._by_start: list[tuple[int, int, Emission]] = []  # a heap, of those not yet in earshot
        self._in_earshot: list[Emission] = []

    def radiate(self, emission: Emission) -> None:
        device, start, gain, samples, frame, leak = emission
        arrival = next(self._arrivals)
        heapq.heappush(self._by_frame, (frame, arrival, device, gain, leak))
        if samples.size:
            heapq.heappush(self._by_start, (start, arrival, emission))

    def listen(self, window: Listening, blocks: Blocks) -> tuple[ComplexArray, ComplexArray]:
        """The window's samples, and `block`'s flat gains [K] times the radios' analogue ones."""
        self._follow_transmitters(window.frame)
        before, after = self._gains(blocks)
        switch = min(blocks.switch_samples, window.length)
        stretches = [(0, switch, before), (switch, window.length, after)]
        if before is after:
            stretches = [(0, window.length, before)]
        noise_var = self.noise_var * abs(window.gain) ** 2
        received = complex_normal(self._noise, window.length, noise_var)
        emissions = self._audible(window)
        for low, high, gains in stretches:
            part, start = received[low:high], window.start_samples + low
            self._add_bursts(part, start, emissions, gains, window.gain)
            if self._leaks and part.size:
                self._add_leaks(part, start, gains * self._transmit_gains * window.gain)
        if self._interference is not None:
            self._interference.add(
                received, window.start_samples, window.gain * self.noise_var**0.5
            )
        return received, before * self._transmit_gains * window.gain

    def path_response(self, times_samples: ArrayLike, frequencies: ArrayLike) -> ComplexArray:
        times = np.subtract(times_samples, self.shift_samples)
        return self.channel.path_response(times, frequencies)

    def _gains(self, blocks: Blocks) -> tuple[ComplexArray, ComplexArray]:
        """The flat gains before and after the switch. A spare block has the steps made so far."""
        latest = self._latest_slot = max(self._latest_slot, blocks.block)
        if not self.channel.by_slot:
            gains = self._flat_gains(-1, latest)
            return gains, gains
        if blocks.warm_up and self.channel.table is not None:
            # Before slot 0 this is row 0, by a negative number so that no step of slot 0 applies.
            gains = self._flat_gains(latest if latest >= 0 else -len(self.channel.table), -1)
            return gains, gains
        stepped = self._stepped_slot = max(self._stepped_slot, latest)
        if self._one_in_flight:
            self._stepped_slot = max(stepped, blocks.next_block)
        before, after = (self._flat_gains(b, stepped if b < 0 else -1) for b in blocks[:2])
        return before, after

    def _follow_transmitters(self, frame: float) -> None:
        while self._by_frame and self._by_frame[0][0] <= frame:
            _, _, device, gain, leak = heapq.heappop(self._by_frame)
            self._transmit_gains[device] = gain
            if leak is not None:
                self._leaks[device] = leak

    def _audible(self, window: Listening) -> list[Emission]:
        since, until = window.start_samples, window.start_samples + window.length
        if self._multipath is not None:
            since, until = since - self._multipath.last_lag, until - self._multipath.first_lag
        near = self._in_earshot
        while self._by_start and self._by_start[0][0] < until:
            near.append(heapq.heappop(self._by_start)[2])
        near[:] = [e for e in near if e.start_samples + e.samples.size > since]
        # A fixed order makes the rounding the same whichever burst arrived first.
        near.sort(key=lambda emission: emission[:2])
        return [e for e in near if e.frame <= window.frame] if window.lockstep else near

    def _add_bursts(
        self,
        received: ComplexArray,
        start: int,
        emissions: list[Emission],
        gains: ComplexArray,
        receive_gain: complex,
    ) -> None:
        links = [gains[e.device] * e.gain * receive_gain for e in emissions]
        if self._multipath is not None:
            shift = self.shift_samples
            signals = [Signal(e.device, e.start_samples - shift, e.samples) for e in emissions]
            self._multipath.add(received, start - shift, signals, np.array(links))
            return
        for emission, link in zip(emissions, links, strict=True):
            at = emission.start_samples - start
            low, high = max(at, 0), min(at + emission.samples.size, received.size)
            if low < high:
                # NumPy 1 is twice as quick at these forms as at `+= samples * link`.
                arrived = np.dot(emission.samples[low - at : high - at], np.complex64(link))
                parts = received[low:high].view(np.float32)
                parts += arrived.astype(np.complex64, copy=False).view(np.float32)

    def _add_leaks(self, received: ComplexArray, start: int, gains: ComplexArray) -> None:
        devices = sorted(self._leaks)
        amplitudes = np.array([self._leaks[device].amplitude for device in devices])
        offsets = np.array([self._leaks[device].cycles_per_sample for device in devices])
        # Each tone is a column of slow turns times a row of quick ones.
        times = start + np.arange(0.0, received.size, _LEAK_ROW_SAMPLES)
        slow = self.path_response(times + _LEAK_ROW_SAMPLES / 2, [0.0])[:, devices, 0]
        slow *= gains[devices] * amplitudes * phasor(np.outer(times, offsets))
        quick = phasor(np.outer(offsets, np.arange(_LEAK_ROW_SAMPLES)))
        received += (slow.astype(np.complex64) @ quick).reshape(-1)[: received.size]
