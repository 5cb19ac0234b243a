"""What happens to a slot, and when. docs/reference/design.md has a picture of it.

    WAITING ──a pilot is back──▶ SENT ──its frame is back──▶ HELD ──judged──▶ GOOD, PARTIAL or LOST
       ▲                                                       │
       └───────────────────── it needs another pass ───────────┘

Each frame ends in a pilot, which sounds a block: the stretch for which the paper's fading holds.
When that pilot is back, the oldest slot that waits is sent in that block. Its frame sounds a later
block in turn, so that enough frames stay in flight to fill the lead.
"""

from __future__ import annotations

import bisect
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aircomp_sdr.modem.combining import MOMENTS
from aircomp_sdr.tracking.tracker import LinkTracker

from ..settings.plan import Plan
from .exchange import Exchange
from .frames import as_met, by_policy
from .planner import Planner
from .reception import Reception
from .roster import Roster
from .scheduler import Data, Scheduler
from .slots import Pass, Slot, State
from .sources import Source
from .supervisor import Supervisor
from .warm_up import refresh

_MOST_FALSE_STARTS = 20  # times in a row that the air runs empty with no slot sent


@dataclass
class SlotFlow:
    _plan: Plan
    _exchange: Exchange
    _scheduler: Scheduler
    _supervisor: Supervisor
    _tracker: LinkTracker
    _roster: Roster
    _planner: Planner
    _symbols: int  # of a full slot
    slots_begun: int

    def __post_init__(self) -> None:
        self._in: dict[State, deque[Slot]] = {
            state: deque() for state in (State.WAITING, State.SENT, State.HELD)
        }
        self._waiting = self._in[State.WAITING]
        self._sounding: deque[int] = deque()  # the blocks whose pilots are in flight
        self._unused_block = self.slots_begun
        self._false_starts = self._resends = 0

    @property
    def depth(self) -> int:
        return self._scheduler.depth(self._planner.layout(self._symbols))

    def run(self, source: Source, resends: int) -> Iterator[Slot]:
        """The source's slots in order, each once it has ended."""
        self._planner.expect(source)
        self._resends = resends
        unsent, begun = iter(range(source.slots)), deque[Slot]()
        while True:
            depth = self.depth
            for index in itertools.islice(unsent, max(depth + 1 - len(self._waiting), 0)):
                begun.append(Slot(self.slots_begun, index, source.batch(index)))
                self._waiting.append(begun[-1])
                self.slots_begun += 1
            if not begun:
                return
            self._sound_ahead(depth)
            if self._scheduler.in_flight:
                reception = self._receive()
                self._judge_held()
                self._use_pilot(reception, depth)
            else:
                self._supervisor.settle_without_pilots()
                self._judge_held()
            while begun and begun[0].state not in self._in:
                yield begun.popleft()

    def regroup(self) -> None:
        """Between runs, with no slot to send."""
        self._scheduler.receive_all()
        self._sounding.clear()
        self._supervisor.watch_nodes()
        self._supervisor.restore()

    def _move(self, slot: Slot, state: State) -> None:
        """Slots leave each state in order. One that waits again goes ahead of newer ones."""
        self._in[slot.state].popleft()
        slot.state = state
        if state is State.WAITING:
            bisect.insort(self._waiting, slot, key=lambda each: each.number)
        elif state in self._in:
            self._in[state].append(slot)

    def _sound_ahead(self, depth: int) -> None:
        """Pilots alone, until a block is being sounded for each slot that the lead has room for."""
        scheduler, waveform = self._scheduler, self._scheduler.style.waveform
        if self._waiting and not scheduler.in_flight:
            self._false_starts += 1
            if self._false_starts > _MOST_FALSE_STARTS:
                raise scheduler.failure()
            self._supervisor.restore()
            refresh(self._plan, self._exchange, scheduler, self._tracker)
        elif not self._sounding:
            return
        while len(self._sounding) < min(depth, len(self._waiting)):
            # Repeating the block before shows at once a channel that fades by blocks.
            before = self._sounding[-1] if self._sounding else self._exchange.spare_block()
            spacing_samples = self._planner.layout(self._symbols).window_samples
            own = before if waveform.tracked else None
            scheduler.send_pilots(self._sound_next_block(), own, None, spacing_samples)

    def _sound_next_block(self) -> int:
        self._sounding.append(self._sounding[-1] + 1 if self._sounding else self._unused_block)
        return self._sounding[-1]

    def _receive(self) -> Reception:
        # With nothing else to send, a slot may as well be judged in time for this frame's pilot.
        reception = self._scheduler.receive(with_reports=not self._waiting)
        if reception.frame.notice.slot is None:
            self._supervisor.review(reception, None)
            return reception
        slot = self._in[State.SENT][0]
        self._move(slot, State.HELD)
        self._look_back(slot.last, reception)
        self._supervisor.review(reception, slot.last)
        return reception

    def _look_back(self, sent: Pass, reception: Reception) -> None:
        """What the pilots on both sides of the data say of the links that it met."""
        frame, sent.reception = sent.frame, reception
        if frame.layout.own_pilot and self._tracker.can_predict(frame.notice.block):
            into = [span.start_samples + MOMENTS * span.samples for span in frame.layout.data]
            moments = frame.start_samples + np.concatenate(into)
            sent.found = self._tracker.state(moments, frame.notice.block)
        else:
            sent.found = sent.forecast.repeated(MOMENTS.size)

    def _judge_held(self) -> None:
        for _ in self._supervisor.settled():
            slot = self._in[State.HELD][0]
            self._planner.conclude(slot)
            self._move(slot, self._verdict(slot))

    def _verdict(self, slot: Slot) -> State:
        lost = sum(bool(each.faults) for each in slot.passes)
        if lost <= self._resends and self._planner.unfinished(slot):
            return State.WAITING
        if lost == len(slot.passes):
            return State.LOST
        return State.GOOD if slot.present.all() else State.PARTIAL

    def _use_pilot(self, reception: Reception, depth: int) -> None:
        if not self._sounding or self._sounding[0] != reception.frame.notice.next_block:
            return
        block, tracker = self._sounding.popleft(), self._tracker
        if not self._waiting:
            return
        known = tracker.predicting or reception.following is not None
        if known and tracker.can_predict(block) and self._supervisor.in_step:
            self._send(self._waiting[0], block, reception, depth)
        else:
            # Blocks are used in order, so the air runs empty, and `_sound_ahead` starts anew.
            self._sounding.clear()

    def _send(self, slot: Slot, block: int, sounded: Reception, depth: int) -> None:
        """Predict the links for the moment that the data will cross them, decide and transmit."""
        names = self._planner.unfinished(slot)
        layout = self._planner.layout(slot.batch.symbols, names)
        start_samples = self._scheduler.next_start(layout)
        middles = start_samples + np.array([span.middle_samples for span in layout.data])
        links = self._tracker.state(middles, block)
        decisions, spans, amplitudes = self._planner.decide(slot, names, links, self._roster.active)
        met = as_met(links, links.offsets, start_samples + layout.burst_at_samples)
        gains = by_policy(met, spans) if self._plan.sync.phase else np.ones(1, complex)
        weights = amplitudes * np.exp(-1j * np.angle(gains))
        self._unused_block, self._false_starts = block + 1, 0
        # Where the lead has shrunk, a frame sounds for nothing.
        too_many = len(self._sounding) > depth
        later = self._exchange.spare_block() if too_many else self._sound_next_block()
        data = Data(slot.number, slot.batch, spans, weights)
        frame, trip = self._scheduler.send(
            layout, start_samples, (block, later), links.offsets, data
        )
        trips = [trip] if self._tracker.predicting else [trip, sounded.trip]
        slot.passes.append(Pass(frame, trips, links, decisions, sounded.following))
        self._move(slot, State.SENT)
