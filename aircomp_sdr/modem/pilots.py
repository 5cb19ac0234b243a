"""Known sequences of pulses: the single carrier's pilots, and a preamble to find a device by."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..arrays import ComplexArray, FloatArray
from .dsp import hashed_qpsk, peak_offset
from .pulse import SAMPLES_PER_SYMBOL, raised_cosine

# A cyclic extension on both sides keeps the pilots orthogonal under small timing errors.
EXTENSION_SYMBOLS = 8
# Tracking reads the pilot correlation this far either side of each device's own shift.
TRACKING_LAGS = 4
TRACKING_SPACING = 12  # between the devices' shifts, so that their lags stay apart
PREAMBLE_SYMBOLS = 4096

# The pulse as the tracking lags show it, [lags, delays], for `fit_pulse` to choose from.
_STEP_SYMBOLS = 1 / 16
_DELAYS_SYMBOLS = np.arange(-3, 3 + _STEP_SYMBOLS / 2, _STEP_SYMBOLS)
_SHAPES = raised_cosine(np.arange(-TRACKING_LAGS, TRACKING_LAGS + 1)[:, None] - _DELAYS_SYMBOLS)
_SHAPES = (_SHAPES / np.linalg.norm(_SHAPES, axis=0)).astype(complex)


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

    def responses(self, received: ComplexArray, lags: int) -> tuple[ComplexArray, float]:
        """Each device's response [K, 2·lags + 1] at whole-symbol lags, from [sent_symbols].

        Also the energy of the correlation at all other lags.
        """
        body = received[EXTENSION_SYMBOLS:-EXTENSION_SYMBOLS].astype(complex)
        correlation = np.fft.ifft(np.fft.fft(body) * self._correlator)
        shifts = self.spacing * np.arange(self.devices)[:, None]
        own = correlation[(shifts + np.arange(-lags, lags + 1)) % self.length]
        return own, float(np.vdot(correlation, correlation).real - np.vdot(own, own).real)


def fit_pulse(responses: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """The pulse that best explains responses [K, 2·TRACKING_LAGS + 1].

    Returns its delay in samples and the energy that it explains, each [K].
    """
    match = np.abs(responses @ _SHAPES)
    best = np.clip(match.argmax(axis=1), 1, match.shape[1] - 2)
    rows = np.arange(len(match))
    offset = peak_offset(match[rows, best - 1], match[rows, best], match[rows, best + 1])
    delay_symbols = _DELAYS_SYMBOLS[best] + offset * _STEP_SYMBOLS
    return delay_symbols * SAMPLES_PER_SYMBOL, match[rows, best] ** 2


@cache
def preamble(device: int) -> ComplexArray:
    return hashed_qpsk(f"aircomp preamble {device}", PREAMBLE_SYMBOLS).astype(np.complex64)
