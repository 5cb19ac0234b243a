"""A slot: the values that go in, and the record of all that happened to them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.modem.estimation import ChannelEstimate
from aircomp_sdr.modem.waveform import demodulate
from aircomp_sdr.policies import Decision

from .exchange import Trip
from .transceiver import Reception


@dataclass(frozen=True)
class Block:
    """One slot's normalised values."""

    slot: int
    values: FloatArray  # [K, 2M] in single precision
    count: int  # how many are real; an odd count is padded with one zero

    @cached_property
    def peaks(self) -> FloatArray:
        """Each device's largest symbol magnitude."""
        return np.abs(self.values.view(np.complex64)).max(axis=1) * 0.5**0.5


@dataclass
class SlotRecord:
    """It holds no truth of the simulator's, but for the trip's sealed ticket."""

    block: Block
    estimate: ChannelEstimate
    decisions: dict[str, Decision]  # in the order sent
    sounding_trip: Trip
    reception: Reception
    backed_off: bool  # whether an outlier made all powers shrink
    unconfirmed: BoolArray  # the devices that have not been heard in place since the data
    causes: list[str] = field(default_factory=list)  # why the slot is lost

    @property
    def trip(self) -> Trip:
        return self.reception.frame.trip

    @property
    def active(self) -> BoolArray:
        return self.reception.frame.active

    @property
    def status(self) -> str:
        return "lost" if self.causes else "good" if self.active.all() else "partial"

    @cached_property
    def means(self) -> dict[str, FloatArray]:
        """Each policy's estimate of the normalised mean, [count]."""
        devices, count = int(self.active.sum()), self.block.count
        return {
            name: recover_mean(demodulate(self.reception.data(index))[:count], eta, devices)
            for index, (name, (_, eta)) in enumerate(self.decisions.items())
        }

    @cached_property
    def energies(self) -> FloatArray:
        """[K, parts] measured from the samples sent: each policy's data, and then the pilots."""
        frame = self.reception.frame
        parts = frame.layout.data_blocks + frame.layout.closing + 1
        energies = np.zeros((self.active.size, parts))
        for device, ticket in self.trip.bursts.items():
            if ticket.reply is not None and ticket.reply.fields["energies"]:
                energies[device] = ticket.reply.fields["energies"]
        return energies / frame.amplitude[:, None] ** 2

    def power_used(self, policy: str) -> FloatArray:
        return self.energies[:, list(self.decisions).index(policy)] / (self.block.count / 2)

    def clipping_devices(self) -> list[int]:
        bursts = self.trip.bursts.items()
        return [device for device, t in bursts if t.reply is not None and t.reply.fields["clipped"]]


def recover_mean(received: FloatArray, eta: float, devices: int) -> FloatArray:
    """y/(K√η). With η infinite the fusion centre outputs the prior mean, which is 0."""
    return received / np.float32(devices * eta**0.5)
