"""Each link as the slot's own sounding showed it: right for block fading, and else the baseline."""

from __future__ import annotations

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..modem.sounding import Sounding
from .clocks import FrequencyTracker
from .echoes import EchoBasis

_MEMORY_SLOTS = 200  # a mean power from this many is good to 7%


class Holder:
    """Linear MMSE estimates. It learns how far a link moves between a slot's two pilots."""

    def __init__(self, basis: EchoBasis, frequencies: FrequencyTracker) -> None:
        self._basis = basis
        self._frequencies = frequencies
        self._moved_var = np.zeros(len(basis.power))  # of the strongest shape
        self._pairs = 0

    def take_pair(self, sounding: Sounding, own: Sounding, usable: BoolArray) -> None:
        self._pairs = min(self._pairs + 1, _MEMORY_SLOTS)
        moved = self._turned(own, own.time_samples) - self._turned(sounding, own.time_samples)
        excess = np.abs(moved[:, 0, 0]) ** 2 - sounding.error_var - own.error_var
        self._moved_var += usable * (excess - self._moved_var) / self._pairs

    def at(
        self, times_samples: FloatArray, sounding: Sounding, own: Sounding | None = None
    ) -> tuple[ComplexArray, FloatArray]:
        """Gains [N, K, carriers] and error variances [N, K]; better with the data's `own` pilot."""
        power, noise_var = self._basis.power[:, None], sounding.error_var[:, None, None]
        trust = power / (power + noise_var)
        moved_var = np.maximum(self._moved_var, 0)[:, None, None] * power / power[:, :, :1]
        mean = trust * self._turned(sounding, times_samples)
        variance = trust * noise_var + moved_var
        if own is not None:
            own_noise_var = own.error_var[:, None, None]
            trust = variance / (variance + own_noise_var)
            mean += trust * (self._turned(own, times_samples) - mean)
            variance = trust * own_noise_var
        return self._basis.expand(mean, np.broadcast_to(variance, mean.shape))

    def _turned(self, sounding: Sounding, times_samples: FloatArray | float) -> ComplexArray:
        elapsed = np.atleast_1d(times_samples) - sounding.time_samples
        turn = np.exp(2j * np.pi * self._frequencies.cycles_per_sample[:, None] * elapsed)
        return self._basis.project(sounding.gain[:, None]) * turn[:, :, None]
