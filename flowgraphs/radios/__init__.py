"""The radio at the edge of a flowgraph: real or virtual."""

from __future__ import annotations

from collections.abc import Sequence

from aircomp_sdr.errors import InputError
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.base import OnError
from .base import Radio
from .virtual_receiver import VirtualReceiver
from .virtual_transmitter import VirtualStreamTransmitter, VirtualTimedTransmitter


def open_radios(nodes: Sequence[NodeSpec], on_error: OnError) -> list[Radio]:
    """A radio for each node. Several real ones are channels of one USRP."""
    if not any(node.radio.hardware for node in nodes):
        return [_open_virtual(node, on_error) for node in nodes]
    if any(node.role == "device" and not node.radio.transmit for node in nodes):
        raise InputError("a real transmitter opens only with --transmit")
    open_real = nodes[0].radio.kind.for_driver({"uhd": _open_usrp, "hackrf": _open_hackrf})
    return open_real(nodes, on_error)


# The drivers load only when they are asked for.
def _open_hackrf(nodes: Sequence[NodeSpec], on_error: OnError) -> list[Radio]:
    from .hackrf import open_hackrf

    return [open_hackrf(node, on_error) for node in nodes]


def _open_usrp(nodes: Sequence[NodeSpec], on_error: OnError) -> list[Radio]:
    from .usrp import open_usrp

    return open_usrp(nodes, on_error)


def _open_virtual(node: NodeSpec, on_error: OnError) -> Radio:
    if node.role == "fc":
        return VirtualReceiver(node.radio, on_error, node.burst_samples)
    if node.radio.timed:
        return VirtualTimedTransmitter(node.radio, on_error)
    return VirtualStreamTransmitter(node.radio, on_error)
