"""Joins the bursts of devices that share a USRP.

`uhd.usrp_sink` reads tags from its first input alone, and sends all channels at that time and
for that length. Each device has a timing advance of its own, and may have no burst at all.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .base import WAIT_S, Block, Gatherer, OnError
from .burst_reports import BurstReports
from .modulator import Burst
from .tags import burst_tags

# The board gets this long between bursts. Those that lie closer leave as one.
_MIN_GAP_SAMPLES = 16
# The FFTs leave rounding errors in a burst's zeros. Below this, the driver sends 0.
_SILENT = 2.0**-16


@dataclass(eq=False)
class _Entry:
    burst: Burst
    port: int
    due_s: float  # when it stops waiting for the other devices
    samples: np.ndarray | None = None

    def silent_before(self, time_samples: int) -> bool:
        count = max(time_samples - self.burst.start_samples, 0)
        return count < self.burst.samples and (
            self.samples is None or np.abs(self.samples[:count]).max(initial=0) < _SILENT
        )


@dataclass
class _Share:
    """One channel of a joint burst, which the board reports on as a whole."""

    start_samples: int
    end_samples: int
    bursts: list[Burst]

    def finish(self, fault: str | None = None) -> None:
        for burst in self.bursts:
            burst.finish(fault)


class BurstInlet(Block):
    """Takes one device's bursts. The scheduler cannot wake a block for just any of its inputs."""

    def __init__(self, on_error: OnError, on_burst: Callable[[_Entry, np.ndarray], None]) -> None:
        super().__init__(on_error, inputs=1, outputs=0)
        self.entries: Gatherer[_Entry] = Gatherer()
        self._on_burst = on_burst

    def take(self, samples: np.ndarray) -> None:
        for entry, burst in self.entries.feed(samples):
            self._on_burst(entry, burst)


class BurstMerger(Block):
    """Bursts go into `inlets`. Those that overlap leave together, each among zeros on its port.

    A burst waits until every device has one as late, or until half of its lead is gone. Its
    leading zeros may overlap what has left already, as they do when bursts come back to back
    from devices whose timing advances differ.
    """

    def __init__(self, on_error: OnError, rate_hz: float, reports: Sequence[BurstReports]) -> None:
        super().__init__(on_error, inputs=0, outputs=len(reports))
        self.inlets = [BurstInlet(on_error, self._arrive) for _ in reports]
        self._rate_hz = rate_hz
        self._reports = reports
        self._changed = threading.Condition()
        self._waiting: list[_Entry] = []
        self._free_from_samples = 0
        self._leaving = np.empty((len(reports), 0), np.complex64)

    def expect(self, burst: Burst, port: int, now_samples: int) -> None:
        lead_s = (burst.start_samples - now_samples) / self._rate_hz
        entry = _Entry(burst, port, time.monotonic() + lead_s / 2)
        self.inlets[port].entries.expect(entry, burst.samples)
        with self._changed:
            self._waiting.append(entry)
            self._waiting.sort(key=lambda entry: entry.burst.start_samples)

    def restart(self) -> None:
        """The clock is being set, so the times that we hold mean nothing more."""
        with self._changed:
            for entry in self._waiting:
                entry.burst.finish("late")
            self._waiting, self._free_from_samples = [], 0

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self._leaving.size:
            with self._changed:
                if not self._ready_group():
                    self._changed.wait(self._patience_s())
                if group := self._ready_group():
                    self._join(group)
        count = min(self._leaving.shape[1], *(output.size for output in outputs))
        for output, samples in zip(outputs, self._leaving, strict=True):
            output[:count] = samples[:count]
        self._leaving = self._leaving[:, count:]
        return count

    def _arrive(self, entry: _Entry, samples: np.ndarray) -> None:
        with self._changed:
            entry.samples = samples
            self._changed.notify()

    def _patience_s(self) -> float:
        left_s = self._waiting[0].due_s - time.monotonic() if self._waiting else 0
        return min(left_s, WAIT_S) if left_s > 0 else WAIT_S

    def _ready_group(self) -> list[_Entry]:
        for entry in [e for e in self._waiting if not e.silent_before(self._free_from_samples)]:
            self._waiting.remove(entry)
            entry.burst.finish("late")
        waiting = self._waiting
        group = waiting[:1]
        for entry in waiting[1:]:
            if entry.burst.start_samples < _end_samples(group) + _MIN_GAP_SAMPLES:
                group.append(entry)
        if not group or any(entry.samples is None for entry in group):
            return []
        # A burst that only touches the last one's start is of the round before.
        middle_samples = group[-1].burst.start_samples + group[-1].burst.samples // 2
        heard_from = {entry.port for entry in waiting if entry.burst.end_samples > middle_samples}
        complete = len(heard_from) == len(self.inlets)
        return group if complete or time.monotonic() >= group[0].due_s else []

    def _join(self, group: list[_Entry]) -> None:
        del self._waiting[: len(group)]
        first, end = group[0].burst.start_samples, _end_samples(group)
        joint = np.zeros((len(self.inlets), end - first), np.complex64)
        for entry in group:
            at = entry.burst.start_samples - first
            joint[entry.port, at : at + entry.burst.samples] = entry.samples
        start = max(first, self._free_from_samples)
        self._leaving = joint[:, start - first :]
        self._free_from_samples = end + _MIN_GAP_SAMPLES
        for port, reports in enumerate(self._reports):
            reports.expect(_Share(start, end, [e.burst for e in group if e.port == port]))
        for key, value in burst_tags(start, end - start, self._rate_hz):
            self.add_item_tag(0, self.nitems_written(0), key, value)


def _end_samples(group: list[_Entry]) -> int:
    return max(entry.burst.end_samples for entry in group)
