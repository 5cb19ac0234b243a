"""Drawing a room: a fixed set of echoes for each link, and a part that moves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..modem.dsp import phasor
from .fading import RAYLEIGH_PEAK_GAIN
from .filters import DESIGN_FREQUENCIES, delay_response
from .paths import Paths, band_quadrature, spline_response
from .seeds import Stream, complex_normal, generator
from .tap_tables import TAP_TABLES

ECHO_PROFILES = tuple(TAP_TABLES)
SPEED_OF_LIGHT_M_S = 299_792_458.0
# With this many, the autocorrelation is J0 for 18 Doppler periods.
_SINUSOIDS = 128
_KNOTS_PER_PERIOD = 16  # a cubic spline then follows the fastest wave to better than -80 dB
_NEGLIGIBLE_POWER = 1e-6  # 60 dB down, which is under a radio's own distortion


@dataclass(frozen=True, kw_only=True)
class Echoes:
    profile: str = "tdl-a"  # one of ECHO_PROFILES
    delay_spread_s: float = 50e-9  # rms
    moving_share: float = 0.0  # of the power
    speed_m_s: float = 1.0

    def __post_init__(self) -> None:
        if self.profile not in ECHO_PROFILES:
            raise InputError(f"profile {self.profile!r} is not one of {', '.join(ECHO_PROFILES)}")
        if not 0 <= self.moving_share <= 1:
            raise InputError(f"moving_share must be from 0 to 1, got {self.moving_share}")
        for name in "delay_spread_s", "speed_m_s":
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be finite and at least 0, got {getattr(self, name)}")

    @property
    def moves(self) -> bool:
        return self.moving_share > 0 and self.speed_m_s > 0

    def doppler_hz(self, carrier_hz: float) -> float:
        return self.speed_m_s * carrier_hz / SPEED_OF_LIGHT_M_S

    def taps(self) -> tuple[FloatArray, FloatArray]:
        """Delays in seconds, and powers that add up to 1."""
        table = TAP_TABLES[self.profile]
        delays, powers = np.array(table.delays, float), 10 ** (np.array(table.powers_db) / 10)
        powers /= powers.sum()
        spread = np.sqrt(powers @ (delays - powers @ delays) ** 2)
        return delays * (self.delay_spread_s / spread), powers

    def paths(self, devices: int, seed: int, rate_hz: float, carrier_hz: float) -> Paths:
        """Links of mean gain 1. A link does not depend on how many others there are."""
        delays_s, powers = self.taps()
        delays = delays_s * rate_hz
        share = self.moving_share if self.moves else 0.0
        rngs = [generator(seed, Stream.ECHOES, device) for device in range(devices)]
        fixed = np.array([complex_normal(rng, powers.size) for rng in rngs], np.complex128)
        if TAP_TABLES[self.profile].line_of_sight:
            fixed[:, 0] /= np.abs(fixed[:, 0])
        fixed *= np.sqrt(powers)
        frequencies, weights = band_quadrature(delays)
        magnitudes = np.abs(fixed @ delay_response(delays, frequencies))
        level = np.sqrt((1 - share) / (magnitudes**2 @ weights))
        fixed *= level[:, None]
        peaks = level * magnitudes.max(axis=1) + math.sqrt(RAYLEIGH_PEAK_GAIN * share)
        each, unit = np.tile(delays, (devices, 1)), np.ones(devices)
        if not share:
            return Paths(each, lambda knot: fixed, None, 0.0, unit, peaks)
        modes = math.sqrt(share) * _modes(delays, powers)
        jakes = _Jakes(rngs, len(modes))
        step_samples = rate_hz / (_KNOTS_PER_PERIOD * self.doppler_hz(carrier_hz))
        knots = lru_cache(64)(lambda knot: fixed + jakes.knot(knot) @ modes)
        return Paths(each, knots, step_samples, 0.0, unit, peaks)


ECHO_MODELS = {
    "room": Echoes(),
    "office": Echoes(moving_share=10**-1.5),
    "walking": Echoes(moving_share=1.0),
}


def _modes(delays_samples: FloatArray, powers: FloatArray) -> ComplexArray:
    """[R, L]: the few mixtures of taps that the sample rate can tell apart.

    To fade each of them on its own gives the same statistics as to fade every tap.
    """
    steering = np.sqrt(powers)[:, None] * delay_response(delays_samples, DESIGN_FREQUENCIES)
    mixtures, strengths, _ = np.linalg.svd(steering, full_matrices=False)
    kept = mixtures[:, strengths**2 > _NEGLIGIBLE_POWER * DESIGN_FREQUENCIES.size].conj().T
    # A singular vector's phase is the library's choice, and the channel node may have another.
    reference = kept @ (np.sqrt(powers) * np.exp(1j * np.arange(powers.size)))
    return kept * (np.abs(reference) / reference)[:, None] * np.sqrt(powers)


class _Jakes:
    """Independent unit-power processes [K, R]: equal waves from evenly spaced directions.

    Each wave has an opposite one, so a single run's autocorrelation is real. Each process has its
    own turn of the directions, so no two share a frequency.
    """

    def __init__(self, rngs: list[np.random.Generator], count: int) -> None:
        # Near 0 and 1/2 of the spacing, mirrored directions would have one frequency.
        turns = np.array([rng.uniform(0.05, 0.45, (count, 1)) for rng in rngs])
        self._phases = np.array([rng.uniform(size=(count, _SINUSOIDS)) for rng in rngs])
        directions = 2 * np.pi * (np.arange(_SINUSOIDS) + turns) / _SINUSOIDS
        self._cycles_per_knot = np.cos(directions) / _KNOTS_PER_PERIOD
        amplitudes = 1 / (math.sqrt(_SINUSOIDS) * spline_response(self._cycles_per_knot))
        self._amplitudes = amplitudes.astype(np.float32)

    def knot(self, knot: int) -> ComplexArray:
        waves = phasor(self._phases + self._cycles_per_knot * knot)
        return (waves * self._amplitudes).sum(axis=-1)
