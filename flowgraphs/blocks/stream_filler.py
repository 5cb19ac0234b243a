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
        self._bursts: Gatherer[Burst] = Gatherer()
        self.origin_samples = 0  # the time of the stream's first sample
        self._endless = endless
        self.written_samples = 0
        self._announced = self._cancelled = self._handled = 0  # counts of bursts
        self._waiting: deque[tuple[Burst, np.ndarray]] = deque()

    @property
    def position_samples(self) -> int:
        """The time of the next sample to leave."""
        return self.origin_samples + self.written_samples

    def set_position(self, time_samples: int) -> None:
        self.origin_samples = time_samples - self.written_samples

    def expect(self, burst: Burst) -> None:
        self._announced += 1
        self._bursts.expect(burst, burst.samples)

    def cancel(self) -> None:
        """Drop the bursts that are expected and have not begun to leave."""
        self._cancelled = self._announced

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._endless or self._waiting or self.outbox else 1]

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._waiting.extend(self._bursts.feed(inputs[0]))
        self.consume(0, inputs[0].size)
        written = self._fill(outputs[0])
        # An endless stream fills all of the room, which keeps it in whole driver buffers.
        while self._endless and written < outputs[0].size:
            written += self._fill(outputs[0][written:])
        return written

    def _fill(self, out: np.ndarray) -> int:
        if not self.outbox:
            self._queue_next(out.size)
        written = self.outbox.drain(out)
        self.written_samples += written
        return written

    def _queue_next(self, room: int) -> None:
        if not self._waiting:
            self.outbox.put_zeros(room if self._endless else 0)
            return
        burst, samples = self._waiting[0]
        gap = burst.start_samples - self.position_samples
        cancelled = self._handled < self._cancelled
        if gap > 0 and not cancelled:
            self.outbox.put_zeros(min(gap, room))
            return
        self._waiting.popleft()
        self._handled += 1
        fault = "muted" if cancelled else "late" if gap else None
        if fault is None:
            self.outbox.put(samples)
        burst.finish(fault)
