"""Whether the channel moves, and how many slots it takes to show a new state."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray

_STILL_WITHIN = 0.05  # of a link's rms gain
_NOISE_ALLOWANCE = 16.0  # four times an estimate's rms error is still no motion
# Estimates that are worse than this vary as a channel does, and are treated so.
_WORST_ERROR_SHARE = 0.01
# In soundings. The spread shows only over many fades, and the step from one to the next at once.
_LEVEL_MEMORY, _STEP_MEMORY = 500, 32
_LONGEST_STRIDE = 64  # however slow the channel, the history goes on growing


class Motion:
    """A gain of 0 means that the device is down, which is no motion."""

    def __init__(self) -> None:
        self.moves = False
        self.seen = 0
        self.mean: FloatArray = np.zeros((0, 1))  # [K, carriers]
        self._last: FloatArray = self.mean
        self._counts = np.zeros(0)
        self._spread = self._step = 0.0
        self._moving_for = self._since_news = 0

    def take(self, gain: FloatArray, error_var: FloatArray) -> bool:
        """True if the sounding is news: the channel has had time to change since the last such."""
        if not self.seen:
            self.mean, self._last, self._counts = gain.copy(), gain, np.zeros(len(gain))
        self.seen += 1
        live = gain.any(axis=1)
        known = live & (self._counts > 0)
        deviation = np.mean((gain - self.mean) ** 2, axis=1) * known
        level = np.mean(self.mean**2, axis=1)
        noise_var = _NOISE_ALLOWANCE * np.minimum(error_var, _WORST_ERROR_SHARE * level.max())
        self.moves |= bool((deviation > _STILL_WITHIN**2 * level + noise_var).any())
        step = np.mean((gain - self._last) ** 2, axis=1) @ known
        self._counts = np.minimum(self._counts + live, _LEVEL_MEMORY)
        self.mean += (live / np.maximum(self._counts, 1))[:, None] * (gain - self.mean)
        self._last = gain
        if not self.moves:
            return False
        self._moving_for += 1
        self._spread += (deviation.sum() - self._spread) / min(self._moving_for, _LEVEL_MEMORY)
        self._step += (step - self._step) / min(self._moving_for, _STEP_MEMORY)
        self._since_news += 1
        # Independent draws differ by twice their variance, and smooth change grows with time.
        stride = min((2 * self._spread / max(self._step, 1e-300)) ** 0.5, _LONGEST_STRIDE)
        if self._since_news + 1 <= stride:
            return False
        self._since_news = 0
        return True
