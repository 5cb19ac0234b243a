"""The virtual radios of a rehearsal: the clocks and the levels of the rig in the file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.simulation.profiles import PROFILES, Profile
from aircomp_sdr.wire.radio_kinds import Discipline

from ..settings.clocks import Clocking, clockings
from ..settings.nodes import FC, NodePlan

# A profile's wander in degrees is that at this carrier. It is a jitter in time, and so scales.
_PROFILE_CARRIER_HZ = 915e6
# Assumed for GPS. A B20xmini reports lock within 1 ppm (UHD: b205_ref_pll.v).
_STEERED_PPM: dict[Discipline, float] = {"gps": 0.02, "slow loop": 0.6}
_OSCILLATOR = "max_clock_offset_ppm", "phase_wander_deg", "allan_deviation", "frequency_walk"
_START = "max_time_offset_samples", "max_time_offset_s"


def rig_profiles(nodes: Sequence[NodePlan]) -> list[Profile]:
    every = clockings(nodes)
    centre = every[FC]
    profiles = [
        _on_its_clock(node, clocking, clocking.time == centre.time)
        for node, clocking in zip(nodes, every, strict=True)
    ]
    # Offsets count from the fusion centre, so its crystal's shows in every other reference.
    centre_ppm = profiles[FC].max_clock_offset_ppm
    return [
        replace(profile, max_clock_offset_ppm=max(profile.max_clock_offset_ppm, centre_ppm))
        if clocking.reference != centre.reference
        else replace(profile, max_clock_offset_ppm=0.0)
        for profile, clocking in zip(profiles, every, strict=True)
    ]


def clock_owners(nodes: Sequence[NodePlan]) -> list[tuple[int, int]]:
    """For each node, the nodes whose random draws stand for its oscillator and its reference."""
    every = clockings(nodes)
    oscillators = {every[FC].oscillator: FC}
    references: dict[str, int] = {}
    owners = []
    for node, clocking in zip(nodes, every, strict=True):
        owner = oscillators.setdefault(clocking.oscillator, node.index)
        # On the fusion centre's reference, an offset is a fault that [virtual] gives each board.
        apart = clocking.reference != every[FC].reference
        owners.append((owner, references.setdefault(clocking.reference, owner) if apart else owner))
    return owners


def transmit_levels_db(nodes: Sequence[NodePlan]) -> FloatArray:
    """[K]: each device's power at its limit, over the power that `link_snr_db` is stated for."""
    radios = [node.radio for node in nodes[:FC]]
    stated_dbm = max(radio.kind.output_dbm(radio.kind.first_gain_db) for radio in radios)
    limits_dbm = [radio.kind.output_dbm(radio.gain_db or 0, radio.amplifier) for radio in radios]
    return np.array(limits_dbm) - stated_dbm


def _on_its_clock(node: NodePlan, clocking: Clocking, shares_time: bool) -> Profile:
    """A radio's profile is that of its usual cables. With others it takes a USRP's values."""
    kind, profile = node.radio.kind, PROFILES[node.radio.name]
    if not kind.always_locked:
        locked, usually_cabled = clocking.discipline == "locked", kind.reference != "internal"
        if locked != usually_cabled:
            profile = _like_a_usrp(profile, locked, _OSCILLATOR)
        if kind.timed and shares_time != usually_cabled:
            profile = _like_a_usrp(profile, shares_time, _START)
    offset_ppm = _STEERED_PPM.get(clocking.discipline, profile.max_clock_offset_ppm)
    wander_deg = profile.phase_wander_deg * node.radio.frequency_hz / _PROFILE_CARRIER_HZ
    # Drawn burst by burst, the wander of two nodes on one oscillator would differ.
    return replace(
        profile,
        max_clock_offset_ppm=offset_ppm,
        phase_wander_deg=wander_deg,
        continuous_wander=True,
    )


def _like_a_usrp(profile: Profile, cabled: bool, flaws: Sequence[str]) -> Profile:
    usrp = PROFILES["usrp" if cabled else "free-running"]
    return replace(profile, **{name: getattr(usrp, name) for name in flaws})
