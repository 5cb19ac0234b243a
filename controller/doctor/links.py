"""Each device's SNR, delay, frequency offset and phase stability, from the probes' pilots."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.sounding import HEARD_SNR

from ..settings.plan import Plan
from .probing import AFTER, BEFORE, Probes

_LEAST_ROUNDS = 8  # an rms over fewer scatters by more than a quarter
_SLIP_SAMPLES = 100  # no clock drifts so far between two pilots
_JUMP_DEG = 10.0  # a smaller jump adds an error of under 3% of the signal's power
# Wander alone gives a ratio near 1.2, and chance seldom doubles that.
_JUMP_RATIO = 4.0
# Past this the tracker may have lost whole turns, and the short baseline is the better one.
_TRACKABLE_DEG = 30.0


@dataclass(frozen=True)
class Link:
    """None where the device was not heard well enough to tell."""

    device: int  # from 1
    snr_db: float | None = None  # of one symbol at the power budget
    delay_samples: float | None = None  # at the start of the measurement
    clock_offset_ppm: float | None = None
    frequency_hz: float | None = None
    frequency_error_hz: float | None = None  # the standard error, from within the bursts
    phase_error_deg: float | None = None  # rms, predicted over the latency; noise taken out
    phase_jump_deg: float | None = None  # rms from burst to burst; 0 unless it is clearly there
    pilot_snr_db: float | None = None


def measure_link(plan: Plan, probes: Probes, device: int, noise_var: float) -> Link:
    if not probes.pilots:
        return Link(device + 1)
    # Each is [rounds, 6], and the gains are that for each point of the band.
    times = np.array([[p.time_samples for p in pilots] for pilots in probes.pilots])
    gains = np.array([[p.gain[device] for p in pilots] for pilots in probes.pilots])
    snr = np.array([[p.snr[device] for p in pilots] for pilots in probes.pilots])
    delays = np.array([[p.delay_samples[device] for p in pilots] for pilots in probes.pilots])
    error_var = np.mean([p.error_var[device] for pilots in probes.pilots for p in pilots])
    # The floor keeps the SNR of a silent device finite.
    gain = max(float(np.mean(np.abs(gains) ** 2) - error_var), 0.01 * error_var)
    snr_db = _decibels(gain * plan.budget[device] / noise_var)
    pilot_snr_db = _decibels(gain * gains.shape[2] / error_var)
    clear = snr.min(axis=1) > HEARD_SNR
    if clear.sum() < _LEAST_ROUNDS:
        return Link(device + 1, snr_db, pilot_snr_db=pilot_snr_db)

    applied = np.array(probes.applied)[clear, device]
    missed = np.array(probes.missed_rad)[clear, device]
    start_samples = times[0, 0]
    times, gains, snr, delays = times[clear], gains[clear], snr[clear], delays[clear]
    within, within_error, jump_deg = _within_and_between(times, gains, snr, applied)
    tracked = np.isfinite(missed)
    error_deg = None
    if tracked.any():
        noise_rad2 = 0.5 / snr[tracked, BEFORE] + 0.5 / snr[tracked, AFTER]
        weights = np.minimum(1 / noise_rad2, np.median(1 / noise_rad2))
        error_rad2 = np.average(missed[tracked] ** 2 - noise_rad2, weights=weights)
        error_deg = math.degrees(max(error_rad2, 0) ** 0.5)
    trackable = not jump_deg and error_deg is not None and error_deg < _TRACKABLE_DEG
    cycles = float(applied.mean()) if trackable else within
    drift, delay = _delay_line(times.ravel() - start_samples, delays.ravel(), snr.ravel())
    return Link(
        device + 1,
        snr_db,
        delay,
        -drift * 1e6,
        cycles * plan.rate_hz,
        within_error * plan.rate_hz,
        error_deg,
        jump_deg,
        pilot_snr_db,
    )


def uncommon_share(probes: Probes) -> float:
    """How much of the phase errors' variance is left once the receiver turns the whole sum back."""
    missed = np.array([row for row in probes.missed_rad if np.isfinite(row).all()])
    return float(missed.var(axis=1).mean() / np.mean(missed**2)) if missed.any() else 1.0


def _within_and_between(
    times: FloatArray, gains: np.ndarray, snr: FloatArray, applied: FloatArray
) -> tuple[float, float, float]:
    """The frequency within bursts and its error, in cycles a sample; the jumps in degrees."""
    spans = np.diff(times)
    turns = np.sum(gains[:, 1:] * gains[:, :-1].conj(), axis=2)
    # A fade scales all of a round's pilots alike, so it is left out of every baseline alike.
    weights = np.minimum(snr.mean(axis=1), np.median(snr))

    def missed_rad(cycles: FloatArray) -> FloatArray:
        return np.angle(turns * np.exp(-2j * np.pi * cycles[:, None] * spans))

    # Of a round's five spans, the even ones lie within its three bursts, and span 1 is A to B.
    span = spans[0, 0]
    each = applied + missed_rad(applied)[:, ::2].mean(axis=1) / (2 * np.pi * span)
    cycles = float(np.average(each, weights=weights))
    left = missed_rad(np.full(len(times), cycles)) ** 2
    within_rad2 = np.average(left[:, ::2].mean(axis=1), weights=weights)
    between_rad2 = np.average(left[:, 1], weights=weights)
    error = (within_rad2 / (3 * len(times))) ** 0.5 / (2 * np.pi * span)
    # The variance of a wandering phase grows with the time between the pilots.
    stretch = max(spans[:, 1].mean() / span, 1)
    expected_rad2 = within_rad2 * stretch * (1 + stretch / (3 * len(times)))
    jump_deg = math.degrees(max(between_rad2 - expected_rad2, 0) ** 0.5)
    jumps = between_rad2 > _JUMP_RATIO * expected_rad2 and jump_deg > _JUMP_DEG
    return cycles, float(error), jump_deg if jumps else 0.0


def _delay_line(times: FloatArray, delays: FloatArray, snr: FloatArray) -> tuple[float, float]:
    """Drift and starting delay, up to the first slip."""
    steps = np.flatnonzero(np.abs(np.diff(delays)) > _SLIP_SAMPLES)
    end = max(steps[0] + 1, 2) if steps.size else delays.size
    drift, delay = np.polyfit(times[:end], delays[:end], 1, w=np.sqrt(snr[:end]))
    return float(drift), float(delay)


def _decibels(ratio: float) -> float | None:
    return 10 * math.log10(ratio) if ratio > 0 else None
