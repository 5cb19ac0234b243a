"""Nodes that a user starts on their own host, built from that host's copy of the experiment."""

from __future__ import annotations

import ipaddress
import os
import sys
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from aircomp_sdr.errors import InputError, NodeError
from aircomp_sdr.limits import DEFAULT_HOLD_MB
from aircomp_sdr.wire.sockets import is_local
from aircomp_sdr.wire.specs import NodeSpec

from ..settings.model import CHANNEL_NAMES, Settings
from ..settings.nodes import NodePlan
from ..settings.plan import DEFAULT_DEVICES, Plan, make_plan
from . import keys
from .device import find_inbox
from .launcher import NodeProcess

_FC_PORT = 5600  # device N, whose index is N − 1, takes this plus N


def host_nodes(
    settings: Settings,
    index: int,
    listen: str | None,
    transmit: bool,
    experiment: Path | None = None,
    hold_mb: float = DEFAULT_HOLD_MB,
) -> dict[str, NodeSpec]:
    """By name: the node at `index`, and those that share its USRP."""
    if not hold_mb >= 0:
        raise InputError(f"--hold-mb {hold_mb:g}: it must be at least 0")
    plan = _without_files(settings, index, transmit)
    asked = plan.nodes[index]
    nodes = [asked, *(node for node in plan.nodes if _shares_usrp(node, asked))]
    devices = [node.name for node in nodes if node.role == "device"]
    if settings.hardware and devices and not transmit:
        raise InputError(
            f"this would open a real transmitter for {', '.join(devices)}, and nothing radiates "
            "without --transmit; --simulate runs a virtual one"
        )
    specs = {}
    for node in nodes:
        endpoint = _endpoint(node, listen, node is asked)
        _check_endpoint(node, endpoint, settings)
        spec = NodeSpec(node.role, endpoint, node.radio, plan.burst_samples)
        if node.role == "device":
            inbox = find_inbox(settings, experiment, node.index)
            spec = replace(spec, inbox=str(inbox), hold_mb=hold_mb)
        if settings.keys is not None:
            folder = Path(settings.keys)
            spec = replace(
                spec,
                secret_key=keys.secret_key(folder, node.name),
                client_keys=(keys.public_key(folder, keys.CONTROLLER),),
            )
        specs[node.name] = spec
    return specs


def serve(specs: dict[str, NodeSpec]) -> None:
    """Ends only by an interruption, or by the nodes' failure."""
    nodes = list(specs.values())
    for name, spec in specs.items():
        radio = f"{'real' if spec.radio.hardware else 'virtual'} {spec.radio.name} radio"
        guard = "the controller's key only" if spec.secret_key else "this machine only, no keys"
        print(f"{name}: {radio}, at {spec.endpoint} ({guard})", file=sys.stderr, flush=True)
    # GNU Radio would report every buffer's size.
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "warn")
    # A board's channels share one flowgraph. Virtual radios have one each.
    stations = [nodes] if nodes[0].radio.hardware else [[node] for node in nodes]
    process = NodeProcess(stations, None)
    try:
        if process.wait():
            raise NodeError(f"{', '.join(specs)} {process.cause_of_death()}")
    finally:
        NodeProcess.stop_all([process])


def _without_files(settings: Settings, index: int, transmit: bool) -> Plan:
    """Data, channel and policy files are the controller's, and need not be on this host."""
    devices = settings.devices or len(settings.device) or DEFAULT_DEVICES
    counted_by_file = settings.data is not None or settings.channel not in CHANNEL_NAMES
    if counted_by_file and settings.devices is None and not settings.hardware:
        devices = max(len(settings.device), index + 1, 1)
    if index >= devices:
        raise InputError(f"--number {index + 1}: the experiment's devices are 1 to {devices}")
    radios_only = settings.model_copy(update={"power_budget": [1.0], "peak_power": None})
    return make_plan(radios_only, devices, transmit, papers_air=True)


def _shares_usrp(node: NodePlan, asked: NodePlan) -> bool:
    """Also under --simulate, so that a rehearsal takes the same commands."""
    if node is asked or (node.endpoint is None and not node.radio.hardware):
        return False
    boards = {n.as_hardware().board for n in (node, asked)}
    return bool(node.radio.args) and len(boards) == 1


def _endpoint(node: NodePlan, listen: str | None, asked: bool) -> str:
    own = node.endpoint or f"tcp://127.0.0.1:{_FC_PORT + node.index + 1}"
    if listen is None:
        return own
    if asked:
        return listen
    # The other nodes of the board take the address that was given, and keep their ports.
    if listen.startswith("tcp://") and own.startswith("tcp://"):
        return f"{listen.rpartition(':')[0]}:{urlsplit(own).port}"
    return own


def _check_endpoint(node: NodePlan, endpoint: str, settings: Settings) -> None:
    if is_local(endpoint):
        path = Path(endpoint.removeprefix("ipc://"))
        # ZeroMQ would delete it to make room for the socket.
        if endpoint.startswith("ipc://") and path.exists() and not path.is_socket():
            raise InputError(f"{path} exists and is no socket; give another endpoint")
        return
    if settings.keys is None:
        raise InputError(
            f"{endpoint} can be reached from other hosts, so the experiment needs "
            'keys = "FOLDER"; `aircomp keys` makes them'
        )
    address = urlsplit(endpoint)
    try:
        ipaddress.ip_address("0.0.0.0" if address.hostname == "*" else str(address.hostname))
    except ValueError:
        raise InputError(
            f"{node.name} cannot listen on the name {address.hostname}; give one of this host's "
            f"addresses, or all of them: --listen tcp://0.0.0.0:{address.port}"
        ) from None
