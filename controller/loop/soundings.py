"""Runs of frames that carry pilots alone, for bring-up and for the warm-up."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from aircomp_sdr.errors import NodeError

from .search import search
from .transceiver import Reception, Sent, Transceiver

_MOST_IN_FLIGHT = 24
_MOST_FAILURES = 20


def sound(
    transceiver: Transceiver, count: int, spacing_s: float = 0.0, warm_up: bool = False
) -> Iterator[Reception]:
    """`count` frames that no fault touched. Nothing is in flight once the last is given.

    Those of a tracked warm-up are as a run's: each also repeats the sounding of a lead before.
    """
    exchange, rate_hz = transceiver.exchange, transceiver.plan.rate_hz
    twice = warm_up and transceiver.waveform.tracked
    layout = transceiver.waveform.layout(own_pilot=twice)
    spacing_samples = max(round(spacing_s * rate_hz), layout.window_samples, exchange.pace_samples)
    depth = min(exchange.most_in_flight(spacing_samples), _MOST_IN_FLIGHT)
    sounded: deque[int] = deque(maxlen=math.ceil(exchange.lead_samples / spacing_samples))
    in_flight: deque[Sent] = deque()
    due_samples, failures, overflowed, recovering = 0, 0, False, False
    while count:
        # While overflows keep coming, few in flight are soon over.
        while len(in_flight) < min(2 if recovering else depth, count) and not overflowed:
            slot = exchange.spare_slot()
            own = sounded[0] if len(sounded) == sounded.maxlen else exchange.spare_slot()
            in_flight.append(
                transceiver.send_pilots(slot, own if twice else None, due_samples, warm_up)
            )
            due_samples = in_flight[-1].frame.start_samples + max(
                spacing_samples, exchange.pace_samples
            )
            sounded.append(slot)
        sent = in_flight.popleft()
        reception = transceiver.receive(sent, trusted=not overflowed)
        exchange.await_reports(sent.trip)
        if faults := sent.trip.faults():
            transceiver.tracker.retract(sent.frame.start_samples, sent.frame.end_samples)
            # An overflow costs all that are in flight, and is one failure.
            if (failures := failures + (not overflowed)) >= _MOST_FAILURES + depth:
                raise NodeError(exchange.explain_failures(faults))
        elif reception.following is not None:
            count, failures, recovering = count - 1, 0, False
            yield reception
        overflowed |= sent.trip.overflowed
        if overflowed and not in_flight:
            overflowed, recovering = False, True
            reacquire(transceiver)


def reacquire(transceiver: Transceiver) -> None:
    """After an overflow the sample grid, or a HackRF's count, may have moved under all devices."""
    missing = np.flatnonzero(transceiver.roster.active).tolist()
    for _ in range(3):
        if missing:
            found = search(transceiver, missing).found
            missing = [device for device in missing if device not in found]
    transceiver.tracker.forget_shapes()
