"""Telling a free oscillator's phase from fading.

Fading moves a gain in all directions, and an oscillator only turns it. Taken for fading, its wander
would make the forecast's size swing. So on a free clock, a steady link's phase is a series of its
own, and its shapes are followed with that phase taken out. A link that fades deeply has no phase
to speak of near its nulls, and is followed as a whole.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from .echoes import EchoBasis
from .history import Stretch
from .spectrum import Window, first_weights

# Of a link's size over its mean: it is steady below the first, and fading above the second. A
# Rayleigh link's is 0.52.
_STEADY_VARIATION, _FADING_VARIATION = 0.25, 0.33
# In an office the size varies by 0.12, and the noise of pilots at 10 dB gives about 0.01.
_ONE_SIZE_VARIATION = 0.02
# Up to this phase variance, in rad², a forecast of the full size still beats a forecast of 0.
_SURE_RAD2 = 1.0


class Oscillators:
    """Between the shapes' coefficients and the series that are predicted.

    With any free clock, the phase is one more series, ahead of the others. It and the size are
    real, so both are scaled until their noise is that of a complex coefficient.
    """

    def __init__(self, basis: EchoBasis, free_clocks: BoolArray) -> None:
        self._basis, self._free_clocks, self._any_free = basis, free_clocks, free_clocks.any()
        self._apart = free_clocks.copy()  # the links whose phase is followed apart
        self._variation = np.zeros(free_clocks.size)  # of each link's size, over its mean

    @property
    def series_power(self) -> FloatArray:
        power = self._basis.power
        return np.hstack([power[:, :1], power]) if self._any_free else power

    def first_weights(self) -> FloatArray:
        """Fading moves a link's size as much as its phase, so a link of one size only wanders."""
        wanders = np.zeros(self.series_power.shape, bool)
        wanders[:, 0] = self._any_free | (self._variation < _ONE_SIZE_VARIATION)
        return first_weights(self.series_power, wanders)

    def choose(self, stretches: Iterable[Stretch]) -> BoolArray:
        """Find which links are steady, and return those that have changed sides."""
        sizes = np.hstack([np.abs(self._basis.project(s.gains)[:, :, 0]) for s in stretches])
        counts = np.maximum(np.count_nonzero(sizes, axis=1), 1)
        mean, mean_square = sizes.sum(axis=1) / counts, (sizes**2).sum(axis=1) / counts
        self._variation = np.sqrt(np.maximum(mean_square / np.maximum(mean**2, 1e-300) - 1, 0))
        before = self._apart
        most = np.where(before, _FADING_VARIATION, _STEADY_VARIATION)
        self._apart = self._free_clocks & (self._variation <= most)
        return self._apart != before

    def split(self, stretch: Stretch) -> tuple[Window, FloatArray]:
        """Also returns the phase [K] that the phase series is counted from."""
        series, counts = self._basis.project(stretch.gains), stretch.noise_var < np.inf
        anchor_rad = np.zeros(len(series))
        if self._any_free:
            # The history has counted the whole turns, and the strongest shape gives the rest.
            rest = series[:, :, 0] * np.exp(-1j * stretch.phases_rad)
            usual = np.exp(1j * np.angle(rest.sum(axis=1, keepdims=True)))
            phase_rad = stretch.phases_rad + np.angle(usual) + np.angle(rest * usual.conj())
            phase_rad *= self._apart[:, None]
            anchor_rad = phase_rad[np.arange(len(series)), counts.argmax(axis=1)]
            series = series * np.exp(-1j * phase_rad)[:, :, None]
            series[self._apart, :, 0] *= 2**0.5
            turned = (phase_rad - anchor_rad[:, None]) * counts * self._phase_scale
            series = np.concatenate([turned[:, :, None], series], axis=2)
        return Window(stretch.kernels, series, stretch.noise_var), anchor_rad

    def join(
        self, mean: ComplexArray, variance: FloatArray, anchor_rad: FloatArray
    ) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """From the series to the coefficients, both [K, N, R], and the phase variance [K, N]."""
        if not self._any_free:
            return mean, variance, np.zeros(mean.shape[:2])
        apart, scale = self._apart, self._phase_scale
        phase_rad = (anchor_rad[:, None] + mean[:, :, 0].real / scale) * apart[:, None]
        phase_rad2 = variance[:, :, 0] / scale**2 * apart[:, None]
        mean, variance = mean[:, :, 1:].copy(), variance[:, :, 1:].copy()
        mean[apart, :, 0] /= 2**0.5
        variance[apart, :, 0] /= 2
        kept = np.exp(-np.maximum(phase_rad2 - _SURE_RAD2, 0) / 2)
        across = np.abs(mean[:, :, 0]) ** 2 * (1 + kept**2 - 2 * kept * np.exp(-phase_rad2 / 2))
        phase_var = np.maximum(across - variance[:, :, 0], 0)
        variance[:, :, 0] += across
        return mean * (kept * np.exp(1j * phase_rad))[:, :, None], variance, phase_var

    @property
    def _phase_scale(self) -> FloatArray:
        return np.sqrt(2 * self._basis.power[:, :1])
