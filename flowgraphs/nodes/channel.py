"""The simulated channel's node. Its replies are the truth, which only scoring may see."""

from __future__ import annotations

import numpy as np
from gnuradio import blocks, gr

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.limits import MAX_DEVICES, MAX_WINDOW_SAMPLES
from aircomp_sdr.simulation.air import Air
from aircomp_sdr.simulation.fading import FADING_MODELS, Fading
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.channel import ChannelBlock, Plan
from .server import NodeServer, Request


class ChannelNode(NodeServer):
    def __init__(self, spec: NodeSpec, graph: gr.hier_block2) -> None:
        super().__init__(spec)
        self.handlers.update(plan=self._plan, drop=self._drop)
        self.output = ChannelBlock(self.fail)
        self.output.set_min_output_buffer(2 * spec.burst_samples)
        self._unviewed = blocks.null_sink(gr.sizeof_gr_complex)
        graph.connect(self.output, self._unviewed)

    def begin(self, message: Message) -> None:
        devices = message.integer("devices", 1, MAX_DEVICES)
        table = message.arrays.get("table")
        model, endpoint = message.fields.get("model"), message.fields.get("air")
        if model not in (FADING_MODELS if table is None else ("table",)):
            raise ProtocolError(f"begin: model is one of {FADING_MODELS}, or table with its array")
        if not isinstance(endpoint, str) or not endpoint.startswith("ipc://"):
            raise ProtocolError("begin: the simulated air is an ipc:// endpoint")
        fading = Fading(
            str(model),
            devices,
            message.integer("seed", 0),
            message.number("rician_k_db", -100, 100),
            None if table is None else table.reshape(-1, devices),
            tuple(
                (int(block), range(devices)[device], float(gain_db))
                for block, device, gain_db in message.fields.get("steps", ())
            ),
        )
        self.output.begin(Air(fading, message.number("noise_var", 0)), endpoint)

    def _plan(self, request: Request) -> None:
        def report(gains: np.ndarray, noise_var: float) -> None:
            request.reply({"gains": gains}, noise_var=noise_var)

        message = request.message
        devices = message.fields.get("devices")
        if not isinstance(devices, list) or any(type(device) is not int for device in devices):
            raise ProtocolError("plan: devices must be a list of whole numbers")
        plan = Plan(
            set(devices),
            (message.integer("block"), message.integer("next_block")),
            message.integer("switch", 0, MAX_WINDOW_SAMPLES),
            report,
        )
        self.output.plan(message.integer("frame", 0), plan)

    def _drop(self, request: Request) -> None:
        self.output.drop(request.message.integer("device"))
        request.reply()
