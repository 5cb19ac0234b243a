"""A device: it turns each `burst` request into samples, within limits that are its own."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from gnuradio import gr

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.limits import MAX_DEVICES, MAX_SYMBOLS
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.sockets import CONTROLLER_TIMEOUT_S
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.modulator import Burst, Modulator
from ..blocks.payloads import OFDM
from ..radios.base import Transmitter
from .burst_request import BurstReader
from .inbox import Inbox
from .radio_node import RadioNode
from .server import Request
from .submissions import Submissions


class DeviceNode(RadioNode[Transmitter]):
    def __init__(self, spec: NodeSpec, radio: Transmitter, graph: gr.hier_block2) -> None:
        super().__init__(spec, radio)
        self.handlers["burst"] = self._send_burst
        self._submissions = Submissions(spec.hold_mb)
        self.handlers.update(self._submissions.handlers)
        self._inbox = Inbox(Path(spec.inbox), self._submissions) if spec.inbox else None
        self.output = Modulator(
            self.fail,
            spec.radio.rate_hz,
            spec.radio.max_amplitude if spec.radio.kind.converters else None,
            radio.carrier_error_hz,
            spec.burst_samples,
            spec.ofdm,
        )
        radio.connect(graph, self.output)
        self._reader: BurstReader
        self._busy_until_samples = 0
        self._gain_before_mute_db = radio.gain_db

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "submissions": self._inbox is not None}

    def serve(self) -> None:
        super().serve()
        if self._inbox is not None:
            self._inbox.serve()

    def close(self) -> None:
        if self._inbox is not None:
            self._inbox.close()
        super().close()

    def begin(self, message: Message) -> None:
        devices = message.integer("devices", 1, MAX_DEVICES)
        device = message.integer("device", 0, devices - 1)
        pilot_symbols = message.integer("pilot_symbols", devices, MAX_SYMBOLS)
        super().begin(message)
        self._reader = BurstReader(device, devices, pilot_symbols)
        self._submissions.forget_signal()
        self._busy_until_samples = 0

    def abandon(self) -> None:
        self._gain_before_mute_db = self.radio.gain_db
        self.radio.mute()

    def resume(self) -> None:
        self.radio.set_gain(self._gain_before_mute_db)

    def _send_burst(self, request: Request) -> None:
        message = request.message
        if "submission" in message.fields:
            message.arrays["values"] = self._submissions.values(message)

        def report(burst: Burst, fault: str | None) -> None:
            making_samples = round((burst.handed_s - asked_s) * rate_hz)
            slack = burst.start_samples - earliest - making_samples
            request.reply(
                fault=fault, energies=burst.energies, clipped=burst.clipped_samples, slack=slack
            )

        read = self._reader.ofdm if self.path_of(message) == OFDM else self._reader.pulses
        burst = Burst(
            frame=message.integer("frame", 0),
            slot=self.slot_of(message),
            start_samples=message.integer("start", 0),
            fraction_samples=message.number("fraction", -1, 1),
            cycles_per_sample=message.number("cycles_per_sample", -0.05, 0.05),
            payload=read(message),
            on_finish=report,
        )
        self.radio.follow_lockstep(message.integer("now"))
        rate_hz, asked_s = self.spec.radio.rate_hz, burst.handed_s
        earliest = self.radio.now_samples() + round(self.radio.latency_s * rate_hz)
        end = burst.end_samples
        # Bursts leave in order, so one far ahead would hold up the rest. The bound is also what
        # silences a device whose controller is gone.
        if end > earliest + CONTROLLER_TIMEOUT_S * rate_hz:
            raise ProtocolError(
                f"the burst would end {(end - earliest) / rate_hz:.1f} s from now, and the limit "
                f"is {CONTROLLER_TIMEOUT_S:g} s; the clocks may disagree"
            )
        if burst.start_samples < max(earliest, self._busy_until_samples):
            self.radio.skip(burst)
            burst.finish("late")
            return
        self._busy_until_samples = end
        self.radio.expect(burst)
        self.output.send(burst)
