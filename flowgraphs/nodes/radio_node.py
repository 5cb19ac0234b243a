"""What a device and the fusion centre share: a radio, its clock and its gain."""

from __future__ import annotations

import platform
from typing import Any, Generic, TypeVar

from gnuradio import gr

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.payloads import OFDM, PULSES
from ..radios.base import Radio
from .server import NodeServer, Request

R = TypeVar("R", bound=Radio)


class RadioNode(NodeServer, Generic[R]):
    def __init__(self, spec: NodeSpec, radio: R) -> None:
        super().__init__(spec)
        self.radio = radio
        self._paths = {"single-carrier": PULSES} | ({"ofdm": OFDM} if spec.ofdm else {})
        self.handlers.update(
            gain=self._set_gain,
            read_time=self._read_time,
            set_time=self._set_time,
            arm_pps=self._arm_pps,
        )

    def describe(self) -> dict[str, Any]:
        radio, spec = self.radio, self.spec.radio
        return {
            **super().describe(),
            "radio": spec.name,
            "hardware": spec.hardware,
            "rate_hz": spec.rate_hz,
            "frequency_hz": spec.frequency_hz,
            "max_amplitude": spec.max_amplitude,
            "gain_db": radio.gain_db,
            "gain_range_db": list(radio.gain_range),
            "latency_s": radio.latency_s,
            "pps": radio.has_pps,
            "gps_fix": radio.gps_fix,
            "waveforms": list(self._paths),
            "versions": {
                "GNU Radio": gr.version(),
                "node Python": platform.python_version(),
                **radio.versions(),
            },
        }

    def begin(self, message: Message) -> None:
        simulation = message.fields.get("simulation")
        if self.spec.radio.hardware and simulation is not None:
            raise ProtocolError("this node has a real radio, but the experiment is a simulation")
        self.radio.begin(simulation)

    def tick(self) -> None:
        self.radio.tick()

    def close(self) -> None:
        super().close()
        self.radio.close()

    def slot_of(self, message: Message) -> int | None:
        return None if message.fields.get("slot") is None else message.integer("slot")

    def path_of(self, message: Message) -> int:
        name = message.fields.get("waveform", "single-carrier")
        if not isinstance(name, str) or name not in self._paths:
            raise ProtocolError(f"{message.kind}: waveform is one of {', '.join(self._paths)}")
        return self._paths[name]

    def _set_gain(self, request: Request) -> None:
        low_db, high_db, _ = self.radio.gain_range
        gain_db = request.message.number("gain_db", low_db, high_db)
        request.reply(gain_db=self.radio.set_gain(gain_db))

    def _read_time(self, request: Request) -> None:
        pps = self.radio.last_pps_samples() if self.radio.has_pps else None
        request.reply(now=self.radio.now_samples(), last_pps=pps)

    def _set_time(self, request: Request) -> None:
        self.radio.set_time(request.message.integer("time", 0))
        request.reply()

    def _arm_pps(self, request: Request) -> None:
        self.radio.arm_pps(request.message.integer("time", 0))
        request.reply()
