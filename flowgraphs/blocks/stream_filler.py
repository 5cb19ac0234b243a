"""Turns timed bursts into the endless, counted stream that a HackRF needs."""

from __future__ import annotations

from collections import deque

import numpy as np

from .base import Block, Gatherer, OnError
from .modulator import Burst


class StreamFiller(Block):
    """Each burst leaves at its own sample count, with zeros between.

    A real radio paces an `endless` stream by taking it. A virtual one cannot, so it gets the
    zeros only up to the end of each burst.
    """

    def __init__(self, on_error: OnError, endless: bool) -> None:
        super().__init__(on_error, inputs=1, outputs=1)
        self.bursts: Gatherer[Burst] = Gatherer()
        self.origin_samples = 0  # the time of the stream's first sample
        self._endless = endless
        self._written = 0
        self._waiting: deque[tuple[Burst, np.ndarray]] = deque()

    @property
    def position_samples(self) -> int:
        """The time of the next sample to leave."""
        return self.origin_samples + self._written

    def set_position(self, time_samples: int) -> None:
        self.origin_samples = time_samples - self._written

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._endless or self._waiting or self.outbox else 1]

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._waiting.extend(self.bursts.feed(inputs[0]))
        self.consume(0, inputs[0].size)
        if not self.outbox:
            self._queue_next(outputs[0].size)
        written = self.outbox.drain(outputs[0])
        self._written += written
        return written

    def _queue_next(self, room: int) -> None:
        if not self._waiting:
            self.outbox.put_zeros(room if self._endless else 0)
            return
        gap = self._waiting[0][0].start_samples - self.position_samples
        if gap > 0:
            self.outbox.put_zeros(min(gap, room))
            return
        burst, samples = self._waiting.popleft()
        if gap == 0:
            self.outbox.put(samples)
        burst.finish("late" if gap else None)
