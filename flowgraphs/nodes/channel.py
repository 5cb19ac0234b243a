"""The simulated channel's node. Its replies are the truth, which only scoring may see."""

from __future__ import annotations

import numpy as np
from gnuradio import blocks, gr

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.limits import MAX_MESSAGE_BYTES, MAX_WINDOW_SAMPLES
from aircomp_sdr.modem.pulse import SIGNAL_BAND
from aircomp_sdr.simulation.air import Air, Blocks, Listening
from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.channel import ChannelBlock, Plan
from .server import NodeServer, Request

_MAX_RESPONSE_VALUES = MAX_MESSAGE_BYTES // 32  # at 16 bytes each, half of a message


class ChannelNode(NodeServer):
    def __init__(self, spec: NodeSpec, graph: gr.hier_block2, viewed: bool) -> None:
        super().__init__(spec)
        self.handlers.update(plan=self._plan, drop=self._drop)
        self.output = ChannelBlock(self.fail, viewed)
        self.output.set_min_output_buffer(2 * spec.burst_samples)
        self._unviewed = blocks.null_sink(gr.sizeof_gr_complex)
        graph.connect(self.output, self._unviewed)
        self._air: Air

    def begin(self, message: Message) -> None:
        channel, endpoint = Channel.from_message(message), message.fields.get("air")
        if not isinstance(endpoint, str) or not endpoint.startswith("ipc://"):
            raise ProtocolError("begin: the simulated air is an ipc:// endpoint")
        first_release = "rate_hz" not in message.fields
        air = Air(channel, message.number("noise_var", 0), one_in_flight=first_release)
        self.output.begin(air, endpoint)
        self._air = air

    def _plan(self, request: Request) -> None:
        message, air = request.message, self._air
        if "shift" in message.fields:
            air.shift_samples = message.integer("shift")
        grid = self._response_grid(message)

        def report(window: Listening, gains: np.ndarray, noise_var: float) -> None:
            arrays = {"gains": gains}
            if not air.channel.by_slot:
                middle = window.start_samples + window.length / 2
                arrays["gains"] = gains * air.path_response(middle, sum(SIGNAL_BAND) / 2).ravel()
            if grid is not None:
                arrays["response"] = (air.path_response(*grid) * gains[:, None]).ravel()
            request.reply(arrays, noise_var=noise_var)

        devices, warm_up = message.fields.get("devices"), message.fields.get("warm_up", False)
        if not isinstance(devices, list) or any(type(device) is not int for device in devices):
            raise ProtocolError("plan: devices must be a list of whole numbers")
        if not isinstance(warm_up, bool):
            raise ProtocolError("plan: warm_up must be true or false")
        blocks = Blocks(
            message.integer("block"),
            message.integer("next_block"),
            message.integer("switch", 0, MAX_WINDOW_SAMPLES),
            warm_up,
        )
        self.output.plan(message.integer("frame", 0), Plan(set(devices), blocks, report))

    def _response_grid(self, message: Message) -> tuple[list[float], np.ndarray] | None:
        """The times and frequencies at which the plan asks for the response."""
        times, frequencies = message.fields.get("times"), message.arrays.get("frequencies")
        if times is None:
            return None
        if not isinstance(times, list) or not all(
            type(time) in (int, float) and abs(time) < 2**53 for time in times
        ):
            raise ProtocolError("plan: times must be a list of sample times")
        if (
            frequencies is None
            or frequencies.dtype.kind != "f"
            or not (abs(frequencies) <= 0.5).all()
        ):
            raise ProtocolError("plan: times needs the array frequencies, f4 from -0.5 to 0.5")
        if len(times) * self._air.channel.devices * frequencies.size > _MAX_RESPONSE_VALUES:
            raise ProtocolError(f"plan: the response would pass {_MAX_RESPONSE_VALUES} values")
        return times, frequencies

    def _drop(self, request: Request) -> None:
        self.output.drop(request.message.integer("device"))
        request.reply()
