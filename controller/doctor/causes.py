"""From a rig's measurements to the likely causes of its trouble."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ..loop.levels import CLIPPING_PEAK
from ..settings.experiment import Experiment
from ..settings.nodes import FC, node_name
from .findings import Finding
from .links import Link
from .probing import Probes
from .trial import Trial

_FAULT_CAUSES = {
    "late": "late-bursts",
    "underflow": "late-bursts",
    "slip": "slips",
    "overflow": "overflows",
    "pilot": "fading-pilots",
}
# On one reference, USRPs differ by nothing, and HackRFs by two tuning errors of 28.6 Hz.
_SHARED_USRP_HZ, _SHARED_HACKRF_HZ = 2.0, 60.0
_INCOHERENT_DEG = 15.0
_LARGE_LOSS_DB = 3.0
_WEAK_PILOT_DB = 15.0
_SHORTFALL_DB = 3.0
_SWING_DB = 3.0
_STEADY_PILOT_DB = 23.0  # noise alone then swings a pilot by half of _SWING_DB


def reported(faults: Counter[str]) -> list[Finding]:
    """One finding for each node and cause, from texts such as `device 2: late`."""
    groups: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for fault, count in faults.items():
        node, _, what = fault.partition(": ")
        fallback = "not-heard" if what == "went down" else "late-bursts"
        groups[_FAULT_CAUSES.get(what.partition(" ")[0], fallback), node][what] += count
    return [
        Finding(cause, node, ", ".join(f"{what} ({n}×)" for what, n in kinds.most_common(3)))
        for (cause, node), kinds in groups.items()
    ]


def diagnose(
    experiment: Experiment, links: list[Link], probes: Probes, trial: Trial, phase_loss_db: float
) -> list[Finding]:
    findings = reported(probes.faults + trial.faults)
    worst_deg = max(link.phase_error_deg or 0 for link in links)
    # At a high SNR even a small phase error dominates; then the worst devices are named.
    limit_deg = _INCOHERENT_DEG
    if phase_loss_db > _LARGE_LOSS_DB:
        limit_deg = min(limit_deg, worst_deg / 2)
    for link in links:
        if incoherence := list(_coherence(experiment, link, limit_deg)):
            # A phase that runs away spoils a pilot now and then, which is no fading.
            spoilt = "fading-pilots", incoherence[0].node
            findings = [f for f in findings if (f.cause, f.node) != spoilt] + incoherence
        findings += _strength(experiment, link, probes, trial)
    findings += _shortfall(experiment, links)
    if not experiment.ideal:
        findings += _clipping(probes, trial)
    loss_db = max((loss for loss in trial.loss_db.values() if loss is not None), default=0.0)
    if loss_db > _LARGE_LOSS_DB and not findings:
        evidence = f"a loss of {loss_db:.1f} dB, though the probes found nothing wrong"
        findings.append(Finding("unexplained-loss", "rig", evidence))
    return findings


def _coherence(experiment: Experiment, link: Link, limit_deg: float) -> Iterator[Finding]:
    if link.frequency_hz is None or link.frequency_error_hz is None:
        return
    name = node_name(link.device - 1)
    pair = experiment.nodes[link.device - 1].radio, experiment.nodes[FC].radio
    free = any(radio.timed and radio.clock_source == "internal" for radio in pair)
    shared_hz = _SHARED_USRP_HZ if all(radio.timed for radio in pair) else _SHARED_HACKRF_HZ
    detuned = abs(link.frequency_hz) > shared_hz + 5 * link.frequency_error_hz
    offset = f"{link.frequency_hz:+.1f} Hz off"
    wanders = not link.phase_jump_deg and (link.phase_error_deg or 0) > limit_deg
    miss = f"its phase is missed by {link.phase_error_deg or 0:.1f}° rms when the data is due"
    if link.phase_jump_deg:
        evidence = f"its phase jumps by {link.phase_jump_deg:.0f}° rms between bursts"
        yield Finding("phase-jumps", name, f"{evidence}, and is steady within them")
    if detuned and not free:
        evidence = f"{offset}, where a shared reference allows ±{shared_hz:g} Hz"
        yield Finding("no-shared-reference", name, evidence)
    elif detuned and wanders:
        yield Finding("no-shared-reference", name, f"{offset}, and {miss}")
    elif wanders:
        yield Finding("wander", name, miss)


def _strength(
    experiment: Experiment, link: Link, probes: Probes, trial: Trial
) -> Iterator[Finding]:
    device = link.device - 1
    if link.pilot_snr_db is None:
        return
    if link.pilot_snr_db < _WEAK_PILOT_DB:
        evidence = f"a whole pilot has an SNR of {link.pilot_snr_db:.0f} dB"
        yield Finding(
            "weak-pilots", node_name(device), f"{evidence}; tracking needs {_WEAK_PILOT_DB:g}"
        )
    varies = experiment.fading.varies
    if link.pilot_snr_db < _STEADY_PILOT_DB or (varies and not experiment.settings.emulate_fading):
        return
    magnitudes = [abs(pilot.gain[device]) for pilots in probes.pilots for pilot in pilots[::5]]
    sync = experiment.settings.sync
    # With a correction switched off, the slots' pilots are weaker on purpose.
    if not varies and not experiment.ideal and False not in (sync.timing, sync.frequency):
        magnitudes += [gain[device] for gain in trial.gains]
    low, high = np.maximum(np.percentile(magnitudes, [5, 95]), 1e-30)
    if (swing_db := 20 * np.log10(high / low)) > _SWING_DB:
        evidence = f"its pilots swing by {swing_db:.1f} dB on a link that should be still"
        yield Finding("fading-pilots", node_name(device), evidence)


def _shortfall(experiment: Experiment, links: list[Link]) -> Iterator[Finding]:
    measured = [10 ** (link.snr_db / 10) for link in links if link.snr_db is not None]
    if experiment.ideal or not measured:
        return
    mean_db = 10 * np.log10(np.mean(measured))
    wanted_db = experiment.settings.snr_db + 10 * np.log10(experiment.fading.mean_gain)
    if mean_db < wanted_db - _SHORTFALL_DB:
        evidence = f"the mean SNR is {mean_db:.1f} dB, and the experiment asks for {wanted_db:.1f}"
        yield Finding("weak-pilots", "rig", evidence)


def _clipping(probes: Probes, trial: Trial) -> Iterator[Finding]:
    peaks = np.array(probes.peaks + trial.peaks)
    if clipped := int((peaks > CLIPPING_PEAK).sum()):
        evidence = f"its converter reached full scale in {clipped} of {peaks.size} windows"
        yield Finding("clipping", node_name(FC), evidence)
    for device, slots in sorted(trial.clipped.items()):
        evidence = f"it met max_amplitude in {slots} of {trial.slots} slots"
        yield Finding("clipping", node_name(device), evidence)
