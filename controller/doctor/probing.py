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
from dataclasses import dataclass, field

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.modem.waveform import SAMPLES_PER_SYMBOL, window_samples

from ..loop.bring_up import refine_frequencies
from ..loop.search import SLIP_SAMPLES, search
from ..loop.transceiver import Frame, Reception, Transceiver
from ..settings.nodes import node_name

_ROUNDS = 32
_UNHEARD_ROUNDS = 2


@dataclass
class Probes:
    """The rounds that no radio reported a fault in."""

    pilots: list[list[Sounding]] = field(default_factory=list)  # A's two, B's two, C's two
    applied: list[FloatArray] = field(default_factory=list)  # the correction, in cycles a sample
    missed_rad: list[FloatArray] = field(default_factory=list)  # B to C; NaN where unheard
    peaks: list[float] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)


def probe(transceiver: Transceiver) -> Probes:
    """With every correction on and emulated fading off, whatever the experiment says."""
    was = transceiver.corrects_timing, transceiver.corrects_frequency, transceiver.emulates_fading
    transceiver.corrects_timing = transceiver.corrects_frequency = True
    transceiver.emulates_fading = False
    experiment, probes = transceiver.experiment, Probes()
    rng = np.random.default_rng(experiment.settings.seed)
    frequencies = copy.deepcopy(transceiver.frequencies)
    unheard = np.zeros(experiment.devices, int)
    for _ in range(_ROUNDS):
        block = next(transceiver.spare_blocks)
        unheard = np.where(_round(transceiver, block, rng, probes), 0, unheard + 1)
        if lost := np.flatnonzero(unheard == _UNHEARD_ROUNDS).tolist():
            for device, moved in search(transceiver, lost, block).moved_samples.items():
                if abs(moved) > SLIP_SAMPLES:
                    probes.faults[f"{node_name(device)}: slip of {moved:.0f} samples"] += 1
    # Phase jumps mislead the tracker, and slots should find it as a run's bring-up leaves it.
    transceiver.frequencies = frequencies
    refine_frequencies(transceiver)
    transceiver.corrects_timing, transceiver.corrects_frequency, transceiver.emulates_fading = was
    return probes


def _round(
    transceiver: Transceiver, block: int, rng: np.random.Generator, probes: Probes
) -> np.ndarray:
    """Returns which devices were heard in place."""
    experiment, exchange = transceiver.experiment, transceiver.exchange
    settings, pilot_symbols = experiment.settings, experiment.pilots.sent_symbols
    gaps = rng.integers(0, SAMPLES_PER_SYMBOL * pilot_symbols // 2, 2).tolist()

    def send(after_samples: int) -> Frame:
        return transceiver.send_pilots(block, after_samples, twice=True)

    frames = [send(0)]
    frames.append(send(window_samples(frames[0].layout.window_symbols) + gaps[0]))
    receptions = [transceiver.receive(frame) for frame in frames]
    # C's first pilot lies about where the middle of a slot's data would.
    to_data = (len(settings.policy) * settings.symbols - pilot_symbols) // 2
    frames.append(send(max(SAMPLES_PER_SYMBOL * to_data - gaps[1], gaps[1] // 8)))
    receptions.append(transceiver.receive(frames[-1]))
    for frame in frames:
        exchange.await_reports(frame.trip)
    if faults := [fault for frame in frames for fault in frame.trip.faults()]:
        probes.faults.update(faults)
        if any(frame.trip.overflowed for frame in frames):
            search(transceiver, range(experiment.devices), block)
        return np.ones(experiment.devices, bool)

    pilots = [pilot for reception in receptions for pilot in _pilots(reception)]
    heard = [transceiver.delays.update(pilot) for pilot in pilots]
    probes.pilots.append(pilots)
    probes.applied.append(frames[0].cycles_per_sample)
    probes.missed_rad.append(transceiver.frequencies.update(pilots[3], pilots[4], heard[4]))
    probes.peaks.append(max(reception.peak for reception in receptions))
    return np.any(heard[4:], axis=0)


def _pilots(reception: Reception) -> tuple[Sounding, Sounding]:
    assert reception.closing is not None
    return reception.closing, reception.opening
