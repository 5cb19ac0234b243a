"""The noise variance and the channel estimate that a policy decides on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray
from .sounding import Sounding

_NOISE_MEMORY_WINDOWS = 50
_GAIN_MEMORY_SLOTS = 500


class NoiseEstimator:
    """A running mean of the power in the silent windows."""

    def __init__(self) -> None:
        self.noise_var = 0.0
        self._windows = 0

    def update(self, silence: ComplexArray) -> None:
        self._windows = min(self._windows + 1, _NOISE_MEMORY_WINDOWS)
        # A converter whose step hides the noise returns exact zeros.
        power = max(float(np.vdot(silence, silence).real) / silence.size, 1e-30)
        self.noise_var += (power - self.noise_var) / self._windows


@dataclass(frozen=True)
class ChannelEstimate:
    """h = gain + ε at the sounding's time, where ε is uncorrelated with gain. Each is [K]."""

    sounding: Sounding
    gain: ComplexArray
    error_var: FloatArray
    noise_var: float


class ChannelEstimator:
    """Linear MMSE estimates, with each link's mean gain learned from its own soundings."""

    def __init__(self, devices: int) -> None:
        self._mean_gain = np.zeros(devices)
        self._soundings = 0

    def estimate(self, sounding: Sounding, noise_var: float) -> ChannelEstimate:
        self._soundings = min(self._soundings + 1, _GAIN_MEMORY_SLOTS)
        excess = np.abs(sounding.gain) ** 2 - sounding.error_var
        self._mean_gain += (excess - self._mean_gain) / self._soundings
        signal = np.maximum(self._mean_gain, 0.1 * sounding.error_var)
        trust = signal / (signal + sounding.error_var)
        return ChannelEstimate(
            sounding, trust * sounding.gain, trust * sounding.error_var, noise_var
        )
