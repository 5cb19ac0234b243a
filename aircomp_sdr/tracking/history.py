"""The recent pilots, and the few of them that a forecast rests on."""

from __future__ import annotations

import bisect
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..modem.sounding import Sounding
from .spectrum import kernels_between

# Which pilots are used, counted back from the newest: all of the latest, and ever fewer before.
_AGES = np.cumsum([0] + [1] * 11 + [2] * 5 + [4] * 4 + [8] * 3 + [16] * 2).tolist()
# And one for each of this many leads, which show the mean for a forecast to fall back to.
_OLDER_LEADS = 10
_MOST_PILOTS = 600  # enough for those leads, at under 60 frames in each
# One frame's last pilot and the next one's first are as good as one of twice the length.
_TWINS_WITHIN_S = 0.0025


@dataclass
class _Pilot:
    time_samples: float
    gain: ComplexArray  # [K, points]
    error_var: FloatArray  # [K]; infinite for a link whose pilot does not count
    phase_rad: FloatArray  # [K], counted on from pilot to pilot, whole turns included
    merged: bool = False

    def merged_with(self, later: _Pilot, cycles_per_sample: FloatArray) -> _Pilot:
        half_samples = (later.time_samples - self.time_samples) / 2
        turn = np.exp(2j * np.pi * cycles_per_sample * half_samples)
        total = np.maximum(1 / self.error_var + 1 / later.error_var, 1e-300)
        gain = self.gain * (turn / self.error_var / total)[:, None]
        gain += later.gain * (turn.conj() / later.error_var / total)[:, None]
        error_var = np.where(total > 1e-300, 1 / total, np.inf)
        phase_rad = (self.phase_rad + later.phase_rad) / 2
        return _Pilot(self.time_samples + half_samples, gain, error_var, phase_rad, merged=True)


class Stretch(NamedTuple):
    """M pilots, the newest first, with the frequency offsets taken out."""

    newest_samples: float
    times_s: FloatArray  # [M], from the newest
    kernels: FloatArray
    gains: ComplexArray  # [K, M, points]; 0 where a pilot does not count
    noise_var: FloatArray  # [K, M]
    phases_rad: FloatArray  # [K, M]


class PilotHistory:
    def __init__(self, rate_hz: float, counts_turns: bool) -> None:
        self.lead_samples = 0
        self._rate_hz, self._counts_turns = rate_hz, counts_turns
        self._pilots: deque[_Pilot] = deque(maxlen=_MOST_PILOTS)
        self._reference: ComplexArray  # each link's last pilot that counted, less its phase

    def __bool__(self) -> bool:
        return bool(self._pilots)

    def since(self, time_samples: float) -> int:
        return len(self._pilots) - self._place_of(time_samples)

    def add(self, sounding: Sounding, usable: BoolArray, cycles_per_sample: FloatArray) -> None:
        error_var = np.where(usable, sounding.error_var, np.inf)
        phase_rad = self._phase_of(sounding, usable, cycles_per_sample)
        pilot = _Pilot(sounding.time_samples, sounding.gain, error_var, phase_rad)
        if self._pilots and not (last := self._pilots[-1]).merged:  # noqa: SIM102
            if pilot.time_samples - last.time_samples < _TWINS_WITHIN_S * self._rate_hz:
                pilot = self._pilots.pop().merged_with(pilot, cycles_per_sample)
        self._pilots.append(pilot)

    def disown(self, links: BoolArray) -> None:
        for pilot in self._pilots:
            pilot.error_var[links] = np.inf

    def retract(self, start_samples: float, end_samples: float) -> None:
        margin_samples = _TWINS_WITHIN_S * self._rate_hz / 2
        ends = start_samples - margin_samples, end_samples + margin_samples
        for place in range(*map(self._place_of, ends)):
            self._pilots[place].error_var[:] = np.inf

    def clear(self) -> None:
        self._pilots.clear()

    def stretch(self, cycles_per_sample: FloatArray) -> Stretch:
        pilots = [self._pilots[place] for place in self._places()]
        newest_samples = pilots[0].time_samples
        ago_samples = np.array([pilot.time_samples for pilot in pilots]) - newest_samples
        gains = np.array([pilot.gain for pilot in pilots]).transpose(1, 0, 2)
        noise_var = np.array([pilot.error_var for pilot in pilots]).T
        offset_rad = 2 * np.pi * cycles_per_sample[:, None] * ago_samples
        gains = gains * (np.exp(-1j * offset_rad) * (noise_var < np.inf))[:, :, None]
        phases_rad = np.array([pilot.phase_rad for pilot in pilots]).T - offset_rad
        times_s = ago_samples / self._rate_hz
        kernels = kernels_between(times_s, times_s)
        return Stretch(newest_samples, times_s, kernels, gains, noise_var, phases_rad)

    def _places(self) -> list[int]:
        newest = len(self._pilots) - 1
        places = [newest - age for age in _AGES if age <= newest]
        for leads in range(1, _OLDER_LEADS + 1):
            time_samples = self._pilots[-1].time_samples - leads * self.lead_samples
            if places[-1] and time_samples <= self._pilots[places[-1] - 1].time_samples:
                places.append(self._place_of(time_samples))
        return places

    def _place_of(self, time_samples: float) -> int:
        return bisect.bisect_left(self._pilots, time_samples, key=lambda pilot: pilot.time_samples)

    def _phase_of(
        self, sounding: Sounding, usable: BoolArray, cycles_per_sample: FloatArray
    ) -> FloatArray:
        if not self._pilots or not self._counts_turns:
            self._reference = sounding.gain
            return np.zeros(len(usable))
        last = self._pilots[-1]
        elapsed_samples = sounding.time_samples - last.time_samples
        phase_rad = last.phase_rad + 2 * np.pi * cycles_per_sample * elapsed_samples
        overlap = np.einsum("kp,kp->k", sounding.gain, self._reference.conj())
        phase_rad += usable * np.angle(overlap * np.exp(-1j * phase_rad))
        turned_back = sounding.gain * np.exp(-1j * phase_rad)[:, None]
        self._reference = np.where(usable[:, None], turned_back, self._reference)
        return phase_rad
