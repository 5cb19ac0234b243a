"""A device: it turns each `burst` request into samples, within limits that are its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.limits import MAX_BURST_SYMBOLS, MAX_DEVICES, MAX_SYMBOLS
from aircomp_sdr.modem.pilots import PilotBook, preamble
from aircomp_sdr.modem.waveform import PULSE_SPAN_SYMBOLS
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.sockets import CONTROLLER_TIMEOUT_S
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.modulator import Burst, Modulator, Part
from ..radios.base import Transmitter
from .radio_node import RadioNode
from .server import Request

_MAX_WEIGHT = 1e12


class DeviceNode(RadioNode[Transmitter]):
    def __init__(self, spec: NodeSpec, radio: Transmitter, graph: gr.hier_block2) -> None:
        super().__init__(spec, radio)
        self.handlers["burst"] = self._send_burst
        self.output = Modulator(
            self.fail,
            spec.radio.rate_hz,
            None if spec.radio.name == "ideal" else spec.radio.max_amplitude,
            radio.carrier_error_hz,
            spec.burst_samples,
        )
        radio.connect(graph, self.output)
        self._sequences: dict[str, np.ndarray] = {}
        self._busy_until_samples = 0
        self._gain_before_mute_db = radio.gain_db

    def begin(self, message: Message) -> None:
        devices = message.integer("devices", 1, MAX_DEVICES)
        device = message.integer("device", 0, devices - 1)
        book = PilotBook(devices, message.integer("pilot_symbols", devices, MAX_SYMBOLS))
        super().begin(message)
        self._sequences = {"pilot": book.pilot(device), "preamble": preamble(device)}
        self._busy_until_samples = 0

    def abandon(self) -> None:
        self._gain_before_mute_db = self.radio.gain_db
        self.radio.mute()

    def resume(self) -> None:
        self.radio.set_gain(self._gain_before_mute_db)

    def _send_burst(self, request: Request) -> None:
        def report(burst: Burst, fault: str | None) -> None:
            request.reply(fault=fault, energies=burst.energies, clipped=burst.clipped_samples)

        message = request.message
        symbols = message.integer("symbols", PULSE_SPAN_SYMBOLS + 1, MAX_BURST_SYMBOLS)
        burst = Burst(
            frame=message.integer("frame", 0),
            slot=self.slot_of(message),
            start_samples=message.integer("start", 0),
            fraction_samples=message.number("fraction", -1, 1),
            cycles_per_sample=message.number("cycles_per_sample", -0.05, 0.05),
            symbols=symbols,
            parts=self._parts(message, symbols),
            on_finish=report,
        )
        self.radio.follow_lockstep(message.integer("now"))
        rate_hz = self.spec.radio.rate_hz
        earliest = self.radio.now_samples() + round(self.radio.latency_s * rate_hz)
        end = burst.start_samples + burst.samples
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

    def _parts(self, message: Message, symbols: int) -> list[Part]:
        contents = dict(self._sequences)
        values = message.arrays.get("values")
        if values is not None:
            if values.dtype != np.float32 or values.size % 2 or not np.isfinite(values).all():
                raise ProtocolError("burst: values must be an even number of finite f4")
            contents["values"] = values
        entries = message.fields.get("parts")
        if not isinstance(entries, list):
            raise ProtocolError("burst: parts must be a list")
        return [self._part(entry, contents, symbols) for entry in entries]

    @staticmethod
    def _part(entry: Any, contents: dict[str, np.ndarray], symbols: int) -> Part:
        try:
            name, at_symbol, weight_re, weight_im, fade_re, fade_im = entry
            weight, fade = complex(weight_re, weight_im), complex(fade_re, fade_im)
            part = Part(at_symbol, contents[name], weight, fade)
        except (TypeError, ValueError, KeyError, OverflowError):
            raise ProtocolError(
                "burst: a part is [content, at_symbol, weight re, im, fade re, im]"
            ) from None
        # The zeros at the end flush the pulse shaper.
        last = symbols - PULSE_SPAN_SYMBOLS - part.symbols
        if type(at_symbol) is not int or not 0 <= at_symbol <= last:
            raise ProtocolError("burst: a part does not fit in the burst")
        if max(abs(weight), abs(fade)) > _MAX_WEIGHT:
            raise ProtocolError(f"burst: a weight is above {_MAX_WEIGHT:g}")
        return part
