"""A slot: its values, its one state, and the record of all that happened to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray, FloatArray
from aircomp_sdr.modem.combining import ErrorSplit
from aircomp_sdr.policies import Decision
from aircomp_sdr.tracking.link_state import LinkState

from .exchange import RoundTrip
from .sources import Batch
from .transceiver import Reception


class State(Enum):
    """A slot passes through the first three, and ends in one of the last three."""

    SOUNDING = "sounding"  # its pilot is on the way
    SENT = "sent"  # its data is
    HELD = "held"  # received, and waiting for the radios' reports and for later pilots
    GOOD = "good"
    PARTIAL = "partial"  # good, but with devices missing
    LOST = "lost"


class Result(NamedTuple):
    """What the fusion centre made of one policy's data."""

    mean: FloatArray  # the estimate of the normalised mean, [count]
    gains: ComplexArray  # what the symbols were multiplied by: [2, 1 or K, carriers]
    expected: ErrorSplit  # from the pilots alone


@dataclass
class Slot:
    """Each field is set as the slot reaches the state that it stands under."""

    batch: Batch
    state: State = State.SOUNDING
    # Sent:
    forecast: LinkState = field(init=False)  # for the middle of each data span
    decisions: dict[str, Decision] = field(init=False)  # in the order sent
    backed_off: bool = False  # whether an outlier made all powers shrink
    sounding_trip: RoundTrip | None = None  # if the forecast rests on that one pilot alone
    # Held:
    reception: Reception = field(init=False)
    found: LinkState = field(init=False)  # for two moments of each data span
    mistimed: BoolArray = field(init=False)
    present: BoolArray = field(init=False)  # the devices whose values are in the sum
    causes: list[str] = field(default_factory=list)  # why it is lost
    # Ended:
    results: dict[str, Result] = field(init=False)

    @property
    def number(self) -> int:
        return self.batch.slot

    @property
    def data_end_samples(self) -> float:
        frame = self.reception.frame
        return (
            frame.start_samples
            + frame.layout.data[-1].start_samples
            + frame.layout.data[-1].samples
        )

    @property
    def explanation(self) -> str:
        absent = [f"device {device + 1}: absent" for device in np.flatnonzero(~self.present)]
        return "; ".join(self.causes or absent)

    def spans(self, policy: str) -> np.ndarray:
        """Which data span each device [K] used."""
        return self.reception.frame.payload.spans[list(self.decisions).index(policy)]

    def forecast_gains(self, policy: str) -> ComplexArray:
        """[K, carriers]."""
        spans = self.spans(policy)
        return (
            self.forecast.gains[spans, np.arange(spans.size)] * self.reception.frame.active[:, None]
        )

    @cached_property
    def energies(self) -> FloatArray:
        """[K, parts] measured from the samples sent: each policy's data, and then the pilots."""
        frame = self.reception.frame
        energies = np.zeros((frame.active.size, len(self.decisions) + len(frame.layout.pilots)))
        for device, request in self.reception.trip.bursts.items():
            if request.reply is not None and request.reply.fields["energies"]:
                energies[device] = request.reply.fields["energies"]
        return energies / frame.scale.amplitude[:, None] ** 2

    def power_used(self, policy: str) -> FloatArray:
        return self.energies[:, list(self.decisions).index(policy)] / (self.batch.count / 2)

    def clipping_devices(self) -> list[int]:
        bursts = self.reception.trip.bursts.items()
        return [device for device, r in bursts if r.reply is not None and r.reply.fields["clipped"]]
