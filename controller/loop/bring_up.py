"""From radios that know nothing of each other to a rig in step, by received samples alone."""

from __future__ import annotations

import itertools

from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.waveform import SAMPLES_PER_SYMBOL

from ..settings.nodes import node_name
from .levels import Levels
from .search import reach, search
from .transceiver import Transceiver

_SEARCH_ATTEMPTS = 4
_RANGING_ATTEMPTS = 10
_LADDER_RATIO = 4


def find_devices(transceiver: Transceiver, levels: Levels | None) -> None:
    """Each device's delay and rough frequency. `levels` is None on the ideal radio."""
    experiment = transceiver.experiment
    missing, failures = list(range(experiment.devices)), 0
    for _ in range(_RANGING_ATTEMPTS):
        findings = search(transceiver, missing, next(transceiver.spare_blocks))
        missing = [device for device in missing if device not in findings.moved_samples]
        if not missing:
            return
        failures += levels is None or not levels.range_for(findings.peak)
        if failures == _SEARCH_ATTEMPTS:
            break
    if late := [fault for fault in findings.faults if fault.endswith("late")]:
        raise NodeError(f"{'; '.join(late)}, again and again. Raise sync.lead_s")
    time_s, frequency_hz = reach(experiment, missing[0])
    reports = f" The radios reported: {'; '.join(findings.faults)}." if findings.faults else ""
    raise NodeError(
        f"{', '.join(map(node_name, missing))} could not be heard within ±{time_s:g} s and "
        f"±{frequency_hz:g} Hz.{reports} Check the antenna or cable, gain_db and the 10 MHz "
        "reference, or widen sync.max_time_offset_s and sync.max_frequency_offset_hz"
    )


def range_receiver(transceiver: Transceiver, levels: Levels) -> None:
    """Fit all of the devices' pilots at once into the ADC."""
    for _ in range(_RANGING_ATTEMPTS):
        if not levels.range_for(transceiver.sound(next(transceiver.spare_blocks)).peak):
            return


def refine_frequencies(transceiver: Transceiver) -> None:
    """Pilots at growing distances, up to a slot's: each step is unambiguous by the one before."""
    experiment, exchange = transceiver.experiment, transceiver.exchange
    gaps = [exchange.lead_samples]
    while gaps[0] > 2 * _LADDER_RATIO * SAMPLES_PER_SYMBOL * experiment.pilots.sent_symbols:
        gaps.insert(0, gaps[0] // _LADDER_RATIO)
    # A device in a deep fade learns nothing from its block, so fading gets several.
    for block in itertools.islice(transceiver.spare_blocks, 4 if experiment.fading.varies else 2):
        frames = [transceiver.send_pilots(block, gap) for gap in (0, *gaps)]
        first, *others = [transceiver.receive(frame).opening for frame in frames]
        for frame in frames:
            exchange.await_reports(frame.trip)
        if any(frame.trip.faults() for frame in frames):
            continue
        transceiver.delays.update(first)
        for other in others:
            transceiver.frequencies.update(first, other, transceiver.delays.update(other))
