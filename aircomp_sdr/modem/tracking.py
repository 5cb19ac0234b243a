"""Kalman filters that follow each device's delay and frequency offset. Time is in samples."""

from __future__ import annotations

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from .sounding import Sounding, delay_var

# Noise alone reaches this pilot SNR in about one sounding of ten million.
HEARD_SNR = 16.0


class DelayTracker:
    """Delay and its drift, which is the offset of a device's sample clock."""

    _DRIFT_PRIOR = 5e-6
    _DRIFT_WALK_PER_SAMPLE = 1e-22
    _DELAY_WALK_PER_SAMPLE = 1e-10

    def __init__(self, devices: int) -> None:
        self._time = np.zeros(devices)
        self._delay, self._drift = np.zeros(devices), np.zeros(devices)
        self._delay_var, self._covariance = np.zeros(devices), np.zeros(devices)
        self._drift_var = np.full(devices, self._DRIFT_PRIOR**2)

    def at(self, time_samples: float) -> FloatArray:
        return self._delay + self._drift * (time_samples - self._time)

    def restart(self, device: int, time_samples: float, delay_samples: float) -> None:
        self._time[device], self._delay[device] = time_samples, delay_samples
        self._delay_var[device], self._covariance[device] = 0.25, 0.0

    def update(self, sounding: Sounding) -> BoolArray:
        """Take in a sounding, and say which devices were heard where they were expected."""
        elapsed = sounding.time_samples - self._time
        self._delay += self._drift * elapsed
        self._time += elapsed
        self._delay_var += elapsed * (2 * self._covariance + elapsed * self._drift_var)
        self._delay_var += np.abs(elapsed) * self._DELAY_WALK_PER_SAMPLE
        self._covariance += elapsed * self._drift_var
        self._drift_var += np.abs(elapsed) * self._DRIFT_WALK_PER_SAMPLE

        surprise = sounding.delay_samples - self._delay
        spread = self._delay_var + delay_var(sounding.snr)
        heard = (sounding.snr > HEARD_SNR) & (np.abs(surprise) < 0.5 + 5 * np.sqrt(spread))
        delay_gain, drift_gain = heard * self._delay_var / spread, heard * self._covariance / spread
        self._delay += delay_gain * surprise
        self._drift += drift_gain * surprise
        self._drift_var -= drift_gain * self._covariance
        self._covariance *= 1 - delay_gain
        self._delay_var *= 1 - delay_gain
        return heard


class FrequencyTracker:
    """Carrier offset, from how far the phase turns between two pilots of one fading block."""

    _FORGETTING = 0.9
    # Only weighs short baselines against long ones, so it need not match the radio.
    _WANDER_RAD2_PER_S = np.radians(10) ** 2

    def __init__(self, devices: int, rate_hz: float) -> None:
        self.cycles_per_sample = np.zeros(devices)
        self._var = np.ones(devices)
        self._wander_rad2_per_sample = self._WANDER_RAD2_PER_S / rate_hz

    def observe(self, device: int, cycles_per_sample: float, snr: float, samples: int) -> None:
        """Take in a preamble's estimate. One far from ours means that the radio was retuned."""
        var = (6 / snr + self._wander_rad2_per_sample * samples) / (2 * np.pi * samples) ** 2
        surprise = cycles_per_sample - self.cycles_per_sample[device]
        if surprise**2 > 25 * (self._var[device] + var):
            self._var[device] = 1.0
        gain = self._var[device] / (self._var[device] + var)
        self.cycles_per_sample[device] += gain * surprise
        self._var[device] = gain * var

    def predict(self, sounding: Sounding, time_samples: float) -> ComplexArray:
        """The turn [K] that each link makes from `sounding` until `time_samples`."""
        elapsed = time_samples - sounding.time_samples
        return np.exp(2j * np.pi * self.cycles_per_sample * elapsed)

    def update(self, first: Sounding, second: Sounding, heard: BoolArray) -> FloatArray:
        """Correct the frequencies; returns the phase [K] in radians that the prediction missed."""
        elapsed = second.time_samples - first.time_samples
        predicted = first.gain * self.predict(first, second.time_samples)
        missed_rad = np.angle(second.gain * predicted.conj())
        noise_rad2 = 0.5 / np.maximum(first.snr, 1e-9) + 0.5 / np.maximum(second.snr, 1e-9)
        var = (noise_rad2 + self._wander_rad2_per_sample * elapsed) / (2 * np.pi * elapsed) ** 2
        usable = heard & (first.snr > HEARD_SNR)
        prior = np.where(usable, self._var / self._FORGETTING, self._var)
        gain = usable * prior / (prior + var)
        self.cycles_per_sample += gain * missed_rad / (2 * np.pi * elapsed)
        self._var = prior * (1 - gain)
        return np.where(usable, missed_rad, np.nan)
