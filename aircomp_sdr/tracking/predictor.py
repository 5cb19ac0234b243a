"""Each link at any moment, past or to come, from its own pilots."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..modem.sounding import Sounding
from . import spectrum
from .echoes import EchoBasis
from .history import PilotHistory, Stretch
from .oscillators import Oscillators

_WINDOWS_KEPT = 24  # the stretches of pilots that a spectrum is fitted to
_KEEP_EVERY_PILOTS = 24, 96  # at first, and once all are kept
# The first fit stops early: taken to its end, it learns the chance in a few seconds of pilots.
_FIRST_FIT_STEPS, _REFIT_STEPS = 8, 6
# A pilot this far from its forecast is a dropped burst or a jump, and no fading.
_OUTLIER_OVER_VARIANCE, _OUTLIER_OVER_POWER = 60.0, 0.1
_OUTLIERS_FOR_A_JUMP = 3  # in a row; fewer may be dropped bursts


class _Posterior(NamedTuple):
    basis_version: int
    newest_samples: float
    cycles_per_sample: FloatArray
    times_s: FloatArray
    anchor_rad: FloatArray  # see `Oscillators.split`
    precision: FloatArray  # [K, R, M, M]
    whitened: ComplexArray  # [K, R, M]


class Predictor:
    """Wiener filtering of each shape's coefficient, under the spectrum learned for it."""

    def __init__(self, basis: EchoBasis, rate_hz: float, free_clocks: BoolArray) -> None:
        self._basis, self._rate_hz = basis, rate_hz
        self.pilots = PilotHistory(rate_hz, bool(free_clocks.any()))
        self._oscillators = Oscillators(basis, free_clocks)
        self._kept: deque[Stretch] = deque(maxlen=_WINDOWS_KEPT)
        self._since_kept = 0
        self._weights: FloatArray | None = None
        self._posterior: _Posterior | None = None
        self._outliers_in_a_row = np.zeros(len(basis.power), int)

    @property
    def trained(self) -> bool:
        return self._weights is not None

    def take(
        self, soundings: list[Sounding], active: BoolArray, cycles_per_sample: FloatArray
    ) -> None:
        """One frame's pilots."""
        if not soundings:
            return
        outliers = self._outliers(soundings, cycles_per_sample)
        for sounding, outlying in zip(soundings, outliers, strict=True):
            self._outliers_in_a_row = (self._outliers_in_a_row + 1) * (active & outlying)
            if (jumped := self._outliers_in_a_row >= _OUTLIERS_FOR_A_JUMP).any():
                # The outliers were these links' new state; the pilots before are stale.
                self.pilots.disown(jumped)
                outliers[:, jumped] = self._outliers_in_a_row[jumped] = 0
            self._basis.take(sounding, active & ~outlying)
            self.pilots.add(sounding, active & ~outlying, cycles_per_sample)
        self._posterior = None
        self._since_kept += len(soundings)
        if self._since_kept >= _KEEP_EVERY_PILOTS[len(self._kept) == _WINDOWS_KEPT]:
            self._since_kept = 0
            self._kept.append(self.pilots.stretch(cycles_per_sample))
            if self.trained:
                self._refit()

    def train(
        self, cycles_per_sample: FloatArray, lead_samples: int, between_steps: Callable[[], None]
    ) -> None:
        """Learn the spectra from all pilots so far. From then on they are followed."""
        self.pilots.lead_samples = lead_samples
        if self.pilots:
            self._kept.append(self.pilots.stretch(cycles_per_sample))
            self._basis.refresh()
            self._weights = None
            for _ in range(_FIRST_FIT_STEPS):
                self._refit()
                between_steps()

    def retract(self, start_samples: float, end_samples: float) -> None:
        """The pilots of this stretch were spoilt."""
        self.pilots.retract(start_samples, end_samples)
        self._posterior = None

    def forget(self) -> None:
        """No phase has survived. What was learned of the speed of change still holds."""
        self.pilots.clear()
        self._posterior = None

    def at(
        self, times_samples: FloatArray, cycles_per_sample: FloatArray
    ) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """The gains [N, K, carriers] at times [N], with their error and phase variances [N, K]."""
        mean, variance, phase_var = self._coefficients(times_samples, cycles_per_sample)
        return *self._basis.expand(mean, variance), phase_var.T * self._basis.shape_power[:, 0]

    def _coefficients(
        self, times_samples: FloatArray, cycles_per_sample: FloatArray
    ) -> tuple[ComplexArray, FloatArray, FloatArray]:
        posterior, weights = self._solved(cycles_per_sample), self._fitted_weights()
        ahead_samples = times_samples - posterior.newest_samples
        kernels = spectrum.kernels_between(ahead_samples / self._rate_hz, posterior.times_s)
        across = (weights @ kernels).reshape(*weights.shape[:2], len(times_samples), -1)
        mean = np.einsum("krnm,krm->knr", across, posterior.whitened)
        explained = np.einsum("krnm,krnm->knr", across @ posterior.precision, across)
        variance = np.maximum(weights.sum(axis=2)[:, None] - explained, 0)
        mean, variance, phase_var = self._oscillators.join(mean, variance, posterior.anchor_rad)
        turn = np.exp(2j * np.pi * posterior.cycles_per_sample[:, None] * ahead_samples)
        return mean * turn[:, :, None], variance, phase_var

    def _solved(self, cycles_per_sample: FloatArray) -> _Posterior:
        if self._posterior is None or self._posterior.basis_version != self._basis.version:
            stretch = self.pilots.stretch(cycles_per_sample)
            window, anchor_rad = self._oscillators.split(stretch)
            precision = spectrum.precision(self._fitted_weights(), window)
            self._posterior = _Posterior(
                self._basis.version,
                stretch.newest_samples,
                cycles_per_sample.copy(),
                stretch.times_s,
                anchor_rad,
                precision,
                np.einsum("krmn,knr->krm", precision, window.values),
            )
        return self._posterior

    def _fitted_weights(self) -> FloatArray:
        """A shape that is new starts out changing as the weakest known one does."""
        power = self._oscillators.series_power
        if self._weights is None:
            return self._oscillators.first_weights()
        if (known := self._weights.shape[1]) < power.shape[1]:
            last = self._weights[:, -1:] / self._weights[:, -1:].sum(axis=2, keepdims=True)
            self._weights = np.concatenate([self._weights, last * power[:, known:, None]], axis=1)
        return self._weights[:, : power.shape[1]]

    def _refit(self) -> None:
        changed = self._oscillators.choose(self._kept)
        weights, steps = self._fitted_weights(), 1
        if changed.any() and self.trained:
            first = self._oscillators.first_weights()
            weights, steps = np.where(changed[:, None, None], first, weights), _REFIT_STEPS
        windows = [self._oscillators.split(stretch)[0] for stretch in self._kept]
        for _ in range(steps):
            weights = spectrum.refit(weights, windows)
            weights = spectrum.pooled(weights, self.pilots.lead_samples / self._rate_hz)
        self._weights, self._posterior = weights, None

    def _outliers(self, soundings: list[Sounding], cycles_per_sample: FloatArray) -> BoolArray:
        """[N, K]."""
        gains = np.array([sounding.gain for sounding in soundings]).transpose(1, 0, 2)
        if not self.trained or not self.pilots:
            return np.zeros(gains.shape[1::-1], bool)
        times_samples = np.array([sounding.time_samples for sounding in soundings])
        mean, variance, _ = self._coefficients(times_samples, cycles_per_sample)
        miss = (np.abs(self._basis.project(gains) - mean) ** 2).sum(axis=2)
        allowed = _OUTLIER_OVER_VARIANCE * (variance.sum(axis=2) + soundings[0].error_var[:, None])
        return (miss > np.maximum(allowed, _OUTLIER_OVER_POWER * self._basis.power[:, :1])).T
