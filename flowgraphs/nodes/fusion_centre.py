"""The fusion centre: it answers each `capture` request with that window's symbols."""

from __future__ import annotations

import numpy as np
from gnuradio import gr

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.limits import MAX_SLOTS_IN_FLIGHT, MAX_WINDOW_SAMPLES
from aircomp_sdr.modem.ofdm_grid import ROW_SAMPLES
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.demodulator import Demodulator, Window
from ..blocks.payloads import OFDM
from ..radios.base import Receiver
from .radio_node import RadioNode
from .server import Request

_MAX_WAITING_WINDOWS = 2 * MAX_SLOTS_IN_FLIGHT
_HORIZON_S = 10  # windows are served in order, so one far ahead would hold up the rest


class FusionCentreNode(RadioNode[Receiver]):
    def __init__(
        self, spec: NodeSpec, radio: Receiver, graph: gr.hier_block2, viewed: bool
    ) -> None:
        super().__init__(spec, radio)
        self.handlers.update(capture=self._capture, start_stream=self._start_stream)
        self.output = Demodulator(
            self.fail,
            spec.radio.rate_hz,
            spec.radio.timed,
            radio.carrier_error_hz,
            spec.burst_samples,
            spec.ofdm,
            viewed,
        )
        radio.connect(graph, self.output)

    def begin(self, message: Message) -> None:
        super().begin(message)
        self.output.gate.windows.clear()

    def _start_stream(self, request: Request) -> None:
        self.radio.start_stream()
        request.reply()

    def _capture(self, request: Request) -> None:
        message = request.message

        def report(window: Window, symbols: np.ndarray) -> None:
            arrays = {"symbols": symbols}
            if message.fields.get("raw"):
                arrays["raw"] = window.raw
            now = max(self.output.gate.position_samples, self.radio.now_samples())
            request.reply(arrays, fault=window.fault, peak=window.peak, now=now)

        horizon = self.radio.now_samples() + round(_HORIZON_S * self.spec.radio.rate_hz)
        start = message.integer("start", 0, horizon)
        if start % SAMPLES_PER_SYMBOL:
            raise ProtocolError(f"capture: start must be a multiple of {SAMPLES_PER_SYMBOL}")
        if len(self.output.gate.windows) >= _MAX_WAITING_WINDOWS:
            raise ProtocolError(f"capture: {_MAX_WAITING_WINDOWS} windows are waiting already")
        path = self.path_of(message)
        row_samples = ROW_SAMPLES if path == OFDM else SAMPLES_PER_SYMBOL
        rows = message.integer("symbols", 1, MAX_WINDOW_SAMPLES // row_samples)
        window = Window(
            message.integer("frame", 0), self.slot_of(message), start, rows, report, path
        )
        if path == OFDM:
            window.scrambler_row = message.integer("scrambler", 0, 2**31)
            window.viewed_rows = slice(
                message.integer("data_from", 0), message.integer("data_to", 0)
            )
        self.output.gate.windows.append(window)
        self.radio.expect(window)
