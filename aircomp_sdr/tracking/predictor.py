"""Each link at any moment, past or to come, from its own pilots."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..modem.sounding import Sounding
from . import spectrum
from .echoes import EchoBasis

# Which pilots are used, counted back from the newest: all of the latest, and ever fewer before.
_AGES = np.cumsum([0] + [1] * 11 + [2] * 5 + [4] * 4 + [8] * 3 + [16] * 2)
# One frame's last pilot and the next one's first are as good as one of twice the length.
_TWINS_WITHIN_S = 0.0025
_WINDOWS_KEPT = 24
_KEEP_EVERY_PILOTS = 24, 96  # at first, and once all are kept
_FIRST_FIT_STEPS = 25
# A pilot this far from its forecast is a dropped burst or a jump, and no fading.
_OUTLIER_OVER_VARIANCE, _OUTLIER_OVER_POWER = 60.0, 0.1
_OUTLIERS_FOR_A_JUMP = 3


@dataclass
class _Pilot:
    time_samples: float
    gain: ComplexArray  # [K, points]
    error_var: FloatArray  # [K]; infinite for a link whose pilot does not count
    merged: bool = False

    def merged_with(self, later: _Pilot, cycles_per_sample: FloatArray) -> _Pilot:
        half_samples = (later.time_samples - self.time_samples) / 2
        turn = np.exp(2j * np.pi * cycles_per_sample * half_samples)
        total = np.maximum(1 / self.error_var + 1 / later.error_var, 1e-300)
        gain = self.gain * (turn / self.error_var / total)[:, None]
        gain += later.gain * (turn.conj() / later.error_var / total)[:, None]
        error_var = np.where(total > 1e-300, 1 / total, np.inf)
        return _Pilot(self.time_samples + half_samples, gain, error_var, merged=True)


class _Kept(NamedTuple):
    kernels: FloatArray
    gains: ComplexArray  # [K, M, points], with the frequency offsets taken out
    noise_var: FloatArray


class _Posterior(NamedTuple):
    basis_version: int
    newest_samples: float
    cycles_per_sample: FloatArray
    times_s: FloatArray
    precision: FloatArray  # [K, R, M, M]
    whitened: ComplexArray  # [K, R, M]


class Predictor:
    """Wiener filtering of each shape's coefficient, under the spectrum learned for it."""

    def __init__(self, basis: EchoBasis, rate_hz: float) -> None:
        self._basis = basis
        self._rate_hz = rate_hz
        self._pilots: deque[_Pilot] = deque(maxlen=int(_AGES[-1]) + 1)
        self._kept: deque[_Kept] = deque(maxlen=_WINDOWS_KEPT)
        self._since_kept = 0
        self._weights: FloatArray | None = None
        self._posterior: _Posterior | None = None
        self._outliers_in_a_row = np.zeros(len(basis.power), int)

    @property
    def trained(self) -> bool:
        return self._weights is not None

    @property
    def has_pilots(self) -> bool:
        return bool(self._pilots)

    def pilots_since(self, time_samples: float) -> int:
        return sum(pilot.time_samples >= time_samples for pilot in self._pilots)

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
                for pilot in self._pilots:
                    pilot.error_var[jumped] = np.inf
                outliers[:, jumped] = self._outliers_in_a_row[jumped] = 0
            usable = active & ~outlying
            self._basis.take(sounding, usable)
            pilot = _Pilot(
                sounding.time_samples, sounding.gain, np.where(usable, sounding.error_var, np.inf)
            )
            if self._has_twin(pilot):
                pilot = self._pilots.pop().merged_with(pilot, cycles_per_sample)
            self._pilots.append(pilot)
        self._posterior = None
        self._since_kept += len(soundings)
        if self._since_kept >= _KEEP_EVERY_PILOTS[len(self._kept) == _WINDOWS_KEPT]:
            self._since_kept = 0
            self._kept.append(self._latest(cycles_per_sample)[1])
            if self.trained:
                self._refit()

    def train(self, cycles_per_sample: FloatArray, between_steps: Callable[[], None]) -> None:
        """Learn the spectra from all pilots so far. From then on they are followed."""
        if self._pilots:
            self._kept.append(self._latest(cycles_per_sample)[1])
            self._basis.refresh()
            self._weights = None
            for _ in range(_FIRST_FIT_STEPS):
                self._refit()
                between_steps()

    def retract(self, start_samples: float, end_samples: float) -> None:
        """The pilots of this stretch were spoilt."""
        margin_samples = _TWINS_WITHIN_S * self._rate_hz / 2
        for pilot in self._pilots:
            if start_samples - margin_samples <= pilot.time_samples < end_samples + margin_samples:
                pilot.error_var[:] = np.inf
        self._posterior = None

    def forget(self) -> None:
        """No phase has survived. What was learned of the speed of change still holds."""
        self._pilots.clear()
        self._posterior = None

    def at(
        self, times_samples: FloatArray, cycles_per_sample: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        """The gains [N, K, carriers] at times [N], and their error variances [N, K]."""
        return self._basis.expand(*self._coefficients(times_samples, cycles_per_sample))

    def _has_twin(self, pilot: _Pilot) -> bool:
        if not self._pilots or self._pilots[-1].merged:
            return False
        return pilot.time_samples - self._pilots[-1].time_samples < _TWINS_WITHIN_S * self._rate_hz

    def _coefficients(
        self, times_samples: FloatArray, cycles_per_sample: FloatArray
    ) -> tuple[ComplexArray, FloatArray]:
        posterior, weights = self._solved(cycles_per_sample), self._fitted_weights()
        ahead_samples = times_samples - posterior.newest_samples
        kernels = spectrum.kernels_between(ahead_samples / self._rate_hz, posterior.times_s)
        across = (weights @ kernels).reshape(*weights.shape[:2], len(times_samples), -1)
        mean = np.einsum("krnm,krm->knr", across, posterior.whitened)
        explained = np.einsum("krnm,krnm->knr", across @ posterior.precision, across)
        turn = np.exp(2j * np.pi * posterior.cycles_per_sample[:, None] * ahead_samples)
        return mean * turn[:, :, None], np.maximum(weights.sum(axis=2)[:, None] - explained, 0)

    def _solved(self, cycles_per_sample: FloatArray) -> _Posterior:
        if self._posterior is None or self._posterior.basis_version != self._basis.version:
            times_s, kept = self._latest(cycles_per_sample)
            window = self._window(kept)
            precision = spectrum.precision(self._fitted_weights(), window)
            self._posterior = _Posterior(
                self._basis.version,
                self._pilots[-1].time_samples,
                cycles_per_sample.copy(),
                times_s,
                precision,
                np.einsum("krmn,knr->krm", precision, window.values),
            )
        return self._posterior

    def _latest(self, cycles_per_sample: FloatArray) -> tuple[FloatArray, _Kept]:
        pilots = [self._pilots[-1 - age] for age in _AGES.tolist() if age < len(self._pilots)]
        ago_samples = np.array([pilot.time_samples for pilot in pilots])
        ago_samples -= ago_samples[0]
        gains = np.array([pilot.gain for pilot in pilots]).transpose(1, 0, 2)
        noise_var = np.array([pilot.error_var for pilot in pilots]).T
        back = np.exp(-2j * np.pi * cycles_per_sample[:, None] * ago_samples) * (noise_var < np.inf)
        times_s = ago_samples / self._rate_hz
        kernels = spectrum.kernels_between(times_s, times_s)
        return times_s, _Kept(kernels, gains * back[:, :, None], noise_var)

    def _window(self, kept: _Kept) -> spectrum.Window:
        return spectrum.Window(kept.kernels, self._basis.project(kept.gains), kept.noise_var)

    def _fitted_weights(self) -> FloatArray:
        """A shape that is new starts out changing as the weakest known one does."""
        power = self._basis.power
        if self._weights is None:
            return spectrum.first_weights(power)
        if (known := self._weights.shape[1]) < power.shape[1]:
            last = self._weights[:, -1:] / self._weights[:, -1:].sum(axis=2, keepdims=True)
            self._weights = np.concatenate([self._weights, last * power[:, known:, None]], axis=1)
        return self._weights[:, : power.shape[1]]

    def _refit(self) -> None:
        windows = [self._window(kept) for kept in self._kept]
        self._weights, self._posterior = spectrum.refit(self._fitted_weights(), windows), None

    def _outliers(self, soundings: list[Sounding], cycles_per_sample: FloatArray) -> BoolArray:
        """[N, K]."""
        gains = np.array([sounding.gain for sounding in soundings]).transpose(1, 0, 2)
        if not self.trained or not self._pilots:
            return np.zeros(gains.shape[1::-1], bool)
        times_samples = np.array([sounding.time_samples for sounding in soundings])
        mean, variance = self._coefficients(times_samples, cycles_per_sample)
        miss = (np.abs(self._basis.project(gains) - mean) ** 2).sum(axis=2)
        allowed = _OUTLIER_OVER_VARIANCE * (variance.sum(axis=2) + soundings[0].error_var[:, None])
        return (miss > np.maximum(allowed, _OUTLIER_OVER_POWER * self._basis.power[:, :1])).T
