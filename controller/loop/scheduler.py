"""The frames in flight: when each may start, how many there may be, and their way back."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.limits import MAX_SLOTS_IN_FLIGHT
from aircomp_sdr.modem.waveform import Layout, Payload, Waveform
from aircomp_sdr.tracking.link_state import Offsets
from aircomp_sdr.tracking.tracker import LinkTracker

from ..settings.plan import Plan
from .exchange import Exchange, Notice, RoundTrip
from .faults import Fault
from .frames import Frame, by_policy
from .levels import Levels
from .reception import Reception
from .roster import Roster
from .search import Finder
from .sources import Batch

# From a block, times [N], frequencies [F] and whether this is the warm-up, to fades [N, K, F].
Emulation = Callable[[int, FloatArray, FloatArray, bool], ComplexArray]

# Enough to keep the nodes busy. An overflow spoils all that are in flight.
_MOST_PILOTS_IN_FLIGHT = 24
# In a row. By then the lead has grown as far as it can.
_MOST_FAILURES = 20


class Style(NamedTuple):
    """How frames are sent and read. By default every correction is on, and nothing is emulated."""

    waveform: Waveform
    emulation: Emulation | None = None
    corrects_timing: bool = True
    drops_interference: bool = True


class Data(NamedTuple):
    """What a frame carries between its pilots."""

    slot: int
    batch: Batch
    spans: np.ndarray  # as in `Payload`
    weights: ComplexArray


@dataclass
class Scheduler:
    _plan: Plan
    _exchange: Exchange
    _tracker: LinkTracker
    _levels: Levels
    _roster: Roster
    finder: Finder
    style: Style

    def __post_init__(self) -> None:
        self.in_flight: deque[tuple[Frame, RoundTrip]] = deque()
        self._unreported: deque[Reception] = deque()
        self._due_samples = 0  # the earliest start of the next frame, while others are in flight
        self._last_faults: list[Fault] = []

    def depth(self, layout: Layout) -> int:
        """How many such frames fill one lead, at the pace of the air or of a slower host."""
        lead, length_samples = self._exchange.lead, layout.window_samples
        period_samples = max(length_samples, lead.pace_samples)
        frames = (lead.samples + length_samples) / period_samples
        # On a slow host one more would only wait its turn, while its forecast grew old.
        wanted = math.ceil(frames) if period_samples == length_samples else round(frames)
        most = min(self._exchange.horizon_samples // period_samples, MAX_SLOTS_IN_FLIGHT)
        return max(min(self._plan.slots_in_flight or wanted, most), 1)

    def next_start(self, layout: Layout, at_samples: int | None = None) -> int:
        """The earliest time for a frame: at the host's pace, or else not before `at_samples`."""
        lead_samples = self._exchange.lead.samples
        if not self.style.corrects_timing:
            # An uncorrected clock may run ahead, and its device should miss in time, not be late.
            delays = self._tracker.offsets(self._exchange.now_samples()).delay_samples
            lead_samples += math.ceil(np.abs(delays).max())
        if at_samples is None:
            at_samples = self._due_samples if self.in_flight else 0
        lead_samples = max(lead_samples - layout.burst_at_samples, 0)
        return self._exchange.next_window(lead_samples, layout.window_samples, at_samples)

    def send_pilots(
        self,
        block: int,
        own_block: int | None = None,
        at_samples: int | None = None,
        spacing_samples: int = 0,
        warm_up: bool = False,
    ) -> Frame:
        """A frame with no data. It has two pilots if it is given an `own_block`."""
        layout = self.style.waveform.layout(own_pilot=own_block is not None)
        start_samples = self.next_start(layout, at_samples)
        blocks = block if own_block is None else own_block, block
        offsets = self._tracker.offsets(start_samples)
        frame, _ = self.send(layout, start_samples, blocks, offsets, None, warm_up)
        self._due_samples = max(self._due_samples, start_samples + spacing_samples)
        return frame

    def send(
        self,
        layout: Layout,
        start_samples: int,
        blocks: tuple[int, int],
        offsets: Offsets,
        data: Data | None,
        warm_up: bool = False,
    ) -> tuple[Frame, RoundTrip]:
        """`blocks` are the frame's own, and the one that its last pilot sounds."""
        waveform, devices = self.style.waveform, self._plan.devices
        if not self.style.corrects_timing:
            offsets = Offsets(np.zeros(devices), offsets.cycles_per_sample)
        times = tuple(start_samples + span.middle_samples for span in layout.data)
        notice = Notice(*blocks, layout.switch_samples, warm_up, data.slot if data else None, times)
        spans = data.spans if data else np.empty((0, devices), int)
        weights = data.weights if data else np.empty((0, devices, waveform.carriers), complex)
        fades = self._fades(layout, start_samples, notice, spans)
        frame = Frame(
            self._exchange.new_frame(),
            start_samples,
            waveform,
            layout,
            notice,
            self._roster.active,
            offsets,
            self._levels.scale,
            Payload(spans, weights, np.sqrt(self._plan.pilot_power), fades),
        )
        bursts = frame.bursts(data.batch if data else None)
        trip = self._exchange.order(frame.number, bursts, frame.window(), notice)
        self.in_flight.append((frame, trip))
        self._due_samples = start_samples + self._exchange.lead.pace_samples
        return frame, trip

    def receive(self, with_reports: bool = False) -> Reception:
        """The oldest frame. Nothing is learned from one that is spoilt, or that follows a gap."""
        frame, trip = self.in_flight.popleft()
        reply = self._exchange.collect(trip)
        if with_reports:
            self._exchange.await_reports(trip)
        symbols = reply.arrays["symbols"] / np.float32(frame.scale.receive)
        peak, noise_var = reply.number("peak"), self._tracker.noise.noise_var
        unheard = [np.zeros(frame.active.size, bool)] * 2
        clipped = self._levels.clips(peak)
        reception = Reception(frame, trip, symbols, peak, clipped, noise_var, unheard)
        if not self._exchange.gap and not trip.faults():
            reception.read_pilots(self._tracker, self.style.drops_interference)
        self._unreported.append(reception)
        while self._unreported and self._unreported[0].trip.reported:
            earlier = self._unreported.popleft()
            if faults := earlier.trip.faults():
                self._last_faults = faults
                self._tracker.frame_spoilt(earlier.frame.start_samples, earlier.frame.end_samples)
        return reception

    def receive_all(self) -> list[Reception]:
        """With their reports. The rig is in step again afterwards."""
        receptions = [self.receive() for _ in range(len(self.in_flight))]
        for reception in receptions:
            self._exchange.await_reports(reception.trip)
        self.finder.recover()
        return receptions

    def sound(
        self, count: int, spacing_s: float = 0.0, warm_up: bool = False
    ) -> Iterator[Reception]:
        """`count` frames of pilots that no fault touched. Nothing is in flight after the last.

        Those of a tracked warm-up are as a run's: each also repeats the block of a lead before.
        """
        exchange, twice = self._exchange, warm_up and self.style.waveform.tracked
        length_samples = self.style.waveform.layout(own_pilot=twice).window_samples
        spacing = max(
            round(spacing_s * self._plan.rate_hz), length_samples, exchange.lead.pace_samples
        )
        depth = max(min(exchange.horizon_samples // spacing, _MOST_PILOTS_IN_FLIGHT), 1)
        sounded: deque[int] = deque(maxlen=math.ceil(exchange.lead.samples / spacing))
        failures, at_once = 0, depth
        while count:
            if not self.in_flight and self.finder.recover():
                # While overflows keep coming, few in flight are soon over.
                at_once, failures = 2, failures + 1
            while len(self.in_flight) < min(at_once, count) and not exchange.gap:
                own = sounded[0] if len(sounded) == sounded.maxlen else exchange.spare_block()
                sounded.append(exchange.spare_block())
                self.send_pilots(sounded[-1], own if twice else None, None, spacing, warm_up)
            if failures >= _MOST_FAILURES + depth:
                raise self.failure()
            if not self.in_flight:
                continue
            reception = self.receive(with_reports=True)
            if reception.following is not None:
                count, failures, at_once = count - 1, 0, depth
                yield reception
            elif reception.trip.faults() and not exchange.gap:
                failures += 1

    def failure(self) -> NodeError:
        """For when frame after frame is spoilt."""
        return NodeError(self._exchange.explain_failures(self._last_faults))

    def _fades(
        self, layout: Layout, start_samples: int, notice: Notice, spans: np.ndarray
    ) -> ComplexArray | None:
        emulation, frequencies = self.style.emulation, self.style.waveform.fade_frequencies
        if emulation is None:
            return None
        times = start_samples + np.array([s.middle_samples for s in (*layout.data, *layout.pilots)])
        own = emulation(notice.block, times[:-1], frequencies, notice.warm_up)
        following = emulation(notice.next_block, times[-1:], frequencies, notice.warm_up)
        return np.concatenate([by_policy(own, spans), own[len(layout.data) :], following])
