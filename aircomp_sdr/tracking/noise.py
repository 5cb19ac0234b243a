"""The noise floor, and the stretches of a frame in which somebody else was on the air.

Both come from where nothing was sent: the silence, a pilot's unused codes and OFDM's empty bins.
"""

from __future__ import annotations

import bisect
import statistics
from collections import deque

from ..modem.waveform import Residual

_MEMORY = 64
# Our own signal spills this much into the empty places, by distortion and by Doppler.
_SPILL = 1e-3
# A converter that clips spills more, but an interferer strong enough to clip it still stands out.
_SPILL_WHEN_CLIPPED = 0.15


def _margin(count: float) -> float:
    """The mean power of this many noise symbols passes this ratio about once in 10^8 times."""
    return max(1 + 7 / count**0.5 + 14 / count, 2.0)


class Floor:
    """The usual level of a measured power, which bursts in under half of them do not move."""

    def __init__(self) -> None:
        self.level = 0.0
        self._powers: deque[float] = deque(maxlen=_MEMORY)

    def take(self, power: float, count: int) -> None:
        """`power` is the mean over `count` symbols."""
        # A converter whose step hides the noise returns exact zeros.
        self._powers.append(max(power, 1e-30))
        ordered = sorted(self._powers)
        limit = _margin(count) * ordered[(len(ordered) - 1) // 2]
        usual = ordered[: bisect.bisect_right(ordered, limit)]
        self.level = sum(usual) / len(usual)

    def rescale(self, factor: float) -> None:
        self._powers = deque((power * factor for power in self._powers), _MEMORY)
        self.level *= factor


class NoiseMonitor:
    def __init__(self) -> None:
        self.silence, self.pilots, self.data = Floor(), Floor(), Floor()

    @property
    def noise_var(self) -> float:
        return self.silence.level

    @property
    def pilot_noise_var(self) -> float:
        """With the distortion that the pilots bring along, once that stands out."""
        return max(self.silence.level, self.pilots.level / 1.1)

    def rescale(self, factor: float) -> None:
        for floor in self.silence, self.pilots, self.data:
            floor.rescale(factor)

    def judge(
        self, pilots: list[Residual], data: Residual | None, signal_var: float, clipped: bool
    ) -> list[bool]:
        """Whether each of a frame's pilots, and then its data, was disturbed.

        Where the data leaves no room to tell, its first pilot speaks for it.
        """
        spill = signal_var * (_SPILL_WHEN_CLIPPED if clipped else _SPILL)
        hit = []
        for pilot in pilots:
            if pilot.symbols:
                self.pilots.take(float(pilot.power[0]), pilot.symbols)
            hit.append(bool(pilot.symbols) and self._high(pilot, spill))
        if data is None:
            return [*hit, hit[0]]
        data_hit = self._high(data, spill)
        # Early in a run, a few hit frames would be most of those known, and pass for usual.
        if not any(hit):
            self.data.take(statistics.median(data.power.tolist()), data.symbols * data.power.size)
        return [*hit, data_hit]

    def _high(self, residual: Residual, spill: float) -> bool:
        usual = max(self.silence.level, self.pilots.level, self.data.level)
        power, count = residual
        return bool(
            power.max() > _margin(count) * usual + spill
            or power.mean() > _margin(count * power.size) * usual + spill
        )
