"""Finding devices over the air, when their clocks are unknown or have slipped."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aircomp_sdr.modem.acquisition import find_preamble
from aircomp_sdr.modem.pilots import PREAMBLE_SYMBOLS, preamble
from aircomp_sdr.modem.pulse import PULSE_SPAN_SYMBOLS, SAMPLES_PER_SYMBOL, window_samples
from aircomp_sdr.tracking.tracker import LinkTracker

from ..settings.clocks import spreads
from ..settings.plan import Plan
from .exchange import Burst, Exchange, Notice, Window
from .faults import Fault
from .levels import Levels
from .roster import Roster

# Radios on one PPS differ by their latencies, which are far below this.
_SHARED_TIME_S = 0.001
# Under block fading, each search is another chance to be heard. A busy host may spoil many.
_SILENT_SEARCHES, _SEARCHES = 3, 30


class Reach(NamedTuple):
    """How far from its expected place a device is looked for."""

    time_s: float
    frequency_hz: float


@dataclass
class Findings:
    sought: list[int]
    found: list[int] = field(default_factory=list)
    slips: dict[int, int] = field(default_factory=dict)  # by how many samples some had moved
    # Of the last search. With faults, a device that was not found may not have been silent.
    faults: list[Fault] = field(default_factory=list)
    peak: float = 0.0

    @property
    def missing(self) -> list[int]:
        return [device for device in self.sought if device not in self.found]


def reach(plan: Plan, device: int) -> Reach:
    """From the kinds of radio and their cables alone: never from a simulator's draw."""
    time_s, frequency_hz = spreads(plan.nodes, device)
    if plan.sync.max_frequency_offset_hz is not None:
        frequency_hz = plan.sync.max_frequency_offset_hz
    return Reach(plan.sync.max_time_offset_s or max(time_s, _SHARED_TIME_S), frequency_hz)


class Finder:
    """Has devices send their preambles, and tells the tracker of those that are found.

    Nothing else may be in flight meanwhile.
    """

    def __init__(
        self, plan: Plan, exchange: Exchange, tracker: LinkTracker, levels: Levels, roster: Roster
    ) -> None:
        self._plan, self._exchange, self._tracker = plan, exchange, tracker
        self._levels, self._roster = levels, roster
        padding = math.ceil(plan.first_waveform.padding_samples / SAMPLES_PER_SYMBOL)
        self._padding = max(padding, PULSE_SPAN_SYMBOLS)
        self._symbols = PREAMBLE_SYMBOLS + 2 * self._padding + PULSE_SPAN_SYMBOLS

    def find(
        self, devices: Sequence[int], not_before_samples: int = 0, at_first: bool = False
    ) -> Findings:
        """Search until each is found or silent. `at_first`, the gains may be moved to hear them."""
        findings, silences = Findings(list(devices)), 0
        for _ in range(_SEARCHES):
            if not (missing := [d for d in findings.missing if not self._roster.down[d]]):
                break
            self._search(missing, findings, None, not_before_samples)
            if findings.missing and not findings.faults:
                silences += not (at_first and self._levels.range_for(findings.peak))
            if silences == _SILENT_SEARCHES + at_first:
                break
        return findings

    def search_once(self, devices: Sequence[int], within: Reach | None = None) -> Findings:
        self._search(devices, findings := Findings(list(devices)), within, 0)
        return findings

    def recover(self) -> Findings | None:
        """After an overflow the sample grid, or a HackRF's count, may have moved under all
        devices. None if there was none.
        """
        if not self._exchange.gap:
            return None
        slips: dict[int, int] = {}
        for _ in range(_SILENT_SEARCHES):
            self._exchange.gap = False
            findings = self.find(np.flatnonzero(self._roster.active).tolist())
            findings.slips = slips = slips | findings.slips
            if not self._exchange.gap:
                break
        self._tracker.gap()
        return findings

    def _search(
        self, devices: Sequence[int], findings: Findings, within: Reach | None, not_before: int
    ) -> None:
        reaches = {device: within or reach(self._plan, device) for device in devices}
        widest_s = max(each.time_s for each in reaches.values())
        room_samples = self._exchange.horizon_samples - 2 * widest_s * self._plan.rate_hz
        at_once = max(int(room_samples / (2 * self._symbols * SAMPLES_PER_SYMBOL)), 1)
        findings.faults, findings.peak = [], 0.0
        for first in range(0, len(devices), at_once):
            some = {device: reaches[device] for device in devices[first : first + at_once]}
            self._search_window(some, findings, not_before)

    def _search_window(
        self, reaches: dict[int, Reach], findings: Findings, not_before_samples: int
    ) -> None:
        exchange, rate_hz, symbols = self._exchange, self._plan.rate_hz, self._symbols
        radii = {d: math.ceil(r.time_s * rate_hz / SAMPLES_PER_SYMBOL) for d, r in reaches.items()}
        widest = max(radii.values())
        # Staggered bursts seldom overlap. If a strong one hides a weak one, the retry lacks it.
        step = symbols + min(2 * widest, symbols)
        places = {device: widest + step * index for index, device in enumerate(reaches)}
        rows = max(places.values()) + symbols + widest
        start = exchange.next_window(
            exchange.lead.samples, window_samples(rows), not_before_samples
        )
        advance = self._tracker.offsets(start).delay_samples
        weights = (self._levels.scale.amplitude * np.sqrt(self._plan.pilot_power)).tolist()
        bursts = {}
        for device, place in places.items():
            part = ["preamble", self._padding, weights[device], 0.0, 1.0, 0.0]
            due = float(start + SAMPLES_PER_SYMBOL * place - advance[device])
            bursts[device] = Burst(due, 0.0, {"symbols": symbols, "parts": [part]}, {})
        window = Window(start, window_samples(rows), {"symbols": rows})
        block = exchange.spare_block()
        trip = exchange.order(exchange.new_frame(), bursts, window, Notice(block, block))
        reply = exchange.collect(trip)
        exchange.await_reports(trip)
        findings.faults += trip.faults()
        findings.peak = max(findings.peak, reply.number("peak"))
        if reply.fields["fault"]:
            return
        for device, place in places.items():
            radius = radii[device]
            stretch = reply.arrays["symbols"][place - radius : place + symbols + radius]
            found = find_preamble(stretch, preamble(device), reaches[device].frequency_hz / rate_hz)
            exchange.keep_alive()
            if found is not None:
                findings.found.append(device)
                moved = found.offset_samples - (radius + self._padding) * SAMPLES_PER_SYMBOL
                heard_at = start + SAMPLES_PER_SYMBOL * place + moved
                if self._tracker.take_preamble(device, found, heard_at, advance[device] + moved):
                    findings.slips[device] = round(moved)
