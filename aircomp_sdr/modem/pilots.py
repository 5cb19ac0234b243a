"""The known sequences: orthogonal pilots for sounding, and a preamble for finding a device."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..arrays import ComplexArray

# A cyclic extension on both sides keeps the pilots orthogonal under small timing errors.
EXTENSION_SYMBOLS = 8
# Tracking reads the pilot correlation this far either side of each device's own shift.
TRACKING_LAGS = 4
TRACKING_SPACING = 12
PREAMBLE_SYMBOLS = 4096


@dataclass(frozen=True)
class PilotBook:
    """Cyclic shifts of one Zadoff-Chu sequence, one for each device, all sent at once."""

    devices: int
    length: int

    @property
    def sent_symbols(self) -> int:
        return self.length + 2 * EXTENSION_SYMBOLS

    @property
    def spacing(self) -> int:
        return self.length // self.devices

    @cached_property
    def _root(self) -> ComplexArray:
        n = np.arange(self.length)
        cycles = n * (n + self.length % 2) / (2 * self.length)
        return np.exp(-2j * np.pi * cycles)

    @cached_property
    def _correlator(self) -> np.ndarray:
        return np.conj(np.fft.fft(self._root)) / self.length

    def pilot(self, device: int) -> ComplexArray:
        """What `device` (from 0) sends: unit-power symbols [sent_symbols]."""
        n = np.arange(self.sent_symbols) - EXTENSION_SYMBOLS - device * self.spacing
        return self._root[n % self.length].astype(np.complex64)

    def responses(self, received: ComplexArray, lags: int) -> ComplexArray:
        """Each device's response [K, 2·lags + 1] at whole-symbol lags, from [sent_symbols]."""
        body = received[EXTENSION_SYMBOLS:-EXTENSION_SYMBOLS]
        correlation = np.fft.ifft(np.fft.fft(body) * self._correlator)
        shifts = self.spacing * np.arange(self.devices)[:, None]
        return correlation[(shifts + np.arange(-lags, lags + 1)) % self.length]


@cache
def preamble(device: int) -> ComplexArray:
    """Pseudo-random QPSK. It comes from a hash, which no NumPy release can change."""
    digest = hashlib.shake_128(f"aircomp preamble {device}".encode()).digest(PREAMBLE_SYMBOLS)
    return (1j ** (np.frombuffer(digest, np.uint8) % 4)).astype(np.complex64)
