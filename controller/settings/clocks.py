"""Which nodes share an oscillator, a reference and a time, from their boards and their cables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.wire.radio_kinds import Discipline
from aircomp_sdr.wire.usrp_address import is_mini

from .model import Settings
from .nodes import FC, NodePlan, node_tables

_CABLE, _PPS = "the 10 MHz", "the PPS"


@dataclass(frozen=True)
class Clocking:
    """One node's. Two nodes share what they have the same name for."""

    oscillator: str
    reference: str  # what its phase follows: the cable, or else its own oscillator
    time: str
    discipline: Discipline


def clockings(nodes: Sequence[NodePlan]) -> list[Clocking]:
    """In the order of `nodes`, which end with the fusion centre."""
    own = [_alone(node) for node in nodes]
    return [
        _over_mimo(node, clocking, nodes, own) for node, clocking in zip(nodes, own, strict=True)
    ]


def free_clocks(nodes: Sequence[NodePlan]) -> BoolArray:
    """[K]: the devices whose phase wanders freely against the fusion centre's."""
    *devices, centre = clockings(nodes)
    return np.array([device.reference != centre.reference for device in devices], bool)


def spreads(nodes: Sequence[NodePlan], device: int) -> tuple[float, float]:
    """How far a device can be from the fusion centre, in seconds and in hertz."""
    every = clockings(nodes)
    pair = [(nodes[index].radio, every[index]) for index in (device, FC)]
    time_s = max(radio.kind.start_spread_s for radio, _ in pair)
    if every[device].time == every[FC].time:
        time_s = 0.0
    frequencies_hz = [radio.kind.tuning_spread_hz for radio, _ in pair]
    if every[device].reference != every[FC].reference:
        frequencies_hz += [
            radio.kind.crystal_spread_ppm * 1e-6 * radio.frequency_hz
            for radio, clocking in pair
            if clocking.reference != _CABLE
        ]
    return time_s, max(frequencies_hz)


def unheeded_sources(settings: Settings, nodes: Sequence[NodePlan]) -> list[str]:
    """Warnings, for clock sources in the file that do not do what they seem to."""
    warnings = []
    for node, table in zip(nodes, node_tables(settings, len(nodes) - 1), strict=True):
        kind, given = node.radio.kind, {table.clock_source, table.time_source} - {None}
        if kind.always_locked and table.clock_source == "internal":
            warnings.append(
                f"{kind.board} is taken to be on the 10 MHz, whatever clock_source says"
            )
        elif not (kind.always_locked or node.real) and given - {kind.reference}:
            warnings.append(
                "clock_source and time_source change the virtual radios only in a rehearsal of a "
                'file with hardware = true; here, choose radio = "usrp" or "free-running"'
            )
    return list(dict.fromkeys(warnings))


def _alone(node: NodePlan) -> Clocking:
    board, radio, discipline = node.real_board, node.radio, _discipline(node)
    on_pps = radio.timed and radio.time_source != "internal"
    reference = _CABLE if discipline == "locked" else board
    return Clocking(board, reference, _PPS if on_pps else board, discipline)


def _discipline(node: NodePlan) -> Discipline:
    source = node.radio.clock_source
    if node.radio.kind.always_locked:
        return "locked"
    if source == "internal":
        return "none"
    # Outside a rehearsal there are no boards, and any source stands for the cable.
    if not node.real:
        return "locked"
    if source == "gpsdo":
        return "gps"
    return "slow loop" if is_mini(node.model) else "locked"


def _over_mimo(
    node: NodePlan, clocking: Clocking, nodes: Sequence[NodePlan], own: list[Clocking]
) -> Clocking:
    """A MIMO cable brings another USRP's clock. The file does not say whose, so all must agree."""
    sources = node.radio.clock_source, node.radio.time_source
    if not node.real or "mimo" not in sources:
        return clocking
    masters = [
        theirs
        for other, theirs in zip(nodes, own, strict=True)
        if other.radio.kind.driver == node.radio.kind.driver
        and "mimo" not in (other.radio.clock_source, other.radio.time_source)
    ]
    board = clocking.oscillator
    if node.radio.time_source == "mimo":
        times = {master.time for master in masters}
        clocking = replace(clocking, time=times.pop() if len(times) == 1 else board)
    if node.radio.clock_source != "mimo":
        return clocking
    if len({master.reference for master in masters}) != 1:
        return replace(clocking, reference=board, discipline="none")
    master = masters[0]
    oscillator = board if master.reference == _CABLE else master.oscillator
    return replace(master, oscillator=oscillator, time=clocking.time)
