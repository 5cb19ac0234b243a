"""Kalman filters that follow each device's delay and frequency offset. Time is in samples."""

from __future__ import annotations

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..modem.sounding import HEARD_SNR, Sounding


class DelayTracker:
    """Delay and its drift, which is the offset of a device's sample clock."""

    # Echoes that fade seem to drift too, and a clock on a shared reference must not learn that.
    _FREE_DRIFT, _SHARED_DRIFT = 5e-6, 0.2e-6
    _DRIFT_WALK_PER_SAMPLE = 1e-22
    _DELAY_WALK_PER_SAMPLE = 1e-10
    _SPREAD_MEMORY_PILOTS = 200
    _SPREAD_SNR = 200.0

    def __init__(self, free_clocks: BoolArray) -> None:
        devices = free_clocks.size
        self._first_drift_var = np.where(free_clocks, self._FREE_DRIFT, self._SHARED_DRIFT) ** 2
        self._time = np.zeros(devices)
        self._delay, self._drift = np.zeros(devices), np.zeros(devices)
        self._delay_var, self._covariance = np.zeros(devices), np.zeros(devices)
        self._drift_var = self._first_drift_var.copy()
        self._spread_var, self._spreads_seen = np.zeros(devices), np.zeros(devices)
        self._restarted = np.zeros(devices, bool)

    @property
    def spread_samples(self) -> FloatArray:
        """The echoes' rms spread. As they fade, a link's delay seems to move by about this."""
        return np.sqrt(np.maximum(self._spread_var, 0))

    def at(self, time_samples: float) -> FloatArray:
        return self._delay + self._drift * (time_samples - self._time)

    def restart(self, device: int, time_samples: float, delay_samples: float) -> None:
        self._time[device], self._delay[device] = time_samples, delay_samples
        self._delay_var[device], self._covariance[device] = 0.25, 0.0
        # A device that had to be sought may have been lost to a wrong drift.
        self._drift_var[device] = self._first_drift_var[device]
        self._restarted[device] = True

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
        # The first pilots must show the spread before anything can be judged by it.
        echoes = np.where(self._spreads_seen, self._spread_var, sounding.spread_var).clip(0, 64)
        # A preamble finds the strongest echo, and a pilot their mean: that step is no drift.
        self._delay_var += self._restarted * 10 * echoes
        variance = self._delay_var + sounding.delay_var
        gate = 0.5 + 5 * np.sqrt(variance) + 3 * np.sqrt(echoes)
        heard = (sounding.snr > HEARD_SNR) & (np.abs(surprise) < gate)
        variance += echoes
        delay_gain = heard * self._delay_var / variance
        drift_gain = heard * self._covariance / variance
        self._delay += delay_gain * surprise
        self._drift += drift_gain * surprise
        self._drift_var -= drift_gain * self._covariance
        self._covariance *= 1 - delay_gain
        self._delay_var *= 1 - delay_gain

        self._restarted[:] = False
        clear = heard & (sounding.snr > self._SPREAD_SNR)
        self._spreads_seen = np.minimum(self._spreads_seen + clear, self._SPREAD_MEMORY_PILOTS)
        step = (sounding.spread_var - self._spread_var) / np.maximum(self._spreads_seen, 1)
        self._spread_var += clear * step
        return heard


class FrequencyTracker:
    """Carrier offset, from how far the phase turns between two pilots of one slot."""

    # Only weighs short baselines against long ones, so it need not match the radio.
    _WANDER_RAD2_PER_S = np.radians(10) ** 2
    # A free oscillator's estimate that lags by half a turn in a baseline settles a whole turn off.
    _FREE_MEMORY_S, _LEAST_MEMORY_BASELINES = 0.12, 1.25

    def __init__(
        self, memory_baselines: FloatArray, rate_hz: float, free_clocks: BoolArray | bool = False
    ) -> None:
        """`memory_baselines` [K] is how many times the pilots' distance the estimate looks back."""
        self.cycles_per_sample = np.zeros(len(memory_baselines))
        self._memory_baselines = memory_baselines
        self._memory_samples = np.where(free_clocks, self._FREE_MEMORY_S * rate_hz, np.inf)
        self._var = np.ones(len(memory_baselines))
        self._wander_rad2_per_sample = self._WANDER_RAD2_PER_S / rate_hz
        self._covered = 0.0, 0.0  # the last baseline's ends

    def observe(self, device: int, cycles_per_sample: float, snr: float, samples: int) -> None:
        """Take in a preamble's estimate. One far from ours means that the radio was retuned."""
        var = (6 / snr + self._wander_rad2_per_sample * samples) / (2 * np.pi * samples) ** 2
        surprise = cycles_per_sample - self.cycles_per_sample[device]
        if surprise**2 > 25 * (self._var[device] + var):
            self._var[device] = 1.0
        gain = self._var[device] / (self._var[device] + var)
        self.cycles_per_sample[device] += gain * surprise
        self._var[device] = gain * var

    def doubt(self, devices: BoolArray) -> None:
        """The next pair of pilots is believed, however close they are."""
        self._var[devices] = 1.0

    def turn(self, elapsed_samples: float) -> ComplexArray:
        """The turn [K] that each link makes in this time."""
        return np.exp(2j * np.pi * self.cycles_per_sample * elapsed_samples)

    def update(self, first: Sounding, second: Sounding, heard: BoolArray) -> FloatArray:
        """Correct the frequencies; returns the phase [K] in radians that the prediction missed."""
        elapsed = second.time_samples - first.time_samples
        # With slots in flight the baselines overlap, and only the new part of each counts.
        new = np.abs(np.subtract((first.time_samples, second.time_samples), self._covered)).max()
        new, self._covered = min(new / elapsed, 1), (first.time_samples, second.time_samples)
        overlap = np.einsum("kp,kp->k", second.gain, first.gain.conj())
        missed_rad = np.angle(overlap * self.turn(-elapsed))
        noise_rad2 = 0.5 / np.maximum(first.snr, 1e-9) + 0.5 / np.maximum(second.snr, 1e-9)
        var = (noise_rad2 + self._wander_rad2_per_sample * elapsed) / (2 * np.pi * elapsed) ** 2
        usable = heard & (first.snr > HEARD_SNR)
        memory = np.clip(
            self._memory_samples / elapsed, self._LEAST_MEMORY_BASELINES, self._memory_baselines
        )
        prior = np.where(usable, self._var / (1 - 1 / memory) ** new, self._var)
        gain = usable * prior * new / (prior * new + var)
        self.cycles_per_sample += gain * missed_rad / (2 * np.pi * elapsed)
        self._var = prior * (1 - gain)
        return np.where(usable, missed_rad, np.nan)
