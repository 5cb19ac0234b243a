"""For a rig that does not come up: looking for each device further afield than a run does."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ..loop.exchange import Exchange
from ..loop.levels import Levels
from ..loop.search import Reach, reach, search
from ..loop.transceiver import Transceiver
from ..network.rig import Rig
from ..settings.experiment import Experiment
from ..settings.nodes import FC, node_name
from .causes import reported
from .findings import Finding
from .links import Link

_ATTEMPTS = 4
# Two crystals at opposite ends of their tolerance, with a margin for USRPs.
_USRP_PPM, _HACKRF_PPM = 10.0, 40.0
_WIDE_TIME_S = 0.05
# How well one faint preamble gives a frequency.
_PREAMBLE_CYCLES_PER_SAMPLE = 1.5e-5


def roll_call(rig: Rig) -> tuple[list[Link], list[Finding]]:
    experiment = rig.experiment
    transceiver = Transceiver(Exchange(rig))
    transceiver.exchange.clock.start()
    levels = None if experiment.ideal else Levels(transceiver, experiment.budget)
    if levels is not None:
        levels.start()
    missing, faults = list(range(experiment.devices)), Counter[str]()
    for _ in range(_ATTEMPTS):
        if missing:
            heard = search(transceiver, missing, next(transceiver.spare_blocks))
            missing = [device for device in missing if device not in heard.moved_samples]
            faults.update(heard.faults)
            if levels is not None:
                levels.range_for(heard.peak)
    findings = reported(faults)
    for device in list(missing):
        if any(finding.node in (node_name(device), node_name(FC)) for finding in findings):
            continue
        wide = _wide_reach(experiment, device)
        transceiver.experiment = _reaching(experiment, wide)
        if search(transceiver, [device], next(transceiver.spare_blocks)).moved_samples:
            missing.remove(device)
            link, usual = _link(transceiver, device), reach(experiment, device)
            findings.append(_out_of_reach(link, usual, experiment.rate_hz))
        else:
            evidence = f"not heard within ±{wide.time_s:g} s and ±{wide.frequency_hz:g} Hz"
            findings.append(Finding("not-heard", node_name(device), evidence))
    devices = range(experiment.devices)
    return [Link(d + 1) if d in missing else _link(transceiver, d) for d in devices], findings


def _wide_reach(experiment: Experiment, device: int) -> Reach:
    usual, radio = reach(experiment, device), experiment.nodes[device].radio
    ppm = _USRP_PPM if radio.timed and experiment.nodes[FC].radio.timed else _HACKRF_PPM
    return Reach(
        max(usual.time_s, _WIDE_TIME_S), max(usual.frequency_hz, ppm * 1e-6 * radio.frequency_hz)
    )


def _reaching(experiment: Experiment, wide: Reach) -> Experiment:
    settings = experiment.settings
    sync = settings.sync.model_copy(
        update={"max_time_offset_s": wide.time_s, "max_frequency_offset_hz": wide.frequency_hz}
    )
    return replace(experiment, settings=settings.model_copy(update={"sync": sync}))


def _link(transceiver: Transceiver, device: int) -> Link:
    delays = transceiver.delays.at(transceiver.exchange.clock.now_samples())
    frequency_hz = transceiver.frequencies.cycles_per_sample * transceiver.experiment.rate_hz
    return Link(
        device + 1, delay_samples=float(delays[device]), frequency_hz=float(frequency_hz[device])
    )


def _out_of_reach(link: Link, usual: Reach, rate_hz: float) -> Finding:
    assert link.delay_samples is not None and link.frequency_hz is not None
    name, delay_s = node_name(link.device - 1), link.delay_samples / rate_hz
    if abs(link.frequency_hz) > usual.frequency_hz + _PREAMBLE_CYCLES_PER_SAMPLE * rate_hz:
        evidence = f"heard {link.frequency_hz:+.0f} Hz off, where a run does not look"
        return Finding("no-shared-reference", name, evidence)
    if abs(delay_s) > usual.time_s:
        evidence = f"heard {1000 * delay_s:+.2f} ms off, where a run does not look"
        return Finding("no-shared-time", name, evidence)
    return Finding("weak-pilots", name, f"heard in only one search of {_ATTEMPTS + 1}")
