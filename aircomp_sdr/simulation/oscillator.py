"""A virtual radio's clock and carrier against the air's. Time is in samples."""

from __future__ import annotations

import numpy as np

from ..arrays import ComplexArray
from ..modem.waveform import phasor
from .profiles import Profile

_KNOT_SAMPLES = 256


class Oscillator:
    """The fusion centre's clock is the air's, so its oscillator is `reference`: it only wanders."""

    def __init__(
        self,
        profile: Profile,
        rng: np.random.Generator,
        rate_hz: float,
        carrier_hz: float,
        origin_samples: int,
        reference: bool = False,
    ) -> None:
        self.phase = complex(np.exp(2j * np.pi * rng.uniform()))
        late, detuned, fast = np.zeros(3) if reference else rng.uniform(-1, 1, 3)
        max_offset = profile.max_time_offset_samples + profile.max_time_offset_s * rate_hz
        self.delay_samples = float(late * max_offset) + profile.delay_samples
        clock_offset = float(fast) * profile.max_clock_offset_ppm * 1e-6
        self.stretch = 1 / (1 + clock_offset) - 1
        offset_hz = detuned * profile.max_frequency_offset_hz + clock_offset * carrier_hz
        self._cycles_per_sample = float(offset_hz + profile.frequency_offset_hz) / rate_hz
        # White FM makes the time error a random walk whose rms after 1 s is the Allan deviation.
        wander_cycles = np.hypot(
            profile.phase_wander_deg / 360, profile.allan_deviation * carrier_hz
        )
        self._wander_per_sample = float(wander_cycles**2 / rate_hz)
        self._rng = rng
        self._origin = self._wander_time = origin_samples
        self._wander_cycles = 0.0

    def air_time(self, own_samples: float) -> float:
        return own_samples + self.delay_samples + self.stretch * (own_samples - self._origin)

    def own_time(self, air_samples: float) -> float:
        return self._origin + (air_samples - self._origin - self.delay_samples) / (1 + self.stretch)

    def turn(self, samples: ComplexArray, start: int) -> ComplexArray:
        """Apply the frequency offset and the wander. The fixed `phase` is left to the caller."""
        if not self._cycles_per_sample and not self._wander_per_sample:
            return samples
        knots = samples.size // _KNOT_SAMPLES + 2
        spans = np.full(knots, float(_KNOT_SAMPLES))
        spans[0] = max(start - self._wander_time, 0)
        steps = self._rng.standard_normal(knots) * np.sqrt(self._wander_per_sample * spans)
        wander = self._wander_cycles + np.cumsum(steps)
        self._wander_cycles = float(wander[-1])
        self._wander_time = start + (knots - 1) * _KNOT_SAMPLES
        times = start - self._origin + _KNOT_SAMPLES * np.arange(knots)
        cycles = wander + self._cycles_per_sample * times
        slopes = np.diff(cycles)[:, None] * (np.arange(_KNOT_SAMPLES) / _KNOT_SAMPLES)
        return samples * phasor((cycles[:-1, None] + slopes).ravel()[: samples.size])
