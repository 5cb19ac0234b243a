"""What the virtual radios share: a session's hidden truth, and the way to the simulated air."""

from __future__ import annotations

import time
from typing import Any

import zmq

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.simulation.oscillator import Oscillator
from aircomp_sdr.simulation.profiles import Profile
from aircomp_sdr.simulation.seeds import Stream, generator
from aircomp_sdr.wire.protocol import Message, encode
from aircomp_sdr.wire.sockets import open_socket
from aircomp_sdr.wire.specs import HACKRF_BUFFER_SAMPLES, TIME_ORIGIN_S, RadioSpec


class VirtualSession:
    """One virtual radio for the length of one run. The fusion centre's `device` is -1."""

    def __init__(self, spec: RadioSpec, simulation: dict[str, Any] | None) -> None:
        if simulation is None:
            raise ProtocolError("this node has a virtual radio, but the experiment is on hardware")
        if not simulation["air"].startswith("ipc://"):
            raise ProtocolError("the simulated air is an ipc:// endpoint")
        self.device = int(simulation["device"])
        self.profile = Profile(**simulation["profile"])
        self.origin_samples = TIME_ORIGIN_S * round(spec.rate_hz)
        # In a rehearsal: the nodes whose draws stand for its oscillator, and for its reference.
        owners, seed = simulation.get("clock_owners"), simulation["seed"]
        self.rehearses = owners is not None
        owner = int(owners[0]) if owners else self.device
        self.oscillator = Oscillator(
            self.profile,
            generator(seed, Stream.RADIO, owner),
            spec.rate_hz,
            spec.frequency_hz,
            self.origin_samples,
            reference=owner < 0,
            frequency_rng=generator(seed, Stream.REFERENCE, int(owners[1])) if owners else None,
        )
        self.latency_s = spec.queue_s if self.profile.latency_s is None else self.profile.latency_s
        if self.profile.latency_s is None and simulation.get("real_latency"):
            # In the real back end, one more buffer waits ahead of the driver's queue. The first
            # release's controller does not ask for that, and keeps the lead that it had.
            self.latency_s += HACKRF_BUFFER_SAMPLES / spec.rate_hz
        self.faults: dict[int, str] = dict(simulation["faults"])
        self.lockstep_samples = self.origin_samples
        self._epoch_s: float | None = simulation["epoch_s"]
        self._rate_hz = spec.rate_hz
        self.air = open_socket(zmq.Context.instance(), zmq.DEALER)
        self.air.connect(simulation["air"])

    @property
    def realtime(self) -> bool:
        return self._epoch_s is not None

    def air_now_samples(self) -> int:
        if self._epoch_s is None:
            return self.lockstep_samples
        return self.origin_samples + int((time.monotonic() - self._epoch_s) * self._rate_hz)

    def take_fault(self, slot: int | None) -> str | None:
        """The fault that the experiment ordered for this slot."""
        fault = None if slot is None else self.faults.pop(slot, None)
        if fault == "exception":
            raise RuntimeError(f"the fault that the experiment ordered for slot {slot}")
        return fault

    def send(self, message: Message) -> None:
        self.air.send(encode(message), copy=False)
