"""Each node's radio, resolved from the settings and checked against the rest of the rig."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from aircomp_sdr.errors import InputError
from aircomp_sdr.simulation.profiles import PROFILES, Profile
from aircomp_sdr.wire.sockets import is_local
from aircomp_sdr.wire.specs import RadioSpec
from aircomp_sdr.wire.usrp_address import board_identity

from .model import NodeSettings, Settings

FC = -1  # the fusion centre's place among the device indexes
_SIMULATED_FREQUENCY_HZ = 915e6
_HACKRF_TOP_GAIN_DB = 47
_HACKRF_TOP_FREQUENCY_HZ = 6e9
_FAULTS = {
    "late": ("usrp", "free-running"),
    "underflow": ("usrp", "free-running"),
    "slip": ("hackrf",),
    "overflow": ("usrp", "free-running", "hackrf"),
}


@dataclass(frozen=True)
class NodePlan:
    index: int  # a device's, from 0, or FC
    radio: RadioSpec
    endpoint: str | None  # None: the controller starts the node
    profile: Profile  # the simulator's alone
    faults: tuple[tuple[int, str], ...]  # likewise: (slot, kind)

    @property
    def role(self) -> str:
        return "fc" if self.index == FC else "device"

    @property
    def name(self) -> str:
        return node_name(self.index)

    @property
    def board(self) -> str:
        """Nodes with the same board are channels of one USRP, and share a process."""
        if not (self.radio.hardware and self.radio.timed):
            return self.name
        identity = board_identity(self.radio.args)
        # A serial names one board anywhere. An address or a type names one on each host.
        if identity.startswith("serial") or self.endpoint is None or is_local(self.endpoint):
            return f"usrp {identity}"
        return f"usrp {identity} at {urlsplit(self.endpoint).hostname}"


def node_name(index: int) -> str:
    return "FC" if index == FC else f"device {index + 1}"


def plan_nodes(settings: Settings, devices: int, transmit: bool) -> list[NodePlan]:
    """The devices, and then the fusion centre, so that the list takes FC as an index."""
    tables = [*settings.device, *[NodeSettings()] * (devices - len(settings.device)), settings.fc]
    names = {table.radio or settings.radio for table in tables}
    if "ideal" in names and len(names) > 1:
        raise InputError("the ideal radio cannot share a rig with others; set radio for each node")
    rate_hz = settings.rate_hz or (8e6 if "hackrf" in names else 1e6)
    if "hackrf" in names and (rate_hz % 1e6 or rate_hz < 2e6):
        raise InputError(f"rate_hz = {rate_hz:g}: a HackRF takes whole MS/s from 2e6 to 20e6")
    nodes = [
        _plan(settings, table, index, rate_hz, transmit)
        for index, table in zip([*range(devices), FC], tables, strict=True)
    ]
    _check_faults(settings, nodes)
    _check_endpoints(settings, nodes)
    if settings.hardware:
        _check_hardware(settings, nodes)
    return nodes


def _plan(
    settings: Settings, table: NodeSettings, index: int, rate_hz: float, transmit: bool
) -> NodePlan:
    name = table.radio or settings.radio
    reference = "external" if name == "usrp" else "internal"
    radio = RadioSpec(
        name=name,
        hardware=settings.hardware,
        transmit=transmit,
        rate_hz=rate_hz,
        frequency_hz=settings.frequency_hz or _SIMULATED_FREQUENCY_HZ,
        clock_source=table.clock_source or reference,
        time_source=table.time_source or reference,
        **table.model_dump(exclude={"radio", "endpoint", "clock_source", "time_source", "virtual"}),
    )
    overrides = settings.virtual.model_dump(exclude_none=True)
    if index == FC:
        overrides.pop("delay_samples", None)
        overrides.pop("frequency_offset_hz", None)
    overrides.update(table.virtual.model_dump(exclude_none=True))
    faults = tuple(
        (fault.slot, fault.kind)
        for fault in settings.fault
        if (fault.device or 0) - 1 == index and fault.kind != "gain-step"
    )
    return NodePlan(index, radio, table.endpoint, replace(PROFILES[name], **overrides), faults)


def _check_faults(settings: Settings, nodes: list[NodePlan]) -> None:
    for number, fault in enumerate(settings.fault, 1):
        where = f"fault[{number}]: {fault.kind}"
        if settings.hardware:
            raise InputError(f"{where} cannot be ordered of a real radio")
        if (fault.device or 0) >= len(nodes):
            raise InputError(f"{where} names device {fault.device}, of {len(nodes) - 1}")
        if fault.kind == "overflow" and fault.device is not None:
            raise InputError(f"{where} is the fusion centre's, so leave device out")
        if fault.kind not in ("overflow", "exception") and fault.device is None:
            raise InputError(f"{where} needs a device")
        radios = _FAULTS.get(fault.kind)
        if radios and nodes[(fault.device or 0) - 1].radio.name not in radios:
            raise InputError(f"{where} happens only to these radios: {', '.join(radios)}")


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
    if settings.channel != "static" and not settings.emulate_fading:
        raise InputError(
            f"channel = {settings.channel!r} on hardware needs emulate_fading = true; "
            'for the air as it is, write channel = "static"'
        )
    seen: dict[tuple[object, ...], NodePlan] = {}
    boards: dict[str, NodePlan] = {}
    for node in nodes:
        radio = node.radio
        _check_real_radio(node)
        serial = radio.serial.lower().lstrip("0")
        port = (node.board, node.role, radio.channel) if radio.timed else (serial,)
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
    radio = node.radio
    if radio.name == "ideal":
        raise InputError("hardware = true needs radio = usrp, hackrf or free-running")
    if node.role == "device" and radio.gain_db is None:
        raise InputError(f"{node.name} needs gain_db, the most that it may ever transmit with")
    if radio.timed and not radio.args:
        raise InputError(f'{node.name} needs args, such as args = "serial=31C92BF"')
    if not radio.timed and not re.fullmatch("[0-9a-fA-F]{16,32}", radio.serial):
        raise InputError(f"{node.name} needs serial: the 32 hex digits that hackrf_info prints")
    if radio.timed and radio.amplifier:
        raise InputError(f"{node.name}: amplifier is a HackRF's setting, and a USRP has gain_db")
    if radio.timed:
        return
    if node.role == "device" and (radio.gain_db or 0) > _HACKRF_TOP_GAIN_DB:
        raise InputError(
            f"{node.name}: gain_db = {radio.gain_db:g}, and a HackRF transmits with 0 to "
            f"{_HACKRF_TOP_GAIN_DB}"
        )
    if radio.frequency_hz > _HACKRF_TOP_FREQUENCY_HZ:
        raise InputError(f"frequency_hz = {radio.frequency_hz:g}: a HackRF reaches 6e9 at most")
