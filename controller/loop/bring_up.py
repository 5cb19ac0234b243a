"""From radios that know nothing of each other to a rig in step, by received samples alone."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import NodeError

from ..settings.nodes import FC, node_name
from .search import reach, search
from .soundings import reacquire, sound
from .transceiver import Transceiver

_SILENT_SEARCHES = 4
_SEARCHES = 30
_RANGING_ATTEMPTS = 10
_LADDER_RATIO = 4
_LADDER_ATTEMPTS = 12
# Levels are measured at no less than this, and what remains is backed off blind.
_LEAST_SURVEY_SNR = 10.0
# Far enough apart for people to have moved.
_SURVEY_SPACING_S = 0.05
_ROUGH_SOUNDINGS, _FIRST_SOUNDINGS, _FADING_DRAWS = 3, 12, 400
_STILL_VARIATION = 0.1
_NOTABLE_SHORTFALL_DB = 0.5


@dataclass(frozen=True)
class Survey:
    """What bring-up found of each link, [K]. Radios without converters are not surveyed."""

    snr_db: FloatArray
    variation: FloatArray  # the standard deviation of its power over the mean
    missing_db: float = 0.0  # how far snr_db is out of reach

    @property
    def still(self) -> bool:
        return bool(self.variation.max() < _STILL_VARIATION)

    @property
    def falls_short(self) -> bool:
        return self.missing_db > _NOTABLE_SHORTFALL_DB


def bring_up(
    transceiver: Transceiver, top_power: FloatArray, second_moments: FloatArray
) -> Survey | None:
    """`top_power` [K] is the most that a policy may ask for; `second_moments` bound the sum."""
    plan, survey = transceiver.plan, None
    transceiver = replace(transceiver, emulation=None)
    transceiver.exchange.clock.start()
    if plan.converters:
        transceiver.levels.start(top_power)
    if plan.tracked:
        _find_devices(transceiver)
        if plan.converters:
            _range_receiver(transceiver)
            refine_frequencies(transceiver, ladders=1)
            survey = _reach_snr(transceiver, second_moments)
        refine_frequencies(transceiver, ladders=2 if survey and survey.still else 3)
        if plan.ofdm:
            transceiver.tracker.hold_delays(transceiver.exchange.clock.now_samples())
        transceiver.tracker.restart_gains()
    return survey


def refine_frequencies(transceiver: Transceiver, ladders: int = 3) -> None:
    """Pilots at growing distances, up to a slot's: each step is unambiguous by the one before."""
    exchange, gaps = transceiver.exchange, [transceiver.exchange.lead_samples]
    while gaps[0] > 2 * _LADDER_RATIO * transceiver.waveform.layout().window_samples:
        gaps.insert(0, gaps[0] // _LADDER_RATIO)
    # A device in a deep fade learns nothing from one ladder, so there are several.
    climbed = 0
    for _ in range(_LADDER_ATTEMPTS):
        slot = exchange.spare_slot()
        # These come quicker than the host can make them, so all are ordered early.
        due_samples = exchange.clock.now_samples() + exchange.lead_samples
        due_samples += len(gaps) * exchange.pace_samples
        frames = [transceiver.send_pilots(slot, None, due_samples)]
        start_samples = frames[0].frame.start_samples
        frames += [transceiver.send_pilots(slot, None, start_samples + gap) for gap in gaps]
        first, *others = [transceiver.receive(sent) for sent in frames]
        for sent in frames:
            exchange.await_reports(sent.trip)
        if any(sent.trip.overflowed for sent in frames):
            reacquire(transceiver)
        if first.following is None or first.trip.faults():
            continue
        for other in others:
            if other.following is None or other.trip.faults():
                break
            transceiver.tracker.take_frequency(first.following, other.following, other.heard[1])
        else:
            if (climbed := climbed + 1) == ladders:
                return


def _find_devices(transceiver: Transceiver) -> None:
    """Each device's delay and rough frequency."""
    plan = transceiver.plan
    missing, silences = list(range(plan.devices)), 0
    for _ in range(_SEARCHES):
        findings = search(transceiver, missing)
        if not (missing := [device for device in missing if device not in findings.found]):
            return
        if not findings.faults:
            silences += not (plan.converters and transceiver.levels.range_for(findings.peak))
        if silences == _SILENT_SEARCHES:
            break
    if findings.faults:
        raise NodeError(transceiver.exchange.explain_failures(findings.faults))
    time_s, frequency_hz = reach(plan, missing[0])
    raise NodeError(
        f"{', '.join(map(node_name, missing))} could not be heard within ±{time_s:g} s and "
        f"±{frequency_hz:g} Hz. Check the antenna or cable, gain_db and the 10 MHz reference, or "
        "widen sync.max_time_offset_s and sync.max_frequency_offset_hz"
    )


def _range_receiver(transceiver: Transceiver) -> None:
    """Fit all of the devices' pilots at once into the ADC."""
    for _ in range(_RANGING_ATTEMPTS):
        transceiver.tracker.restart_noise()
        (reception,) = sound(transceiver, 1)
        if not transceiver.levels.range_for(reception.peak):
            break
    transceiver.tracker.restart_noise()


def _reach_snr(transceiver: Transceiver, second_moments: FloatArray) -> Survey:
    """Back off until the mean SNR is the experiment's, and fix the paper's units."""
    plan, levels, tracker = transceiver.plan, transceiver.levels, transceiver.tracker
    emulated = plan.emulated_peak is not None
    wanted = plan.link_gain / plan.nominal_noise_var
    working = max(wanted, _LEAST_SURVEY_SNR / plan.pilot_power.mean())

    def noise_var() -> float:
        # Until the gains are right, the ADC's step may hide the noise.
        return max(tracker.noise.noise_var, plan.nodes[FC].radio.kind.rounding_var)

    passes = [False, False, True]
    for number, final in enumerate(passes):
        powers = _powers(
            transceiver, _FIRST_SOUNDINGS if final else _ROUGH_SOUNDINGS, _SURVEY_SPACING_S * final
        )
        if final and _variation(powers).max() > _STILL_VARIATION:
            more = max(_FADING_DRAWS // plan.devices, _FIRST_SOUNDINGS)
            powers = np.vstack([powers, _powers(transceiver, more, 2 * _SURVEY_SPACING_S)])
        gain_over_noise = powers.mean(axis=0) / noise_var()
        # Emulation needs equal links beneath it. Otherwise their spread is the channel.
        measured = gain_over_noise if emulated else np.mean(gain_over_noise)
        before_db = levels.backoff_db
        needed_db = before_db + 10 * np.log10(measured / (wanted if final else working))
        levels.back_off(np.maximum(needed_db, 0))
        gain_over_noise *= 10 ** ((before_db - levels.backoff_db) / 10)
        # The ADC needs room for all devices at their budgets, in phase. The sum of few fading
        # links swings further from its mean than that of many.
        level = np.sqrt(gain_over_noise * plan.pilot_power)
        fading = 1.0 if emulated or not final else min(float(_variation(powers).max()), 1.0)
        signal = level @ np.abs(second_moments) @ level + level @ level
        before_db = levels.gain_db[FC]
        levels.make_room(signal * (1 + 6 * fading / plan.devices**0.5), noise_var())
        # Rounding that was taken for noise would leave the SNR too high once the gain is up.
        rounded = noise_var() < 4 * plan.nodes[FC].radio.kind.rounding_var
        if rounded and levels.gain_db[FC] > before_db + 3 and number == len(passes) - 2:
            passes.insert(-1, False)
        tracker.restart_noise()
    _powers(transceiver, 2 * _ROUGH_SOUNDINGS, 0.0)
    # An SNR that is out of reach shows as more noise, so that |h| keeps its meaning.
    scale_squared = np.mean(gain_over_noise) / plan.link_gain * noise_var()
    levels.calibrate(math.sqrt(scale_squared))
    tracker.noise.rescale(1 / scale_squared)
    snr_db = 10 * np.log10(gain_over_noise * plan.pilot_power)
    return Survey(snr_db, _variation(powers), float(max(-needed_db.min(), 0)))


def _powers(transceiver: Transceiver, count: int, spacing_s: float) -> FloatArray:
    """Each link's mean |h|² over the band, [soundings, K], from undisturbed pilots."""
    pilots = [r.following for r in sound(transceiver, count, spacing_s) if r.following is not None]
    usual_var = np.median([pilot.residual_var for pilot in pilots])
    return np.array(
        [
            np.maximum(
                np.mean(np.abs(pilot.gain) ** 2, axis=1) - pilot.error_var,
                pilot.error_var / pilot.gain.shape[1],
            )
            for pilot in pilots
            if not pilot.residual_count or pilot.residual_var <= 10 * usual_var
        ]
    )


def _variation(powers: FloatArray) -> FloatArray:
    return powers.std(axis=0) / powers.mean(axis=0)
