"""One stretch of each slot, so that a plot shows data without the silence and pilots around it."""

from __future__ import annotations

import sys

import numpy as np

from ..blocks.base import Block
from ..blocks.tags import SLOT


class SlotView(Block):
    """Passes `length` symbols of each slot, `skip` after its start, with the slot's tag.

    A slot too short for that gives nothing. With `normalise`, each stretch has unit mean power.
    """

    def __init__(self, skip: int, length: int, normalise: bool = True) -> None:
        super().__init__(lambda cause: print(cause, file=sys.stderr), inputs=1, outputs=1)
        self._skip, self._length, self._normalise = skip, length, normalise
        self._slot: object = None  # the tag's value, while a stretch is being gathered
        self._gathered = np.empty(0, np.complex64)

    def take(self, samples: np.ndarray) -> None:
        done = 0
        for at, slot in self.tags_in(samples, SLOT):
            self._gather(samples[done:at])
            done = at
            self._slot, self._gathered = slot, self._gathered[:0]
        self._gather(samples[done:])

    def _gather(self, samples: np.ndarray) -> None:
        if self._slot is None:
            return
        self._gathered = np.concatenate([self._gathered, samples])
        stretch = self._gathered[self._skip : self._skip + self._length]
        if stretch.size == self._length:
            rms = np.sqrt(np.mean(np.abs(stretch) ** 2)) if self._normalise else 0
            self.outbox.put(stretch / (rms or 1), [(SLOT, self._slot)])
            self._slot = None
