"""Measuring each link with pilots alone.

A round is three bursts in one fading block, each with two pilots:

    A  B ........ the loop's latency ........ C

The two pilots of a burst show what the oscillators do while nothing restarts. A to B shows what a
new burst does to the phase, and B to C how well the phase is predicted when the data is due. The
gaps are irregular: at a constant period, an NCO's restart looks like a frequency offset, or like
nothing.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.modem.sounding import HEARD_SNR, Sounding

from ..loop.bring_up import refine_frequencies
from ..loop.exchange import Exchange
from ..loop.faults import SLIP, Fault
from ..loop.loop import Loop
from ..loop.scheduler import Scheduler
from ..settings.plan import DEFAULT_SYMBOLS, Plan

# Among a round's six pilots, those on either side of the latency: B's last and C's first.
BEFORE, AFTER = 3, 4
_ROUNDS = 32  # an rms over so many scatters by 13%
_UNHEARD_ROUNDS = 2  # after so many in a row, a device is searched for: it may have slipped
_LEAST_PILOT_SYMBOLS = 1024  # a whole pilot then has 30 dB more SNR than one symbol


@dataclass
class Probes:
    """The rounds that no radio reported a fault in, and that nobody disturbed."""

    pilots: list[list[Sounding]] = field(default_factory=list)  # A's two, B's two, C's two
    applied: list[FloatArray] = field(default_factory=list)  # the correction, in cycles a sample
    missed_rad: list[FloatArray] = field(default_factory=list)  # B to C; NaN where unheard
    peaks: list[float] = field(default_factory=list)
    faults: Counter[Fault] = field(default_factory=Counter)


def probe(loop: Loop) -> Probes:
    """With every correction on and emulated fading off, whatever the experiment says."""
    plan, probes = loop.plan, Probes()
    symbols = plan.pilot_symbols or max(plan.first_waveform.pilot_symbols, _LEAST_PILOT_SYMBOLS)
    # Phase jumps mislead a tracker, and slots should find theirs as a run's bring-up leaves it.
    prober = loop.scratch_pilots(symbols)
    rng, unheard = np.random.default_rng(0), np.zeros(plan.devices, int)
    for _ in range(_ROUNDS):
        heard = _round(plan, loop.exchange, prober, rng, probes)
        unheard = np.where(heard, 0, unheard + 1)
        if lost := np.flatnonzero(unheard == _UNHEARD_ROUNDS).tolist():
            slips = prober.finder.search_once(lost).slips
            probes.faults.update(Fault(SLIP, *slip) for slip in slips.items())
    if probes.faults:
        loop.pilots.finder.find(range(plan.devices))
        loop.tracker.gap()
    refine_frequencies(loop.plan, loop.exchange, loop.pilots, loop.tracker)
    return probes


def _round(
    plan: Plan, exchange: Exchange, prober: Scheduler, rng: np.random.Generator, probes: Probes
) -> BoolArray:
    """Returns which devices were heard in place."""
    block = exchange.spare_block()
    pilot_samples = prober.style.waveform.layout().next_pilot.samples
    gaps = rng.integers(0, pilot_samples // 2, 2).tolist()
    due_samples = exchange.now_samples() + exchange.lead.samples + exchange.lead.pace_samples
    first = prober.send_pilots(block, block, due_samples)
    prober.send_pilots(block, block, first.end_samples + gaps[0])
    receptions = [prober.receive(), prober.receive()]
    # C's first pilot lies about where the middle of a slot's data would.
    symbols = len(plan.policies) * plan.symbols if plan.symbols else DEFAULT_SYMBOLS
    to_data_samples = (SAMPLES_PER_SYMBOL * symbols - pilot_samples) // 2
    after_samples = max(to_data_samples - gaps[1], gaps[1] // 8)
    prober.send_pilots(block, block, prober.next_start(first.layout) + after_samples)
    receptions += prober.receive_all()
    for reception in receptions:
        exchange.await_reports(reception.trip)
    faults = [fault for reception in receptions for fault in reception.trip.faults()]
    pilots = [p for each in receptions for p in (each.own, each.following) if p is not None]
    if faults or len(pilots) < 2 * len(receptions):
        probes.faults.update(faults)
        return np.full(plan.devices, bool(faults))

    before, after, last = pilots[BEFORE], pilots[AFTER], receptions[-1]
    cycles = last.frame.offsets.cycles_per_sample * (after.time_samples - before.time_samples)
    turn = np.sum(after.gain * before.gain.conj(), axis=1) * np.exp(-2j * np.pi * cycles)
    probes.pilots.append(pilots)
    probes.applied.append(first.offsets.cycles_per_sample)
    probes.missed_rad.append(
        np.where(last.heard[0] & (before.snr > HEARD_SNR), np.angle(turn), np.nan)
    )
    probes.peaks.append(max(reception.peak for reception in receptions))
    return np.any(last.heard, axis=0)
