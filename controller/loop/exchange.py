"""One round trip: bursts ordered from the devices, and a window from the fusion centre."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.waveform import SAMPLES_PER_SYMBOL, window_samples
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import HACKRF_BUFFER_SAMPLES

from ..network.rig import Rig
from ..network.switchboard import Ticket
from .clock import Clock

# Beyond the radio's own latency: the host's share of a round trip.
_HOST_MARGIN_S = 0.015
_LOCKSTEP_MARGIN_S = 0.001
_STREAM_MARGIN_BUFFERS = 4


class Order(NamedTuple):
    """One device's burst. `start_samples` is on its own clock, and may be fractional."""

    start_samples: float
    cycles_per_sample: float
    symbols: int
    parts: list[list[Any]]
    values: FloatArray | None = None

    def request(self, shared: dict[str, Any]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The fields and arrays of its `burst` request."""
        start = round(self.start_samples)
        fields = {
            **shared,
            "start": start,
            "fraction": self.start_samples - start,
            "cycles_per_sample": self.cycles_per_sample,
            "symbols": self.symbols,
            "parts": self.parts,
        }
        return fields, {} if self.values is None else {"values": self.values}


@dataclass
class Trip:
    """A round trip that was ordered."""

    window_start_samples: int
    bursts: dict[int, Ticket]
    capture: Ticket
    truth: Ticket | None  # sealed: scoring alone opens it

    @property
    def tickets(self) -> list[Ticket]:
        return [*self.bursts.values(), *([self.truth] if self.truth else []), self.capture]

    @property
    def reported(self) -> bool:
        return all(ticket.done for ticket in self.tickets)

    @property
    def overflowed(self) -> bool:
        return self.capture.answer.fields["fault"] == "overflow"

    def faults(self) -> list[str]:
        """What has been reported so far, each with its node's name."""
        found = []
        for ticket in (*self.bursts.values(), self.capture):
            if ticket.done and ticket.reply is None:
                found.append(f"{ticket.link.name}: went down")
            elif ticket.reply is not None and ticket.reply.fields["fault"]:
                found.append(f"{ticket.link.name}: {ticket.reply.fields['fault']}")
        return found


class Exchange:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.clock = Clock(rig)
        self.lead_samples = round(self._lead_s() * rig.experiment.rate_hz)
        self._numbers = itertools.count()
        self._free_samples = 0  # the end of the last window

    def next_window(self, lead_samples: int) -> int:
        """The earliest start for a window that is this far from now."""
        start = self.clock.now_samples() + lead_samples
        return max(start - start % SAMPLES_PER_SYMBOL, self._free_samples)

    def order(
        self,
        orders: Mapping[int, Order],
        window_start_samples: int,
        window_symbols: int,
        blocks: tuple[int, int],
        switch_samples: int = 0,
        slot: int | None = None,
    ) -> Trip:
        """`blocks` are the fading blocks before and after `switch_samples` into the window."""
        rig, board = self.rig, self.rig.board
        number = next(self._numbers)
        frame = {"frame": number, "slot": slot}
        shared = {**frame, "now": self.clock.now_samples()}
        window = {
            **frame,
            "start": window_start_samples,
            "symbols": window_symbols,
            "raw": rig.experiment.settings.record and slot is not None,
        }
        truth = None
        with board.together():
            bursts = {
                device: board.send(rig.links[device], "burst", *order.request(shared))
                for device, order in orders.items()
            }
            capture = board.send(rig.fc, "capture", window)
            if rig.simulator is not None:
                sending = [device for device, ticket in bursts.items() if not ticket.done]
                truth = rig.simulator.announce(number, sending, blocks, switch_samples)
        self._free_samples = window_start_samples + window_samples(window_symbols)
        return Trip(window_start_samples, bursts, capture, truth)

    def collect(self, trip: Trip) -> Message:
        """The fusion centre's reply. On a running clock, the devices' reports may come later."""
        self.rig.board.wait(trip.tickets if self.rig.experiment.lockstep else [trip.capture])
        self.clock.observe(trip.capture.answer.integer("now"))
        return trip.capture.answer

    def await_reports(self, trip: Trip) -> None:
        self.rig.board.wait(trip.tickets)

    def _lead_s(self) -> float:
        experiment = self.rig.experiment
        if experiment.settings.sync.lead_s is not None:
            return experiment.settings.sync.lead_s
        latency_s = max(float(link.description["latency_s"]) for link in self.rig.links)
        if experiment.lockstep:
            return latency_s + _LOCKSTEP_MARGIN_S
        if experiment.settings.hardware and not all(n.radio.timed for n in experiment.nodes):
            latency_s += _STREAM_MARGIN_BUFFERS * HACKRF_BUFFER_SAMPLES / experiment.rate_hz
        return latency_s + _HOST_MARGIN_S
