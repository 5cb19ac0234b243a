"""Round trips: bursts ordered from the devices, and a window from the fusion centre."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.wire.protocol import Message

from ..network.control import Connection, Control, Request
from ..settings.nodes import FC
from ..settings.plan import Plan
from .clock import Clock
from .lead import Lead

# A device refuses a burst that lies 2 s ahead. So frames in flight span no more than the first of
# these, and on a running clock, where they can queue, each waits until the second before its lead.
_IN_FLIGHT_S, _NEAR_S = 1.2, 0.4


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

    slot: int  # negative outside the run
    next_slot: int  # the one that the frame sounds for, from `switch_samples` into its window
    switch_samples: int = 0
    warm_up: bool = False  # policies will learn from it
    data_times_samples: tuple[float, ...] = ()


class SimulatedAir(Protocol):
    def announce(self, frame: int, devices: list[int], notice: Notice) -> None: ...


@dataclass(frozen=True)
class RoundTrip:
    window: Window
    bursts: dict[int, Request]
    capture: Request

    @property
    def requests(self) -> list[Request]:
        return [*self.bursts.values(), self.capture]

    @property
    def reported(self) -> bool:
        return all(request.done for request in self.requests)

    @property
    def overflowed(self) -> bool:
        return self.capture.answer.fields["fault"] == "overflow"

    def faults(self) -> list[str]:
        """What has been reported so far, each with its node's name."""
        found = []
        for request in self.requests:
            if request.done and request.reply is None:
                found.append(f"{request.connection.name}: went down")
            elif request.reply is not None and request.reply.fields["fault"]:
                found.append(f"{request.connection.name}: {request.reply.fields['fault']}")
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
        air: SimulatedAir | None,
    ) -> None:
        self.clock = clock
        self._plan, self._control, self._connections, self._air = plan, control, connections, air
        self._lead = Lead(plan, max(float(each.description["latency_s"]) for each in connections))
        self._timed: deque[_Timed] = deque()
        self._planned_at_samples, self._collected_s, self._ordered_since = 0, 0.0, 0
        self._frames = itertools.count()
        self._spare_slots = itertools.count(-1, -1)
        self._free_samples = 0  # the end of the last window
        self._in_flight = self._held = 0  # frames

    @property
    def lead_samples(self) -> int:
        return self._lead.samples

    @property
    def pace_samples(self) -> int:
        return self._lead.pace_samples

    @property
    def idle_samples(self) -> int:
        """How long ago the last window ended."""
        return self.clock.now_samples() - self._free_samples

    def most_in_flight(self, period_samples: int) -> int:
        return max(int(_IN_FLIGHT_S * self._plan.rate_hz / period_samples), 1)

    def new_frame(self) -> int:
        return next(self._frames)

    def spare_slot(self) -> int:
        """A number for pilots that belong to no slot of the run."""
        return next(self._spare_slots)

    def next_window(self, lead_samples: int, not_before_samples: int = 0) -> int:
        """The earliest start for a window that is this far from now."""
        if not self._plan.lockstep:
            self._wait_until_near(max(not_before_samples, self._free_samples) - lead_samples)
        self._planned_at_samples = self.clock.now_samples()
        start = max(self._planned_at_samples + lead_samples, not_before_samples)
        return max(start - start % SAMPLES_PER_SYMBOL, self._free_samples)

    def order(
        self, frame: int, bursts: Mapping[int, Burst], window: Window, notice: Notice
    ) -> RoundTrip:
        control, has_data = self._control, bool(notice.data_times_samples)
        names = {"frame": frame, "slot": notice.slot if has_data else None}
        shared = {**names, "now": self.clock.now_samples()}
        capture = {**names, **window.fields, "start": window.start_samples}
        sent = {}
        # A node that starts early would take our core.
        with control.holding():
            for device, (start_samples, cycles_per_sample, fields, arrays) in bursts.items():
                start = round(start_samples)
                place = {"start": start, "fraction": start_samples - start}
                fields = {**shared, **fields, **place, "cycles_per_sample": cycles_per_sample}
                sent[device] = control.send(self._connections[device], "burst", fields, arrays)
            capture["raw"] = self._plan.records and has_data
            trip = RoundTrip(window, sent, control.send(self._connections[FC], "capture", capture))
            if self._air is not None:
                sending = [device for device, request in sent.items() if not request.done]
                self._air.announce(frame, sending, notice)
        self._free_samples = window.start_samples + window.samples
        if not self._plan.lockstep:
            ahead_samples = (
                window.start_samples + window.burst_at_samples - self._planned_at_samples
            )
            alone = not self._ordered_since and window.burst_at_samples > 0
            self._timed.append(_Timed(trip, ahead_samples, alone))
            self._ordered_since += 1
        self._in_flight, self._held = self._in_flight + 1, self._held + 1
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
            self.clock.observe(trip.window.start_samples + trip.window.samples)
        else:
            if self._ordered_since == 1 and self._collected_s:
                self._lead.take_busy(time.monotonic() - self._collected_s)
            self._control.wait([trip.capture])
            self._collected_s, self._ordered_since = time.monotonic(), 0
            self._heed_reports()
            self.clock.observe(trip.capture.answer.integer("now"), trip.capture.answered_s)
        return trip.capture.answer

    def await_reports(self, trip: RoundTrip) -> None:
        began_s = time.monotonic()
        self._control.wait(trip.requests)
        self._collected_s += time.monotonic() - began_s
        self._heed_reports()

    def explain_failures(self, faults: list[str]) -> str:
        if any(fault.endswith("overflow") for fault in faults):
            return "FC overflows again and again; lower rate_hz, or give it a faster host"
        failures = f"soundings fail again and again ({'; '.join(faults)})"
        return f"{failures}. If bursts are late, {self._lead.why_late()}"

    def keep_alive(self) -> None:
        """For long calculations: the nodes take a silent controller for lost."""
        self._control.pump(0)

    def _wait_until_near(self, time_samples: int) -> None:
        rate_hz = self._plan.rate_hz
        while (wait_s := (time_samples - self.clock.now_samples()) / rate_hz - _NEAR_S) > 0:
            self._control.sleep(wait_s)
            self._collected_s += wait_s

    def _heed_reports(self) -> None:
        """Tell the lead how each frame fared, once its radios have said."""
        while self._timed and self._timed[0].trip.reported:
            trip, ahead_samples, alone = self._timed.popleft()
            replies = [r.reply.fields for r in trip.bursts.values() if r.reply is not None]
            slacks = [reply["slack"] for reply in replies if "slack" in reply]
            late = any(fault.endswith(("late", "underflow")) for fault in trip.faults())
            self._lead.take_frame(ahead_samples, min(slacks) if slacks and alone else None, late)
