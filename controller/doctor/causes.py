"""From a rig's measurements to the likely causes of its trouble."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.spelling import counted

from ..loop.faults import INTERFERENCE, LATE, OVERFLOW, SLIP, VANISHED, WENT_DOWN, Fault
from ..loop.levels import CLIPPING_PEAK
from ..results.limit import OF_THE_CHANNEL
from ..settings.nodes import FC, node_name
from ..settings.plan import Plan
from .findings import Finding
from .links import Link
from .probing import Probes
from .trial import Trial

# Whatever else a radio reports comes of a late burst.
_FAULT_CAUSES = {
    SLIP: "slips",
    OVERFLOW: "overflows",
    VANISHED: "fading-pilots",
    INTERFERENCE: "interference",
    WENT_DOWN: "not-heard",
}
# A device is detuned if it is this many standard errors beyond what a shared reference allows.
_LEAST_DETUNING_HZ, _STANDARD_ERRORS = 2.0, 5
_MOST_DRIFT_SAMPLES = 16  # a drifting clock slips by a few, and a lost buffer by thousands
_INCOHERENT_DEG = 15.0  # the error that this adds is only 12 dB under the signal
# One stall of the host makes the frames in flight late.
_LATE_WHILE_THE_LEAD_GROWS = 4
_WEAK_PILOT_DB = 15.0  # twice the SNR at which a pilot counts as heard
_LARGE_LOSS_DB = _SHORTFALL_DB = _SWING_DB = 3.0  # a factor of two in power
_PEAKS_OF_AN_INTERFERER = 0.25  # of the windows
_STEADY_PILOT_DB = 23.0  # noise alone then swings a pilot by half of _SWING_DB


def reported(faults: Counter[Fault]) -> list[Finding]:
    """One finding for each node and cause."""
    groups: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for fault, count in faults.items():
        node = "rig" if fault.node is None else node_name(fault.node)
        what = str(fault._replace(node=None))
        groups[_FAULT_CAUSES.get(fault.kind, "late-bursts"), node][what] += count
    return [
        Finding(cause, node, ", ".join(f"{what} ({n}×)" for what, n in kinds.most_common(3)))
        for (cause, node), kinds in groups.items()
    ]


def without_drift(faults: Counter[Fault], free_clocks: BoolArray) -> Counter[Fault]:
    """A free clock that is found a few samples from its forecast has lost none."""

    def drifted(fault: Fault) -> bool:
        small_slip = fault.kind == SLIP and abs(fault.samples) <= _MOST_DRIFT_SAMPLES
        return small_slip and bool(free_clocks[fault.node])

    return Counter({fault: count for fault, count in faults.items() if not drifted(fault)})


def without_growing_lead(faults: Counter[Fault], plan: Plan) -> Counter[Fault]:
    """A lead that follows the host grows by a late burst now and then, on a healthy rig too."""
    if plan.lockstep or plan.sync.lead_s is not None:
        return faults
    few = _LATE_WHILE_THE_LEAD_GROWS
    return Counter({fault: n for fault, n in faults.items() if fault.kind != LATE or n > few})


def diagnose(
    plan: Plan, moves: bool, links: list[Link], probes: Probes, trial: Trial, phase_loss_db: float
) -> list[Finding]:
    """`moves` says that the user expects the channel to change."""
    faults = without_drift(probes.faults + trial.faults, plan.free_clocks)
    findings = reported(without_growing_lead(faults, plan))
    loss_db = max((loss for loss in trial.loss_db.values() if loss is not None), default=0.0)
    worst_deg = max(link.phase_error_deg or 0 for link in links)
    # At a high SNR even a small phase error dominates; then the worst devices are named.
    limit_deg = _INCOHERENT_DEG
    if phase_loss_db > _LARGE_LOSS_DB:
        limit_deg = min(limit_deg, worst_deg / 2)
    copes = (moves and plan.predicts) or plan.scheme.values_per_symbol == 1
    if copes and loss_db < _LARGE_LOSS_DB:
        # The probes hold the last pilot. The loop does better, and has shown that it can.
        limit_deg = np.inf
    limiting = [] if trial.limit is None else trial.limit.causes
    if "motion" in limiting and "wander" not in limiting:
        # A probe's phase error looks the same for both.
        limit_deg = np.inf
    for link in links:
        if incoherence := list(_coherence(plan, link, limit_deg)):
            # A phase that runs away spoils a pilot now and then, which is no fading.
            spoilt = "fading-pilots", incoherence[0].node
            findings = [f for f in findings if (f.cause, f.node) != spoilt] + incoherence
        findings += _strength(plan, moves, link, probes, trial)
    findings += _shortfall(plan, links)
    if plan.converters:
        findings += _clipping(probes, trial)
    if loss_db > _LARGE_LOSS_DB and not findings:
        flaws = [cause for cause in limiting if cause not in OF_THE_CHANNEL]
        evidence = f"the trial lost {loss_db:.1f} dB"
        findings += [Finding(cause, "rig", evidence) for cause in flaws or ["unexplained-loss"]]
    return findings


def _coherence(plan: Plan, link: Link, limit_deg: float) -> Iterator[Finding]:
    if link.frequency_hz is None or link.frequency_error_hz is None:
        return
    name = node_name(link.device - 1)
    pair = plan.nodes[link.device - 1].radio, plan.nodes[FC].radio
    shared_hz = max(_LEAST_DETUNING_HZ, *(radio.kind.tuning_spread_hz for radio in pair))
    detuned = abs(link.frequency_hz) > shared_hz + _STANDARD_ERRORS * link.frequency_error_hz
    offset = f"{link.frequency_hz:+.1f} Hz off"
    wanders = not link.phase_jump_deg and (link.phase_error_deg or 0) > limit_deg
    miss = f"its phase is missed by {link.phase_error_deg or 0:.1f}° rms when the data is due"
    if link.phase_jump_deg:
        evidence = f"its phase jumps by {link.phase_jump_deg:.0f}° rms between bursts"
        yield Finding("phase-jumps", name, f"{evidence}, and is steady within them")
    if detuned and not plan.free_clocks[link.device - 1]:
        evidence = f"{offset}, where a shared reference allows ±{shared_hz:g} Hz"
        yield Finding("no-shared-reference", name, evidence)
    elif wanders:
        yield Finding("wander", name, miss)


def _strength(
    plan: Plan, moves: bool, link: Link, probes: Probes, trial: Trial
) -> Iterator[Finding]:
    device = link.device - 1
    if link.pilot_snr_db is None:
        return
    if link.pilot_snr_db < _WEAK_PILOT_DB:
        evidence = f"a whole pilot has an SNR of {link.pilot_snr_db:.0f} dB"
        yield Finding(
            "weak-pilots", node_name(device), f"{evidence}; tracking needs {_WEAK_PILOT_DB:g}"
        )
    if link.pilot_snr_db < _STEADY_PILOT_DB or (moves and plan.emulated_peak is None):
        return
    ends = [pilot for pilots in probes.pilots for pilot in (pilots[0], pilots[-1])]
    magnitudes = [_rms(pilot.gain[device]) for pilot in ends]
    if not moves and plan.converters and plan.watches_pilots:
        # The slots' pilots may be shorter than the probes', and so swing by their noise.
        spare = 10 ** ((link.pilot_snr_db - _STEADY_PILOT_DB) / 10)
        most_var = spare * probes.pilots[0][0].error_var[device]
        magnitudes += [_rms(p.gain[device]) for p in trial.pilots if p.error_var[device] < most_var]
    low, high = np.maximum(np.percentile(magnitudes, [5, 95]), 1e-30)
    if (swing_db := 20 * np.log10(high / low)) > _SWING_DB:
        evidence = f"its pilots swing by {swing_db:.1f} dB on a link that should be still"
        yield Finding("fading-pilots", node_name(device), evidence)


def _rms(gains: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(gains) ** 2)))


def _shortfall(plan: Plan, links: list[Link]) -> Iterator[Finding]:
    measured = [10 ** (link.snr_db / 10) for link in links if link.snr_db is not None]
    if not plan.converters or not measured:
        return
    mean_db = 10 * np.log10(np.mean(measured))
    wanted_db = plan.snr_db + 10 * np.log10(plan.link_gain)
    if mean_db < wanted_db - _SHORTFALL_DB:
        evidence = f"the mean SNR is {mean_db:.1f} dB, and the experiment asks for {wanted_db:.1f}"
        yield Finding("snr-out-of-reach", "rig", evidence)


def _clipping(probes: Probes, trial: Trial) -> Iterator[Finding]:
    peaks = np.array(probes.peaks + trial.peaks)
    # An interferer that falls into a frame's silence spoils nothing, but it makes a peak.
    excused = _PEAKS_OF_AN_INTERFERER * peaks.size * (Fault(INTERFERENCE) in trial.faults)
    if (clipped := int((peaks > CLIPPING_PEAK).sum())) > excused:
        evidence = f"its converter reached full scale in {clipped} of {peaks.size} windows"
        yield Finding("clipping", node_name(FC), evidence)
    for device, slots in sorted(trial.clipped.items()):
        evidence = f"it met max_amplitude in {slots} of {counted(trial.slots, 'slot')}"
        yield Finding("clipping", node_name(device), evidence)
