"""Each node's radio, resolved from the settings and checked against the rest of the rig."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from aircomp_sdr.errors import InputError
from aircomp_sdr.wire.hackrf_queue import buffers_within
from aircomp_sdr.wire.radio_kinds import KINDS
from aircomp_sdr.wire.sockets import is_local
from aircomp_sdr.wire.specs import RadioSpec
from aircomp_sdr.wire.usrp_address import ONE_CONNECTOR, board_identity, check_one_board, is_mini

from .model import NodeSettings, Settings

FC = -1  # the fusion centre's place among the device indexes
_SIMULATED_FREQUENCY_HZ = 915e6
_NOT_FOR_THE_RADIO = {"radio", "endpoint", "model", "clock_source", "time_source", "virtual"}


@dataclass(frozen=True)
class NodePlan:
    index: int  # a device's, from 0, or FC
    radio: RadioSpec
    endpoint: str | None  # None: the controller starts the node
    real: bool = False  # it is on a board, or rehearses one
    model: str = ""  # a USRP's, as the file or its driver gives it
    inbox: str = ""  # where programs submit to a device that the controller starts

    @property
    def role(self) -> str:
        return "fc" if self.index == FC else "device"

    @property
    def name(self) -> str:
        return node_name(self.index)

    @property
    def board(self) -> str:
        """Nodes with the same board are channels of one USRP, and share a process."""
        if not (self.radio.hardware and self.radio.kind.driver == "uhd"):
            return self.name
        identity = board_identity(self.radio.args)
        # A serial names one board anywhere. An address or a type names one on each host.
        if identity.startswith("serial") or self.endpoint is None or is_local(self.endpoint):
            return f"usrp {identity}"
        return f"usrp {identity} at {urlsplit(self.endpoint).hostname}"

    @property
    def real_board(self) -> str:
        """`board`, also in a rehearsal."""
        return self.as_hardware().board if self.real else self.name

    def as_hardware(self) -> NodePlan:
        """The node that a rehearsal's stands for."""
        return replace(self, radio=replace(self.radio, hardware=True))


def node_tables(settings: Settings, devices: int) -> list[NodeSettings]:
    """The devices', and then the fusion centre's, so that the list takes FC as an index."""
    return [*settings.device, *[NodeSettings()] * (devices - len(settings.device)), settings.fc]


def node_name(index: int) -> str:
    return "FC" if index == FC else f"device {index + 1}"


def plan_nodes(settings: Settings, devices: int, transmit: bool) -> list[NodePlan]:
    """In the order of `node_tables`."""
    tables = node_tables(settings, devices)
    kinds = {KINDS[table.radio or settings.radio] for table in tables}
    if len({kind.converters for kind in kinds}) > 1:
        raise InputError("the ideal radio cannot share a rig with others; set radio for each node")
    rate_hz = settings.rate_hz or max(kind.default_rate_hz for kind in kinds)
    for kind in kinds:
        if rate_hz % kind.rate_step_hz or rate_hz < kind.least_rate_hz:
            raise InputError(
                f"rate_hz = {rate_hz:g}: {kind.board} takes multiples of "
                f"{kind.rate_step_hz / 1e6:g} MS/s, from {kind.least_rate_hz / 1e6:g} to 20"
            )
    nodes = [
        _plan(settings, table, index, rate_hz, transmit)
        for index, table in zip([*range(devices), FC], tables, strict=True)
    ]
    _check_endpoints(settings, nodes)
    if settings.is_rig:
        nodes = _with_models(nodes)
        _check_hardware(settings, [node.as_hardware() for node in nodes])
    return nodes


def _with_models(nodes: list[NodePlan]) -> list[NodePlan]:
    """One table's `model` holds for its whole board."""
    named: dict[str, NodePlan] = {}
    for node in nodes:
        if not node.model:
            continue
        first = named.setdefault(node.real_board, node)
        if first.model.lower() != node.model.lower():
            raise InputError(f"{first.name} and {node.name} share a USRP, but not its model")
    return [replace(node, model=named.get(node.real_board, node).model) for node in nodes]


def _plan(
    settings: Settings, table: NodeSettings, index: int, rate_hz: float, transmit: bool
) -> NodePlan:
    name = table.radio or settings.radio
    reference = KINDS[name].reference
    radio = RadioSpec(
        name=name,
        hardware=settings.hardware,
        transmit=transmit,
        rate_hz=rate_hz,
        frequency_hz=settings.frequency_hz or _SIMULATED_FREQUENCY_HZ,
        clock_source=table.clock_source or reference,
        time_source=table.time_source or reference,
        **table.model_dump(exclude=_NOT_FOR_THE_RADIO),
    )
    lead_s = settings.sync.lead_s
    if lead_s and radio.kind.hackrf_queue and not (radio.hardware or radio.buffers):
        radio = replace(radio, buffers=buffers_within(lead_s, rate_hz))
    return NodePlan(index, radio, table.endpoint, settings.is_rig, table.model)


def _check_endpoints(settings: Settings, nodes: list[NodePlan]) -> None:
    if settings.channel_endpoint is not None and not is_local(settings.channel_endpoint):
        raise InputError("channel_endpoint must be on this machine: ipc:// or loopback")
    used = Counter(node.endpoint for node in nodes)
    for node in nodes:
        if node.endpoint is None:
            continue
        if not is_local(node.endpoint) and settings.keys is None:
            raise InputError(
                f"{node.name} is at {node.endpoint}, off loopback, so the experiment needs "
                'keys = "FOLDER"; `aircomp keys` makes them'
            )
        if used[node.endpoint] > 1:
            raise InputError(f"{node.name} shares the endpoint {node.endpoint} with another node")


def _check_hardware(settings: Settings, nodes: list[NodePlan]) -> None:
    if settings.frequency_hz is None:
        raise InputError("hardware = true needs frequency_hz: there is no default to radiate on")
    seen: dict[tuple[object, ...], NodePlan] = {}
    boards: dict[str, NodePlan] = {}
    for node in nodes:
        radio = node.radio
        _check_real_radio(node)
        serial = radio.serial.lower().lstrip("0")
        port = (node.board, node.role, radio.channel) if radio.kind.driver == "uhd" else (serial,)
        if seen.setdefault(port, node) is not node:
            raise InputError(f"{seen[port].name} and {node.name} name the same radio and channel")
        first = boards.setdefault(node.board, node)
        if (first.endpoint is None) != (node.endpoint is None):
            raise InputError(f"{first.name} and {node.name} share a USRP: both need an endpoint")
        sources = first.radio.clock_source, first.radio.time_source
        if sources != (radio.clock_source, radio.time_source):
            raise InputError(f"{first.name} and {node.name} share a USRP, but not its clock")
    centre = nodes[FC]
    sharer = seen.get((centre.board, "device", centre.radio.channel))
    if sharer is not None and centre.radio.antenna == "TX/RX":
        raise InputError(f'{sharer.name} transmits on that TX/RX port, so FC needs antenna = "RX2"')


def _check_real_radio(node: NodePlan) -> None:
    radio, kind = node.radio, node.radio.kind
    check_for_driver = kind.for_driver({"uhd": _check_usrp, "hackrf": _check_hackrf})
    if node.role == "device" and radio.gain_db is None:
        raise InputError(f"{node.name} needs gain_db, the most that it may ever transmit with")
    if radio.frequency_hz > kind.top_frequency_hz:
        raise InputError(
            f"frequency_hz = {radio.frequency_hz:g}: {kind.board} reaches "
            f"{kind.top_frequency_hz / 1e9:g}e9 at most"
        )
    check_for_driver(node)


def _check_usrp(node: NodePlan) -> None:
    if not node.radio.args:
        raise InputError(f'{node.name} needs args, such as args = "serial=31C92BF"')
    if node.radio.amplifier:
        raise InputError(f"{node.name}: amplifier is a HackRF's setting, and a USRP has gain_db")
    check_one_board(node.radio.args)
    if not is_mini(node.model):
        return
    sources = {node.radio.clock_source, node.radio.time_source}
    if sources == {"external"}:
        raise InputError(f"{node.name} is a {node.model}, {ONE_CONNECTOR}")
    if node.radio.channel or not sources <= {"internal", "external"}:
        raise InputError(f"{node.name} is a {node.model}: it has one channel, and no GPSDO or MIMO")


def _check_hackrf(node: NodePlan) -> None:
    radio, kind = node.radio, node.radio.kind
    if not re.fullmatch("[0-9a-fA-F]{16,32}", radio.serial):
        raise InputError(f"{node.name} needs serial: the 32 hex digits that hackrf_info prints")
    if node.role == "device" and (radio.gain_db or 0) > kind.transmit_gains.high_db:
        raise InputError(
            f"{node.name}: gain_db = {radio.gain_db:g}, and {kind.board} transmits with 0 to "
            f"{kind.transmit_gains.high_db:g}"
        )
