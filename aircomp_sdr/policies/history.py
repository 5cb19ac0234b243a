"""What each device's own soundings say about the distribution of its gain."""

from __future__ import annotations

import numpy as np

from ..arrays import BoolArray, FloatArray

_WINDOW = 2048  # soundings kept for each device
_CHANGE_SPANS = (32, 128, 512)  # recent stretches that are tested against all before them
_CHANGE_SIGMAS = 5.0  # each link is tested at every refit, so false alarms must be very rare
_LEAST_SPREAD = 0.02  # of |h| about its mean, so that a still channel raises no alarms
_BANDWIDTH = 2.0  # times Scott's rule, whose kernel in a plane has n^(-1/3) of the variance


class GainHistory:
    """A sliding window of gains. No device's statistics depend on another's soundings.

    A gain of 0 means that the device is down, which says nothing about its channel.
    """

    def __init__(self, devices: int) -> None:
        self._gains = np.zeros((_WINDOW, devices))
        self._counts = np.zeros(devices, dtype=np.int64)
        self._columns = np.arange(devices)
        self._rng = np.random.default_rng(0)

    @property
    def heard(self) -> BoolArray:
        """Which devices [K] have been sounded at all."""
        return self._counts > 0

    @property
    def size(self) -> int:
        return int(self._counts.max())

    def add(self, gain: FloatArray) -> None:
        live = gain > 0
        self._gains[self._counts[live] % _WINDOW, live] = gain[live]
        self._counts += live

    def mean_square(self) -> FloatArray:
        """E|h|², [K]."""
        return np.einsum("nk,nk->k", self._gains, self._gains) / self._sizes()

    def follow_changes(self) -> BoolArray:
        """Where a link's level has moved, rescale its older gains to match; say which had.

        Rescaling keeps what is known about the depth of the fades, which takes long to learn.
        """
        sizes = self._sizes()
        total, spread = self._gains.sum(axis=0), self._spread()
        ages = np.arange(_CHANGE_SPANS[-1])[:, None]
        newest_first = (self._counts - 1 - ages) % _WINDOW
        running = self._gains[newest_first, self._columns].cumsum(axis=0)
        changed = np.zeros(len(sizes), dtype=bool)
        for span in _CHANGE_SPANS:
            for device in np.flatnonzero((sizes >= 2 * span) & ~changed):
                recent, older = running[span - 1, device], sizes[device] - span
                earlier = max(total[device] - recent, 1e-9 * recent)
                ratio = recent / span * older / earlier  # of the two stretches' mean gains
                deviation = max(spread[device], _LEAST_SPREAD) * (1 / span + 1 / older) ** 0.5
                if abs(np.log(ratio)) > _CHANGE_SIGMAS * deviation:
                    self._gains[:, device] *= ratio
                    self._gains[newest_first[:span, device], device] /= ratio
                    changed[device] = True
        return changed

    def draw_squared(self, count: int) -> FloatArray:
        """|h|² [count, K] from a kernel density estimate in the complex plane.

        Rare deep fades take most of the power, and a few hundred soundings hold almost none.
        The kernel fills them in. It leaves Rayleigh fading and a constant gain as they are.
        """
        sizes, mean_square = self._sizes(), self.mean_square()
        positions = (np.arange(count) + self._rng.random())[:, None] / count
        gains = self._gains[(positions * sizes).astype(np.intp), self._columns]
        variance = np.maximum(mean_square - (self._gains.sum(axis=0) / sizes) ** 2, 0)
        kernel = _BANDWIDTH * sizes ** (-1 / 3) * variance
        jitter = self._rng.standard_normal((2, *gains.shape), np.float32) * np.sqrt(kernel / 2)
        keep_power = mean_square / np.where(self.heard, mean_square + kernel, 1.0)
        return ((gains + jitter[0]) ** 2 + jitter[1] ** 2) * keep_power

    def _sizes(self) -> FloatArray:
        return np.clip(self._counts, 1, _WINDOW).astype(float)

    def _spread(self) -> FloatArray:
        """The standard deviation of |h| over its mean."""
        mean = np.where(self.heard, self._gains.sum(axis=0) / self._sizes(), 1.0)
        return np.sqrt(np.maximum(self.mean_square() / mean**2 - 1, 0))
