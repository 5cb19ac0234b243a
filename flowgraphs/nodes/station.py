"""Nodes and their radios as one hierarchical block, for the command line and for GRC alike."""

from __future__ import annotations

from collections.abc import Sequence

from gnuradio import gr

from aircomp_sdr.wire.specs import NodeSpec

from ..radios import open_radios
from ..radios.base import Receiver, Transmitter
from .channel import ChannelNode
from .device import DeviceNode
from .fusion_centre import FusionCentreNode


class Station(gr.hier_block2):
    """One node, or those that share a USRP. Call `serve` once the flowgraph runs.

    With `monitor`, each node has an output for viewing: a device's samples, the channel's sum
    or the fusion centre's symbols. Keep a reference to the station: GNU Radio keeps none to a
    Python block, and crashes once it is collected.
    """

    def __init__(self, specs: Sequence[NodeSpec], monitor: bool = False) -> None:
        outputs = len(specs) if monitor else 0
        super().__init__(
            "Station",
            gr.io_signature(0, 0, 0),
            gr.io_signature(outputs, outputs, gr.sizeof_gr_complex),
        )
        self.nodes: list[DeviceNode | FusionCentreNode | ChannelNode] = []
        if specs[0].role == "channel":
            self.nodes.append(ChannelNode(specs[0], self, monitor))
        else:
            for spec, radio in zip(specs, open_radios(specs, self._fail), strict=True):
                if isinstance(radio, Transmitter):
                    self.nodes.append(DeviceNode(spec, radio, self))
                elif isinstance(radio, Receiver):
                    self.nodes.append(FusionCentreNode(spec, radio, self, monitor))
        for port in range(outputs):
            self.connect(self.nodes[port].output, (self, port))

    def serve(self) -> None:
        for node in self.nodes:
            node.serve()

    def close(self) -> None:
        for node in self.nodes:
            node.close()

    def _fail(self, cause: str) -> None:
        for node in self.nodes:
            node.fail(cause)
