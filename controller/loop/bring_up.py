"""From radios that know nothing of each other to a rig in step, by received samples alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.tracking.tracker import LinkTracker

from ..settings.nodes import FC, node_name
from ..settings.plan import Plan
from .exchange import Exchange
from .levels import ConverterLevels, Levels
from .scheduler import Scheduler
from .search import reach
from .sources import Statistics

_RANGING_ATTEMPTS = 10  # at 12 dB a step, more than any receiver's range
# A phase that was good to an eighth of a turn is unambiguous over this many times the distance.
_LADDER_RATIO = 4
_LADDER_ATTEMPTS = 12  # a busy host spoils some
# Noise must be this far above the ADC's rounding to be measured. If not, the signals are cut.
_CLEAR_OF_ROUNDING, _DIGGING_STEP, _DIGGING_ATTEMPTS = 4.0, 10.0, 4
# Levels are measured at no less than this, and what remains is backed off blind.
_LEAST_SURVEY_SNR = 10.0
# Far enough apart for people to have moved.
_SURVEY_SPACING_S = 0.05
# 400 draws of Rayleigh fading give its mean power to 5%, or 0.2 dB.
_ROUGH_SOUNDINGS, _FIRST_SOUNDINGS, _FADING_DRAWS = 3, 12, 400
# Office links swing by a quarter of their power, and Rayleigh links by all of it.
_STILL_VARIATION, _STEADY_VARIATION = 0.1, 0.4
_NOTABLE_SHORTFALL_DB = 0.5  # less is within the survey's own error


@dataclass(frozen=True)
class Survey:
    """What bring-up found of each link, [K]."""

    snr_db: FloatArray
    variation: FloatArray  # the standard deviation of its power over the mean
    missing_db: float = 0.0  # how far snr_db is out of reach

    @property
    def still(self) -> bool:
        return bool(self.variation.max() < _STILL_VARIATION)

    @property
    def steady(self) -> BoolArray:
        """The links that stand above the noise, and do not fade."""
        return (self.variation < _STEADY_VARIATION) & (self.snr_db > 0)

    @property
    def falls_short(self) -> bool:
        return self.missing_db > _NOTABLE_SHORTFALL_DB


def bring_up(
    plan: Plan,
    exchange: Exchange,
    pilots: Scheduler,
    tracker: LinkTracker,
    levels: Levels,
    statistics: Statistics,
    warn: Callable[[str], None],
) -> Survey | None:
    if not plan.tracked:
        return None
    _find_devices(plan, exchange, pilots, warn)
    survey = None
    if isinstance(levels, ConverterLevels):
        for _ in range(_RANGING_ATTEMPTS):
            (reception,) = pilots.sound(1)
            if not levels.range_for(reception.peak):
                break
        refine_frequencies(plan, exchange, pilots, tracker, ladders=1)
        survey = _reach_snr(plan, pilots, tracker, levels, statistics)
    refine_frequencies(plan, exchange, pilots, tracker, ladders=2 if survey and survey.still else 3)
    tracker.brought_up(exchange.now_samples())
    return survey


def refine_frequencies(
    plan: Plan, exchange: Exchange, pilots: Scheduler, tracker: LinkTracker, ladders: int = 3
) -> None:
    """Pilots at growing distances, up to a slot's: each step is unambiguous by the one before.

    A device in a deep fade learns nothing from one ladder, so there are several.
    """
    lead = exchange.lead
    gaps = [lead.samples]
    # A free crystal at 5.8 GHz wanders by 100 Hz in seconds, so its first step is the shortest.
    least_windows = 1 if plan.free_clocks.any() else 2
    while gaps[0] > _LADDER_RATIO * least_windows * pilots.style.waveform.layout().window_samples:
        gaps.insert(0, gaps[0] // _LADDER_RATIO)
    tracker.paused()
    pilots.finder.recover()
    for _ in range(_LADDER_ATTEMPTS):
        block = exchange.spare_block()
        # These come quicker than the host can make them, so all are ordered early.
        due_samples = exchange.now_samples() + lead.samples + len(gaps) * lead.pace_samples
        start_samples = pilots.send_pilots(block, None, due_samples).start_samples
        for gap in gaps:
            pilots.send_pilots(block, None, start_samples + gap)
        first, *others = pilots.receive_all()
        if first.following is None or first.trip.faults():
            continue
        for other in others:
            if other.following is None or other.trip.faults():
                break
            tracker.take_frequency(first.following, other.following, other.heard[1])
        else:
            ladders -= 1
            if not ladders:
                return


def _find_devices(
    plan: Plan, exchange: Exchange, pilots: Scheduler, warn: Callable[[str], None]
) -> None:
    """Each device's delay and rough frequency."""
    findings = pilots.finder.find(range(plan.devices), at_first=True)
    if not findings.missing:
        return
    if findings.faults:
        raise NodeError(exchange.explain_failures(findings.faults))
    if not (lost := [device for device in findings.missing if device not in plan.faint_devices]):
        warn(
            f"{', '.join(map(node_name, findings.missing))} cannot be heard, as this channel gives "
            "next to no path. The run goes on, and the values that do not arrive count as error"
        )
        return
    time_s, frequency_hz = reach(plan, lost[0])
    raise NodeError(
        f"{', '.join(map(node_name, lost))} could not be heard within ±{time_s:g} s "
        f"and ±{frequency_hz:g} Hz. Check the antenna or cable, gain_db and the 10 MHz reference, "
        "or widen sync.max_time_offset_s and sync.max_frequency_offset_hz"
    )


class _Levelled(NamedTuple):
    gain_over_noise: FloatArray  # [K], at the new levels
    noise_var: float  # the ADC's, at the old ones
    rise: float  # of the fusion centre's gain, as a power
    missing_db: float


def _reach_snr(
    plan: Plan,
    pilots: Scheduler,
    tracker: LinkTracker,
    levels: ConverterLevels,
    statistics: Statistics,
) -> Survey:
    """Back off until the mean SNR is the experiment's, and fix the paper's units."""
    emulated, rounding_var = plan.emulated_peak is not None, plan.nodes[FC].radio.kind.rounding_var
    wanted = plan.link_gain / plan.nominal_noise_var
    working = max(wanted, _LEAST_SURVEY_SNR / plan.pilot_power.mean())

    def level(powers: FloatArray, aim: float, fading: float = 1.0) -> _Levelled:
        noise_var = max(tracker.noise.noise_var, rounding_var)
        gain_over_noise = powers.mean(axis=0) / noise_var
        # Emulation needs equal links beneath it. Otherwise their spread is the channel.
        measured = gain_over_noise if emulated else np.mean(gain_over_noise)
        before_db, fc_before_db = levels.backoff_db, levels.gain_db[FC]
        needed_db = before_db + 10 * np.log10(measured / aim)
        levels.back_off(np.maximum(needed_db, 0))
        gain_over_noise *= 10 ** ((before_db - levels.backoff_db) / 10)
        levels.fit_receiver(gain_over_noise * plan.pilot_power, fading, noise_var, statistics)
        rise = 10 ** ((levels.gain_db[FC] - fc_before_db) / 10)
        return _Levelled(gain_over_noise, noise_var, rise, float(max(-needed_db.min(), 0)))

    level(_powers(pilots, _ROUGH_SOUNDINGS, 0.0), working)
    for _ in range(_DIGGING_ATTEMPTS):
        powers = _powers(pilots, _ROUGH_SOUNDINGS, 0.0)
        if tracker.noise.noise_var >= _CLEAR_OF_ROUNDING * rounding_var:
            level(powers, working)
            break
        # Weaker signals leave room for more gain, which lifts the noise out of the ADC's rounding.
        level(powers, working / _DIGGING_STEP)
    powers = _powers(pilots, _FIRST_SOUNDINGS, _SURVEY_SPACING_S)
    if _variation(powers).max() > _STILL_VARIATION:
        more = max(_FADING_DRAWS // plan.devices, _FIRST_SOUNDINGS)
        powers = np.vstack([powers, _powers(pilots, more, 2 * _SURVEY_SPACING_S)])
    fading = 1.0 if emulated else min(float(_variation(powers).max()), 1.0)
    gain_over_noise, before_var, rise, missing_db = level(powers, wanted, fading)
    _powers(pilots, 2 * _ROUGH_SOUNDINGS, 0.0)
    # The noise shows the gain's true step, unless much of it is rounding, which no gain moves.
    noise_var = tracker.noise.noise_var
    if min(noise_var, before_var) < _CLEAR_OF_ROUNDING * rounding_var:
        noise_var = before_var * rise
    # An SNR that is out of reach shows as more noise, so that |h| keeps its meaning.
    scale_squared = np.mean(gain_over_noise) / plan.link_gain * noise_var
    levels.calibrate(math.sqrt(scale_squared))
    tracker.noise.rescale(1 / scale_squared)
    snr_db = 10 * np.log10(gain_over_noise * plan.pilot_power)
    return Survey(snr_db, _variation(powers), missing_db)


def _powers(pilots: Scheduler, count: int, spacing_s: float) -> FloatArray:
    """Each link's mean |h|² over the band, [soundings, K], from undisturbed pilots."""
    heard = [r.following for r in pilots.sound(count, spacing_s) if r.following is not None]
    usual_var = np.median([pilot.residual_var for pilot in heard])
    return np.array(
        [
            np.maximum(
                np.mean(np.abs(pilot.gain) ** 2, axis=1) - pilot.error_var,
                pilot.error_var / pilot.gain.shape[1],
            )
            for pilot in heard
            if not pilot.residual_count or pilot.residual_var <= 10 * usual_var
        ]
    )


def _variation(powers: FloatArray) -> FloatArray:
    return powers.std(axis=0) / powers.mean(axis=0)
