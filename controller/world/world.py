"""The world of a simulation, from the settings: its channel, its radios' flaws and its faults."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.simulation.echoes import ECHO_MODELS, Echoes
from aircomp_sdr.simulation.impairments import droop_response
from aircomp_sdr.simulation.interference import Interferer
from aircomp_sdr.simulation.profiles import PROFILES, Profile
from aircomp_sdr.simulation.trace import Trace
from aircomp_sdr.wire.radio_kinds import KINDS

from ..inputs.response import Response
from ..inputs.trace_file import is_trace, read_trace
from ..settings.model import CHANNEL_NAMES, Settings
from ..settings.nodes import FC, NodePlan, node_tables
from . import rehearsal

_FAINT_SHARE = 0.01  # of the mean power: 20 dB down


@dataclass(frozen=True)
class ChannelFile:
    """Gains for each slot, or a trace."""

    table: ComplexArray | None = None
    trace: Trace | None = None
    notes: tuple[str, ...] = ()  # how the file was read
    warnings: tuple[str, ...] = ()
    response: Response | None = None  # a trace to be, once the band is known

    def in_band(self, name: str, nodes: list[NodePlan]) -> ChannelFile:
        if self.response is None:
            return self
        radio = nodes[FC].radio
        trace, note, warnings = self.response.as_paths(name, radio.rate_hz, radio.frequency_hz)
        return ChannelFile(None, trace, (note,), warnings)

    @property
    def devices(self) -> int | None:
        if self.response is not None:
            return self.response.values.shape[1]
        if self.trace is not None:
            return self.trace.devices
        return None if self.table is None else self.table.shape[1]


@dataclass(frozen=True)
class World:
    """Lists hold the devices and then the fusion centre."""

    channel: Channel  # in the paper's units
    emulated: bool  # the devices apply the channel themselves
    profiles: list[Profile]
    faults: list[list[tuple[int, str]]]  # (slot, kind)
    link_snr_db: float
    channel_endpoint: str | None
    # In a rehearsal alone, from the functions of these names.
    clock_owners: list[tuple[int, int]] | None = None
    transmit_levels_db: FloatArray | None = None

    @cached_property
    def links(self) -> Channel:
        """`channel` as the loop meets it: a rig's has its gain limits, and a mean gain of 1."""
        if self.transmit_levels_db is None or self.emulated:
            return self.channel
        return levelled(at_levels(self.channel, self.transmit_levels_db))

    def faint_devices(self) -> tuple[int, ...]:
        """Those that a file or the path gains put far below the mean, when the clocks are set."""
        channel = self.channel
        powers = 10 ** (np.array(channel.link_gains_db or [0.0] * channel.devices) / 10)
        if channel.table is not None:
            powers = np.mean(np.abs(channel.table) ** 2, axis=0) * powers
        elif channel.trace is not None:
            powers = np.sum(np.abs(channel.trace.gains[0]) ** 2, axis=1) * powers
        return tuple(np.flatnonzero(powers < _FAINT_SHARE * powers.mean()).tolist())

    def filters(self, frequencies: FloatArray) -> FloatArray:
        """The gain [K, F] of each link's two radios, at frequencies [F] or [K, F]."""
        *devices, centre = self.profiles
        each = np.broadcast_to(frequencies, (len(devices), frequencies.shape[-1]))
        sent = [droop_response(p, True, f) for p, f in zip(devices, each, strict=True)]
        return droop_response(centre, False, each) * sent


def levelled(channel: Channel) -> Channel:
    """With a mean gain of 1. Converters have a scale of their own, whatever a file's units are."""
    return replace(channel, scale=channel.scale / channel.mean_gain**0.5)


def at_levels(channel: Channel, levels_db: FloatArray) -> Channel:
    """The path gains and each device's level count in full, and a file's units do not."""
    gains_db = levels_db + (channel.link_gains_db or 0.0)
    bare = levelled(replace(channel, link_gains_db=()))
    return replace(bare, link_gains_db=tuple(gains_db.tolist()))


def read_channel_file(settings: Settings) -> ChannelFile:
    """Empty for a channel that has a name."""
    if settings.channel in CHANNEL_NAMES:
        return ChannelFile()
    with settings.objects.as_file(settings.channel) as path:
        return _read_file(settings, path)


def _read_file(settings: Settings, path: Path) -> ChannelFile:
    if not path.exists():
        raise InputError(
            f"channel {path.name!r} is not one of {', '.join(CHANNEL_NAMES)}, "
            f"and there is no file {path}"
        )
    if is_trace(path):
        trace = read_trace(path)
        if isinstance(trace, Response):
            return ChannelFile(response=trace)
        steps, devices, paths = trace.gains.shape
        note = f"Channel file {path.name}: K = {devices}, read as a trace"
        return ChannelFile(trace=trace, notes=(f"{note} with T = {steps:,} and L = {paths}.",))
    # It loads pandas, which a run with no file need not wait for.
    from ..inputs import channel_file

    read = channel_file.read_channel_file(
        path, sheet=settings.channel_sheet, variable=settings.channel_variable
    )
    return ChannelFile(read.gains, None, tuple(read.notes), tuple(read.warnings))


def make_world(settings: Settings, file: ChannelFile, nodes: list[NodePlan]) -> World:
    _check_faults(settings, nodes)
    tables = node_tables(settings, len(nodes) - 1)
    real, profiles = nodes[FC].real, []
    usual = rehearsal.rig_profiles(nodes) if real else [PROFILES[n.radio.name] for n in nodes]
    for node, table, profile in zip(nodes, tables, usual, strict=True):
        overrides = settings.virtual.model_dump(exclude_none=True)
        if node.index == FC:
            overrides.pop("delay_samples", None)
            overrides.pop("frequency_offset_hz", None)
        overrides |= table.virtual.model_dump(exclude_none=True)
        profiles.append(replace(profile, **overrides))
    faults = [
        [
            (fault.slot, str(fault.kind))
            for fault in settings.fault
            if (fault.device or 0) - 1 == node.index and fault.kind != "gain-step"
        ]
        for node in nodes
    ]
    return World(
        _channel(settings, file, nodes),
        settings.emulate_fading,
        profiles,
        faults,
        settings.link_snr_db,
        settings.channel_endpoint,
        rehearsal.clock_owners(nodes) if real else None,
        rehearsal.transmit_levels_db(nodes) if real else None,
    )


def _channel(settings: Settings, file: ChannelFile, nodes: list[NodePlan]) -> Channel:
    devices, radio = len(nodes) - 1, nodes[FC].radio
    model = settings.channel
    if file.devices is not None:
        model = "table" if file.trace is None else "trace"
    gains_db = settings.air.gains_db or []
    interferer = settings.interferer
    channel = Channel(
        model=model,
        devices=devices,
        seed=settings.seed,
        rate_hz=radio.rate_hz,
        carrier_hz=radio.frequency_hz,
        rician_k_db=settings.rician_k_db,
        table=file.table,
        trace=file.trace,
        echoes=_echoes(settings),
        link_gains_db=tuple(np.resize(gains_db, devices).tolist()) if gains_db else (),
        steps=tuple(
            (fault.slot, fault.device - 1, fault.gain_db)
            for fault in settings.fault
            if fault.kind == "gain-step" and fault.device
        ),
        interferer=None if interferer is None else Interferer(**interferer.model_dump()),
    )
    if not channel.mean_gain > 0:
        raise InputError(f"{settings.channel}: every gain is 0")
    fades_by_slot = channel.by_slot and model not in ("static", "awgn")
    if settings.is_rig and fades_by_slot and not settings.emulate_fading:
        raise InputError(
            f"channel = {settings.channel!r} changes with the slots, which real air does not, so "
            "with hardware = true it needs emulate_fading = true. To rehearse in real air, choose "
            "room, office, walking or a trace"
        )
    return channel


def _echoes(settings: Settings) -> Echoes | None:
    given = settings.air.model_dump(exclude_none=True, exclude={"gains_db"})
    if settings.channel not in ECHO_MODELS:
        for key in given:
            raise InputError(f"air.{key} is a setting of the channels {', '.join(ECHO_MODELS)}")
        return None
    if "moving_db" in given:
        given["moving_share"] = 10 ** (given.pop("moving_db") / 10)
    echoes = replace(ECHO_MODELS[settings.channel], **given)
    if given.get("speed_m_s") and not echoes.moving_share:
        raise InputError(
            "air.speed_m_s is given, but nothing in this room moves: set air.moving_db"
        )
    return echoes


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
        radios = [name for name, kind in KINDS.items() if fault.kind in kind.faults]
        if radios and nodes[(fault.device or 0) - 1].radio.name not in radios:
            raise InputError(f"{where} happens only to these radios: {', '.join(radios)}")
