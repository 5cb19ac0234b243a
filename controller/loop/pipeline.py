"""The frames in flight. Each carries one slot's data, and the pilot for a slot to come."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.waveform import Layout

from .bring_up import refine_frequencies
from .sizing import slots_in_flight
from .slots import Slot
from .sources import Batch
from .supervisor import Supervisor
from .transceiver import Reception, Sent, Transceiver

_MOST_FALSE_STARTS = 20
_RECENT_S, _RECENT_LEADS = 0.2, 3
# A free oscillator's frequency may have moved by more than a slot's pilots can tell.
_LONG_PAUSE_S = 2.0
_FILLING_SPACING_S = 0.008


class Flight(NamedTuple):
    sent: Sent
    carried: Slot | None  # whose data
    sounded: Slot | None  # whose pilot


class Pipeline:
    """Slots are sent in order. If one cannot be, the pipeline runs empty and is filled anew."""

    def __init__(
        self,
        transceiver: Transceiver,
        supervisor: Supervisor,
        layout: Layout,
        batches: Iterator[Batch],
    ) -> None:
        """`layout` is that of a full slot."""
        self._transceiver, self._supervisor, self._layout = transceiver, supervisor, layout
        self._upcoming = map(Slot, batches)
        self._waiting: deque[Slot] = deque()  # sounded or being sounded, and not sent
        self._flights: deque[Flight] = deque()
        self._ahead: Slot | None = None  # the first that is not yet sounded
        self._next: Slot | None = None
        self._stalled = False
        self._due_samples = 0  # the earliest start of the next frame
        self._false_starts = 0
        self._faults: list[str] = []

    def fill(self) -> bool:
        """False once every slot has been sent and received."""
        self._ahead = self._ahead or next(self._upcoming, None)
        if not self._flights and (self._waiting or self._ahead):
            self._supervisor.restore()
            self._sound_first_slots()
        elif self._ahead and not self._stalled and len(self._waiting) < self._depth:
            # The lead has grown.
            self._waiting.append(self._ahead)
            self._sound(self._ahead, self._ahead)
            self._ahead = next(self._upcoming, None)
        return bool(self._flights)

    def receive(self) -> tuple[Reception, Slot | None, Slot | None]:
        """The oldest frame, the slot that it carried, and the slot that may now be sent."""
        sent, carried, sounded = self._flights.popleft()
        reception = self._transceiver.receive(sent, trusted=not self._supervisor.overflowed)
        self._faults = sent.trip.faults() or self._faults
        if carried is not None:
            carried.reception = reception
        self._supervisor.review(reception, carried)
        ready = (
            sounded is not None
            and sounded is self._waiting[0]
            and self._supervisor.in_step
            and self._transceiver.tracker.can_predict(sounded.number)
        )
        self._stalled |= sounded is not None and not ready
        return reception, carried, sounded if ready else None

    def next_start(self, layout: Layout) -> int:
        return self._transceiver.next_start(layout, self._due_samples)

    def number_to_sound(self, slot: Slot) -> int:
        """Which slot the frame of `slot` sounds for. Without one, that is a number never sent."""
        # Where the lead has shrunk, one frame sounds for nothing.
        self._next = self._ahead if len(self._waiting) <= self._depth + 1 else None
        if self._next is not None:
            return self._next.number
        return (
            self._transceiver.exchange.spare_slot()
            if self._ahead
            else slot.number + len(self._waiting)
        )

    def add(self, sent: Sent) -> None:
        """The first waiting slot's frame."""
        self._fly(Flight(sent, self._waiting.popleft(), self._next), 0)
        if self._next is not None:
            self._waiting.append(self._next)
            self._ahead = None
        self._false_starts = 0

    @property
    def _depth(self) -> int:
        return slots_in_flight(self._transceiver, self._layout)

    def _fly(self, flight: Flight, spacing_samples: int) -> None:
        self._flights.append(flight)
        pace_samples = max(spacing_samples, self._transceiver.exchange.pace_samples)
        self._due_samples = flight.sent.frame.start_samples + pace_samples

    def _sound(self, slot: Slot, before: Slot) -> None:
        """Repeating the pilot of the slot `before` shows at once a channel that fades by slots."""
        self._transceiver.tracker.discard(slot.number)
        own_slot = before.number if self._transceiver.waveform.tracked else None
        sent = self._transceiver.send_pilots(slot.number, own_slot, self._due_samples)
        self._fly(Flight(sent, None, slot), self._layout.window_samples)

    def _sound_first_slots(self) -> None:
        transceiver, exchange = self._transceiver, self._transceiver.exchange
        tracker, rate_hz = transceiver.tracker, transceiver.plan.rate_hz
        if (false_starts := self._false_starts) == _MOST_FALSE_STARTS:
            raise NodeError(exchange.explain_failures(self._faults or ["no pilot could be used"]))
        self._false_starts, self._stalled = false_starts + 1, False
        fresh = itertools.chain([self._ahead] if self._ahead else [], self._upcoming)
        if (room := self._depth - len(self._waiting)) > 0:
            self._waiting.extend(itertools.islice(fresh, room))
            self._ahead = next(self._upcoming, None)
        pause_samples = max(_LONG_PAUSE_S * rate_hz, 4 * exchange.lead_samples)
        if transceiver.plan.free_clocks.any() and exchange.idle_samples > pause_samples:
            refine_frequencies(transceiver)
        recent_samples = max(_RECENT_S * rate_hz, _RECENT_LEADS * exchange.lead_samples)
        missing = tracker.pilots_missing(exchange.clock.now_samples() - recent_samples)
        for _ in range(missing):
            spare = exchange.spare_slot(), exchange.spare_slot()
            sent = transceiver.send_pilots(*spare, self._due_samples, warm_up=True)
            self._fly(Flight(sent, None, None), round(_FILLING_SPACING_S * rate_hz))
        for before, slot in itertools.pairwise([self._waiting[0], *self._waiting]):
            self._sound(slot, before)
