"""The command line's stations, as blocks that start and stop with a flowgraph of GRC's."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import NodeSpec

from ..nodes.station import Station
from .node_settings import claim_endpoint, node_spec, release_endpoint

# Well inside the time for which a controller waits for an answer.
_MAX_PAUSE_S = 10.0


class _Lifetime(gr.sync_block):
    """Serves a station while its flowgraph runs. As a source, it is called with no input."""

    def __init__(self, station: Station, endpoint: str) -> None:
        super().__init__("Lifetime", [], [np.complex64])
        self._station = station
        self._endpoint = endpoint
        self._serving = False
        self._failure: str | None = None

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        # The first call comes once every block has started, and so once the radio is open.
        if not self._serving:
            self._serving = True
            self._station.serve()
            # One write, since the nodes' threads all get here together.
            role = self._station.nodes[0].spec.role
            print(f"{role} ready at {self._endpoint}\n", end="", flush=True)
        if self._failure is None and (failure := self._station.nodes[0].failure):
            self._failure = failure
            print(f"{failure}; run the flowgraph again", file=sys.stderr, flush=True)
        return 0

    def stop(self) -> bool:
        self._station.close()
        release_endpoint(self._endpoint)
        return True


class _Node(gr.hier_block2):
    """Its output must be connected, since GRC leaves a block without wires out of the graph."""

    def __init__(self, spec: NodeSpec) -> None:
        super().__init__(
            type(self).__name__,
            gr.io_signature(0, 0, 0),
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
        )
        claim_endpoint(spec.endpoint)
        # A block keeps the level that it was made under, and would log each buffer's size.
        level = gr.logging().default_level()
        gr.logging().set_default_level(gr.log_levels.warn)
        try:
            self.station = Station([spec], monitor=True)
        finally:
            gr.logging().set_default_level(level)
        self._lifetime = _Lifetime(self.station, spec.endpoint)
        self._nothing = blocks.null_sink(gr.sizeof_gr_complex)
        self.connect(self._lifetime, self._nothing)
        self.connect(self.station, self)


class Device(_Node):
    """Its output is the samples that it sends, burst after burst."""

    def __init__(
        self, endpoint: str, number: int = 1, keys: str = "", pause_s: float = 0.0, **radio: Any
    ) -> None:
        super().__init__(node_spec("device", f"device-{number}", endpoint, keys, radio))
        self.set_pause_s(pause_s)
        self._node: Any = self.station.nodes[0]
        if not self._node.spec.radio.hardware:
            self._node.pause_before = self._pause_before

    def set_pause_s(self, pause_s: float) -> None:
        self._pause_s = min(max(pause_s, 0.0), _MAX_PAUSE_S)

    def _pause_before(self, message: Message) -> float:
        # In lockstep everything waits for a slot's burst, so a pause changes no result.
        if message.fields.get("slot") is None or self._node.radio.session.realtime:
            return 0.0
        return self._pause_s


class FusionCentre(_Node):
    """Its output is the symbols of the windows that the controller asks for."""

    def __init__(self, endpoint: str, keys: str = "", **radio: Any) -> None:
        super().__init__(node_spec("fc", "fc", endpoint, keys, radio))


class Channel(_Node):
    """Its output is the sum, with noise, that the fusion centre's antenna is given."""

    def __init__(self, endpoint: str) -> None:
        super().__init__(NodeSpec("channel", endpoint))
