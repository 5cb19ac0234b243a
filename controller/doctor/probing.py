"""Measuring each link with pilots alone.

A round is three bursts in one fading block, each with two pilots:

    A  B ........ the loop's latency ........ C

The two pilots of a burst show what the oscillators do while nothing restarts. A to B shows what a
new burst does to the phase, and B to C how well the phase is predicted when the data is due. The
gaps are irregular: at a constant period, an NCO's restart looks like a frequency offset, or like
nothing.
"""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.modem.sounding import HEARD_SNR, Sounding

from ..loop.bring_up import refine_frequencies
from ..loop.search import search
from ..loop.soundings import reacquire
from ..loop.transceiver import Transceiver
from ..settings.nodes import node_name
from ..settings.plan import DEFAULT_SYMBOLS

_ROUNDS = 32
_UNHEARD_ROUNDS = 2
_LEAST_PILOT_SYMBOLS = 1024


@dataclass
class Probes:
    """The rounds that no radio reported a fault in, and that nobody disturbed."""

    pilots: list[list[Sounding]] = field(default_factory=list)  # A's two, B's two, C's two
    applied: list[FloatArray] = field(default_factory=list)  # the correction, in cycles a sample
    missed_rad: list[FloatArray] = field(default_factory=list)  # B to C; NaN where unheard
    peaks: list[float] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)


def probe(transceiver: Transceiver) -> Probes:
    """With every correction on and emulated fading off, whatever the experiment says."""
    plan, probes = transceiver.plan, Probes()
    transceiver = replace(transceiver, emulation=None)
    # Phase jumps mislead a tracker, and slots should find theirs as a run's bring-up leaves it.
    prober = replace(
        transceiver,
        tracker=copy.deepcopy(transceiver.tracker),
        waveform=plan.waveform(
            plan.pilot_symbols or max(transceiver.waveform.pilot_symbols, _LEAST_PILOT_SYMBOLS)
        ),
    )
    rng, unheard = np.random.default_rng(0), np.zeros(plan.devices, int)
    for _ in range(_ROUNDS):
        unheard = np.where(_round(prober, rng, probes), 0, unheard + 1)
        if lost := np.flatnonzero(unheard == _UNHEARD_ROUNDS).tolist():
            for device, moved in search(prober, lost).slips.items():
                probes.faults[f"{node_name(device)}: slip of {moved:.0f} samples"] += 1
    if probes.faults:
        reacquire(transceiver)
    refine_frequencies(transceiver)
    return probes


def _round(transceiver: Transceiver, rng: np.random.Generator, probes: Probes) -> BoolArray:
    """Returns which devices were heard in place."""
    plan, exchange, waveform = transceiver.plan, transceiver.exchange, transceiver.waveform
    slot, pilot_samples = exchange.spare_slot(), waveform.layout().next_pilot.samples
    gaps = rng.integers(0, pilot_samples // 2, 2).tolist()
    due_samples = exchange.clock.now_samples() + exchange.lead_samples + exchange.pace_samples
    first = transceiver.send_pilots(slot, slot, due_samples)
    frames = [first, transceiver.send_pilots(slot, slot, first.frame.end_samples + gaps[0])]
    receptions = [transceiver.receive(sent) for sent in frames]
    # C's first pilot lies about where the middle of a slot's data would.
    symbols = len(plan.policies) * plan.symbols if plan.symbols else DEFAULT_SYMBOLS
    to_data_samples = (SAMPLES_PER_SYMBOL * symbols - pilot_samples) // 2
    after_samples = max(to_data_samples - gaps[1], gaps[1] // 8)
    due_samples = transceiver.next_start(first.frame.layout) + after_samples
    receptions.append(transceiver.receive(transceiver.send_pilots(slot, slot, due_samples)))
    for reception in receptions:
        exchange.await_reports(reception.trip)
    faults = [fault for reception in receptions for fault in reception.trip.faults()]
    pilots = [p for each in receptions for p in (each.own, each.following) if p is not None]
    if faults or len(pilots) < 2 * len(receptions):
        probes.faults.update(faults)
        if any(reception.trip.overflowed for reception in receptions):
            reacquire(transceiver)
        return np.full(plan.devices, bool(faults))

    before, after, last = pilots[3], pilots[4], receptions[-1]
    cycles = last.frame.offsets.cycles_per_sample * (after.time_samples - before.time_samples)
    turn = np.sum(after.gain * before.gain.conj(), axis=1) * np.exp(-2j * np.pi * cycles)
    probes.pilots.append(pilots)
    probes.applied.append(first.frame.offsets.cycles_per_sample)
    probes.missed_rad.append(
        np.where(last.heard[0] & (before.snr > HEARD_SNR), np.angle(turn), np.nan)
    )
    probes.peaks.append(max(reception.peak for reception in receptions))
    return np.any(last.heard, axis=0)
