"""A virtual radio's clock and carrier against the air's. Time is in samples."""

from __future__ import annotations

import numpy as np

from ..arrays import ComplexArray
from ..modem.dsp import phasor
from .profiles import Profile
from .wander import KNOT_SAMPLES, Wander, WanderByBurst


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
        frequency_rng: np.random.Generator | None = None,
    ) -> None:
        """Radios on one oscillator get equal `rng`s, and on one 10 MHz equal `frequency_rng`s."""
        self.phase = complex(np.exp(2j * np.pi * rng.uniform()))
        late, detuned, fast = np.zeros(3) if reference else rng.uniform(-1, 1, 3)
        if frequency_rng is not None and not reference:
            fast = frequency_rng.uniform(-1, 1)
        max_offset = profile.max_time_offset_samples + profile.max_time_offset_s * rate_hz
        self.delay_samples = float(late * max_offset) + profile.delay_samples
        clock_offset = float(fast) * profile.max_clock_offset_ppm * 1e-6
        self.stretch = 1 / (1 + clock_offset) - 1
        offset_hz = detuned * profile.max_frequency_offset_hz + clock_offset * carrier_hz
        self.cycles_per_sample = float(offset_hz + profile.frequency_offset_hz) / rate_hz
        # White FM makes the time error a random walk whose rms after 1 s is the Allan deviation.
        wander_cycles = np.hypot(
            profile.phase_wander_deg / 360, profile.allan_deviation * carrier_hz
        )
        white = float(wander_cycles**2 / rate_hz)
        walk = profile.frequency_walk * carrier_hz**2 / rate_hz**3
        self._steady = not (self.cycles_per_sample or white or walk)
        self._origin = origin_samples
        self._wander: Wander | WanderByBurst
        if profile.continuous_wander or walk:
            self._wander = Wander(rng, white, walk)
        else:
            self._wander = WanderByBurst(rng, white, origin_samples)

    def air_time(self, own_samples: float) -> float:
        return own_samples + self.delay_samples + self.stretch * (own_samples - self._origin)

    def own_time(self, air_samples: float) -> float:
        return self._origin + (air_samples - self._origin - self.delay_samples) / (1 + self.stretch)

    def turn(self, samples: ComplexArray, start: int, down: bool = False) -> ComplexArray:
        """Apply the frequency offset and the wander. The fixed `phase` is left to the caller.

        Mixing `down` takes off the wander that a transmitter on the same oscillator put on.
        """
        if self._steady:
            return samples
        if isinstance(self._wander, Wander):
            first_knot, skipped = divmod(start - self._origin, KNOT_SAMPLES)
            wander = self._wander.cycles(first_knot, (skipped + samples.size) // KNOT_SAMPLES + 2)
        else:
            skipped, wander = 0, self._wander.cycles(start, samples.size // KNOT_SAMPLES + 2)
        times = start - skipped - self._origin + KNOT_SAMPLES * np.arange(wander.size)
        cycles = (-wander if down else wander) + self.cycles_per_sample * times
        slopes = np.diff(cycles)[:, None] * (np.arange(KNOT_SAMPLES) / KNOT_SAMPLES)
        by_sample = (cycles[:-1, None] + slopes).ravel()
        return samples * phasor(by_sample[skipped : skipped + samples.size])
