"""Round trips: bursts ordered from the devices, and a window from the fusion centre."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.sockets import CONTROLLER_TIMEOUT_S

from ..network.clock import Clock
from ..network.control import Connection, Control, Request
from ..settings.nodes import FC
from ..settings.plan import Plan
from .faults import LATE, OVERFLOW, UNDERFLOW, WENT_DOWN, Fault, describe
from .lead import Lead

# No window ends further than this beyond the lead. A device refuses a burst that outlasts its
# trust in the controller, and the rest of that time is for the lead's own margin.
HORIZON_S = 0.6 * CONTROLLER_TIMEOUT_S


class Burst(NamedTuple):
    """One device's order. `start_samples` is on its own clock, and may be fractional."""

    start_samples: float
    cycles_per_sample: float
    fields: dict[str, Any]
    arrays: dict[str, np.ndarray]


class Window(NamedTuple):
    start_samples: int
    samples: int
    fields: dict[str, Any]
    burst_at_samples: int = 0  # 0 for a search, whose bursts lie apart


class Notice(NamedTuple):
    """What a frame is for. Real air needs no telling; the paper's block fading does."""

    block: int  # the passes count these from 0, and all other frames take negative ones
    next_block: int  # the one that the frame sounds, from `switch_samples` into its window
    switch_samples: int = 0
    warm_up: bool = False  # policies will learn from it
    slot: int | None = None  # whose data it carries
    data_times_samples: tuple[float, ...] = ()


# Tells simulated air of a frame's number, its senders and its purpose.
Announce = Callable[[int, list[int], Notice], None]


@dataclass(frozen=True)
class RoundTrip:
    window: Window
    bursts: dict[int, Request]
    capture: Request
    calls: dict[int, Request] = field(default_factory=dict)  # see `Exchange.call`

    @property
    def requests(self) -> list[Request]:
        return [*self.bursts.values(), self.capture, *self.calls.values()]

    @property
    def reported(self) -> bool:
        return all(request.done for request in self.requests)

    def faults(self) -> list[Fault]:
        """What has been reported so far."""
        found = []
        for node, request in (*self.bursts.items(), (FC, self.capture), *self.calls.items()):
            if request.done and request.reply is None:
                found.append(Fault(WENT_DOWN, node))
            elif request.reply is not None and (kind := request.reply.fields.get("fault")):
                found.append(Fault(kind, node))
        return found


class _Timed(NamedTuple):
    trip: RoundTrip
    ahead_samples: int  # from the moment that it was planned to its bursts
    alone: bool  # it queued behind no other order, so its delay is the host's own


class Exchange:
    def __init__(
        self,
        plan: Plan,
        control: Control,
        connections: Sequence[Connection],
        clock: Clock,
        announce: Announce | None,
    ) -> None:
        self._plan, self._control, self._connections = plan, control, connections
        self._clock, self._announce = clock, announce
        self.now_samples = clock.now_samples
        self.lead = Lead(plan, max(float(each.description["latency_s"]) for each in connections))
        self.horizon_samples = round(HORIZON_S * plan.rate_hz)
        self.gap = False  # the fusion centre has lost samples, and nobody has recovered from it
        self.free_samples = 0  # the end of the last window
        self.new_frame = itertools.count().__next__
        self.spare_block = itertools.count(-1, -1).__next__
        self._timed: deque[_Timed] = deque()
        self._planned_at_samples, self._collected_s, self._ordered_since = 0, 0.0, 0
        self._in_flight = self._held = 0  # frames

    def next_window(self, lead_samples: int, length_samples: int, not_before_samples: int) -> int:
        """The earliest start for a window that is this far from now."""
        earliest_samples = max(not_before_samples, self.free_samples)
        if not self._plan.lockstep:
            room_samples = max(self.horizon_samples - length_samples, 0)
            self._wait_until(earliest_samples - lead_samples - room_samples)
        self._planned_at_samples = self.now_samples()
        start = max(self._planned_at_samples + lead_samples, earliest_samples)
        return max(start - start % SAMPLES_PER_SYMBOL, self.free_samples)

    def order(
        self, frame: int, bursts: Mapping[int, Burst], window: Window, notice: Notice
    ) -> RoundTrip:
        control, names = self._control, {"frame": frame, "slot": notice.slot}
        shared = {**names, "now": self.now_samples()}
        capture = {**names, **window.fields, "start": window.start_samples}
        capture["raw"] = self._plan.records and notice.slot is not None
        sent = {}
        # A node that starts early would take our core.
        with control.holding():
            for device, (start_samples, cycles_per_sample, fields, arrays) in bursts.items():
                start = round(start_samples)
                place = {"start": start, "fraction": start_samples - start}
                fields = {**shared, **fields, **place, "cycles_per_sample": cycles_per_sample}
                sent[device] = control.send(self._connections[device], "burst", fields, arrays)
            trip = RoundTrip(window, sent, control.send(self._connections[FC], "capture", capture))
            if self._announce is not None:
                sending = [device for device, request in sent.items() if not request.done]
                self._announce(frame, sending, notice)
        self.free_samples = window.start_samples + window.samples
        if not self._plan.lockstep:
            burst_samples = window.start_samples + window.burst_at_samples
            alone = not self._ordered_since and window.burst_at_samples > 0
            self._timed.append(_Timed(trip, burst_samples - self._planned_at_samples, alone))
            self._ordered_since += 1
        self._in_flight += 1
        self._held += 1
        # In lockstep, when an order leaves changes no result. Leaving in batches, one wake-up of
        # a node serves several, while the other half of the frames in flight keeps us busy.
        if not self._plan.lockstep or 2 * self._held >= self._in_flight:
            self._held = 0
            control.flush()
        return trip

    def collect(self, trip: RoundTrip) -> Message:
        """The fusion centre's reply. On a running clock, the devices' reports may come later."""
        self._in_flight -= 1
        if self._plan.lockstep:
            self._control.wait(trip.requests)
            self._clock.observe(trip.window.start_samples + trip.window.samples)
        else:
            if self._ordered_since == 1 and self._collected_s:
                self.lead.take_busy(time.monotonic() - self._collected_s)
            self._control.wait([trip.capture])
            self._collected_s, self._ordered_since = time.monotonic(), 0
            self._heed_reports()
            self._clock.observe(trip.capture.answer.integer("now"), trip.capture.answered_s)
        self.gap |= trip.capture.answer.fields["fault"] == OVERFLOW
        return trip.capture.answer

    def call(self, trip: RoundTrip, devices: Iterable[int]) -> None:
        """Have these show that they outlived a collected frame: a radio may report a burst that
        is still in its queue. Lockstep air has waited for each burst, or for its sender's fall.
        """
        if not self._plan.lockstep:
            for device in devices:
                trip.calls[device] = self._control.send(self._connections[device], "ping")

    def await_reports(self, trip: RoundTrip) -> None:
        began_s = time.monotonic()
        self._control.wait(trip.requests)
        self._collected_s += time.monotonic() - began_s
        self._heed_reports()

    def explain_failures(self, faults: list[Fault]) -> str:
        if any(fault.kind == OVERFLOW for fault in faults):
            return "FC overflows again and again; lower rate_hz, or give it a faster host"
        causes = describe(faults) or "no pilot could be used"
        failures = f"soundings fail again and again ({causes})"
        return f"{failures}. If bursts are late, {self.lead.why_late()}"

    def keep_alive(self) -> None:
        """For long calculations: the nodes take a silent controller for lost."""
        self._control.pump(0)

    def _wait_until(self, time_samples: int) -> None:
        while (wait_s := (time_samples - self.now_samples()) / self._plan.rate_hz) > 0:
            self._control.sleep(wait_s)
            self._collected_s += wait_s

    def _heed_reports(self) -> None:
        """Tell the lead how each frame fared, once its radios have said."""
        while self._timed and self._timed[0].trip.reported:
            trip, ahead_samples, alone = self._timed.popleft()
            replies = [r.reply.fields for r in trip.bursts.values() if r.reply is not None]
            slacks = [reply["slack"] for reply in replies if "slack" in reply]
            late = any(fault.kind in (LATE, UNDERFLOW) for fault in trip.faults())
            self.lead.take_frame(ahead_samples, min(slacks) if slacks and alone else None, late)
