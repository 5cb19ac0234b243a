"""A slot: its batch of values, its state, and the record of each pass that they made."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray, FloatArray
from aircomp_sdr.modem.expected_error import ErrorSplit
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.policies import Decision
from aircomp_sdr.tracking.link_state import LinkState

from .exchange import RoundTrip
from .faults import Fault, describe
from .frames import Frame, by_policy
from .reception import Reception
from .sources import Batch


class State(Enum):
    """`slot_flow.py` moves a slot through the first three, until it ends in one of the others."""

    WAITING = "waiting"
    SENT = "sent"
    HELD = "held"
    GOOD = "good"
    PARTIAL = "partial"  # good, but with devices missing
    LOST = "lost"


class Result(NamedTuple):
    """What the fusion centre made of one policy's data."""

    mean: FloatArray  # the estimate of the normalised mean, [count]
    gains: ComplexArray  # what the symbols were multiplied by: [passes, 2, 1 or K, carriers]
    expected: ErrorSplit  # from the pilots alone


@dataclass(eq=False)
class Pass:
    """One crossing of the air by a slot's values."""

    frame: Frame
    trips: list[RoundTrip]  # its own, and that of a pilot which its forecast rests on alone
    forecast: LinkState  # for the middle of each data span
    decisions: dict[str, Decision]  # in the order sent
    sounded_by: Sounding | None  # the newest pilot when it was planned
    # Once its frame is in:
    reception: Reception = field(init=False)
    found: LinkState = field(init=False)  # for two moments of each data span
    present: BoolArray = field(init=False)  # the devices whose values are in the sum
    unconfirmed: BoolArray = field(init=False)  # those not yet heard in place after the data
    faults: list[Fault] = field(default_factory=list)
    # Once it is judged, by policy: the estimate from this pass and the good ones before.
    results: dict[str, Result] = field(default_factory=dict)

    @property
    def data_end_samples(self) -> float:
        last = self.frame.layout.data[-1]
        return self.frame.start_samples + last.start_samples + last.samples

    def spans(self, policy: str) -> np.ndarray:
        """Which data span each device [K] used."""
        return self.frame.payload.spans[list(self.decisions).index(policy)]

    def forecast_gains(self, policy: str) -> ComplexArray:
        """[K, carriers]."""
        spans = self.spans(policy)
        return self.forecast.gains[spans, np.arange(spans.size)] * self.frame.active[:, None]

    def evidence(self, policy: str) -> tuple[Any, ...]:
        """This pass's share of an `Evidence`."""
        index = list(self.decisions).index(policy)
        planned, forecast_var, met, error_var, phase_var = (each[index] for each in self._by_policy)
        weights = self.frame.payload.weights[index] * self.present[:, None]
        power, own = np.abs(weights) ** 2, self.reception.own
        found = weights * met, power * error_var, power * phase_var
        intersymbol = power * (0 if own is None else own.intersymbol[:, None])
        missed_samples = np.abs(self.found.offsets.delay_samples - self.frame.offsets.delay_samples)
        mistimed = missed_samples > self.frame.waveform.timing_tolerance_samples
        return found, weights * planned, power * forecast_var, intersymbol, mistimed

    @cached_property
    def _by_policy(self) -> list[np.ndarray]:
        """The links' forecast and its variance [J, K, ...], and as found [J, 2, K, ...]."""
        frame, spans, found = self.frame, self.frame.payload.spans, self.found
        before = frame.met(self.forecast), self.forecast.error_var[..., None]
        after = frame.met(found), found.error_var[..., None], found.phase_var[..., None]
        pairs = (each.reshape(-1, 2, *each.shape[1:]).swapaxes(1, 2) for each in after)
        at_moments = [by_policy(each, spans).swapaxes(1, 2) for each in pairs]
        return [by_policy(each, spans) for each in before] + at_moments

    @cached_property
    def energies(self) -> FloatArray:
        """[K, parts] measured from the samples sent: each policy's data, and then the pilots."""
        frame = self.frame
        energies = np.zeros((frame.active.size, len(self.decisions) + len(frame.layout.pilots)))
        for device, request in self.trips[0].bursts.items():
            if request.reply is not None and request.reply.fields["energies"]:
                energies[device] = request.reply.fields["energies"]
        return energies / frame.scale.amplitude[:, None] ** 2

    def energy(self, policy: str) -> FloatArray:
        return self.energies[:, list(self.decisions).index(policy)]

    def clipping_devices(self) -> list[int]:
        bursts = self.trips[0].bursts.items()
        return [device for device, r in bursts if r.reply is not None and r.reply.fields["clipped"]]


@dataclass(eq=False)
class Slot:
    number: int  # counted over the loop's life
    index: int  # of its batch in its source
    batch: Batch
    state: State = State.WAITING
    passes: list[Pass] = field(default_factory=list)
    results: dict[str, Result] = field(default_factory=dict)  # by policy

    @property
    def last(self) -> Pass:
        return self.passes[-1]

    @cached_property
    def first(self) -> Pass:
        """Of a slot that has ended: its first good pass, or else its last."""
        return next((each for each in self.passes if not each.faults), self.last)

    @property
    def present(self) -> BoolArray:
        """The devices whose values are in the sum, by any of its passes."""
        good = [each.present for each in self.passes if not each.faults]
        return np.any(good, axis=0) if len(good) > 1 else (good or [self.last.present])[0]

    @property
    def explanation(self) -> str:
        absent = [Fault("absent", device) for device in np.flatnonzero(~self.present).tolist()]
        return describe(self.first.faults or absent)

    def sent(self, policy: str) -> list[Pass]:
        return [each for each in self.passes if policy in each.decisions]

    def good(self, policy: str) -> list[Pass]:
        return [each for each in self.sent(policy) if not each.faults]

    def counted(self, policy: str) -> list[Pass]:
        """Those that its result rests on. A slot that has no good pass is scored by its last."""
        return self.good(policy) or [self.last]

    def power_used(self, policy: str) -> FloatArray:
        """[K], for each symbol on the air."""
        energies = [each.energy(policy) for each in self.sent(policy)]
        total = sum(energies[1:], energies[0])
        return total * self.batch.per_symbol / (len(energies) * self.batch.count)
