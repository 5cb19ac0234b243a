"""Some seconds of pilots, as each link's response on a regular grid of time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from aircomp_sdr.arrays import BoolArray, ComplexArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.modem.sounding import HEARD_SNR, Sounding
from aircomp_sdr.spelling import counted
from aircomp_sdr.tracking.link_state import Offsets

from ..loop.loop import Loop
from ..settings.nodes import node_name

# Doppler shifts of up to 62 Hz can be told apart.
STEP_S = 0.008
_LEAST_PILOTS = 16
# Nothing is known of the links across a longer pause, or a larger jump of a device's clock.
_LONGEST_GAP_S, _LARGEST_JUMP_SAMPLES = 0.3, 3.0
_NOTABLE_GAP_S = 0.1
_MOSTLY_HEARD = 0.8
# Gaps that differ by less than this share of a step leave the noise as it is.
_EVEN_SHARE = 0.1
_NOISE_PROBES = 32  # draws of white noise, to measure what resampling does to it
_LONG_GAP_STEPS = 2.5

Pilot = tuple[Sounding, Offsets]  # with the corrections that it was sent under


@dataclass(frozen=True)
class Capture:
    """The devices' clock offsets are taken out, apart from what their oscillators wander."""

    response: ComplexArray  # [T, K, points]
    frequencies: FloatArray  # [K, points], in cycles a sample from the tuned frequency
    noise_var: FloatArray  # [K], of each point
    step_s: float
    rate_hz: float
    free_clocks: BoolArray  # [K]


def send_pilots(loop: Loop, seconds: float) -> Iterator[Pilot]:
    """The time is kept even if a slow host sends fewer pilots in it."""
    end_samples = None
    for reception in loop.pilots.sound(round(seconds / STEP_S) + 1, STEP_S):
        assert reception.following is not None
        yield reception.following, reception.frame.offsets
        now_samples = reception.following.time_samples
        end_samples = end_samples or now_samples + seconds * loop.plan.rate_hz
        if now_samples >= end_samples:
            return


def on_a_grid(
    pilots: list[Pilot], rate_hz: float, free_clocks: BoolArray, warn: Callable[[str], None]
) -> Capture:
    soundings, applied = zip(*_longest_stretch(pilots, rate_hz, warn), strict=True)
    times = np.array([each.time_samples for each in soundings]) - soundings[0].time_samples
    snr = np.array([each.snr for each in soundings])
    for device in np.flatnonzero(np.mean(snr > HEARD_SNR, axis=0) < _MOSTLY_HEARD).tolist():
        warn(f"{node_name(device)} was often too faint to be heard, so its link is rough")
    if (gap_s := np.diff(times).max() / rate_hz) > _NOTABLE_GAP_S:
        warn(f"pilots were lost for up to {gap_s:.2f} s, and the trace is smooth across the gaps")

    # A sample clock runs at a steady rate, so what a link's delay does beside that is its echoes'.
    found = np.array([each.delay_samples for each in soundings])
    moved = np.array([each.delay_samples for each in applied])
    for device, free in enumerate(free_clocks):
        degree = 1 if free else 0
        line = np.polyfit(times, found[:, device], degree, w=np.sqrt(snr[:, device] + 1e-9))
        moved[:, device] -= np.polyval(line, times)
    teeth = np.arange(free_clocks.size)[:, None] % ofdm_grid.COMB
    bins = teeth + np.arange(0, ofdm_grid.BINS, ofdm_grid.COMB)
    cycles = moved[:, :, None] * ofdm_grid.OFFSETS[bins] / ofdm_grid.FFT_SIZE
    cycles += np.outer(times, applied[0].cycles_per_sample)[:, :, None]
    response = np.array([each.gain for each in soundings]) * np.exp(-2j * np.pi * cycles)

    step_samples = float(np.median(np.diff(times)))
    grid = np.arange(0, times[-1] + 1, step_samples)
    noise_var = np.mean([each.error_var for each in soundings], axis=0)
    return Capture(
        _interpolated(times, response, grid),
        ofdm_grid.FREQUENCIES[bins],
        noise_var * _noise_gain(times, grid),
        step_samples / rate_hz,
        rate_hz,
        free_clocks,
    )


def _interpolated(times: FloatArray, values: np.ndarray, grid: FloatArray) -> np.ndarray:
    """A spline, but a line across a long gap, where a spline would swing wide on the noise."""
    result = CubicSpline(times, values)(grid)
    gaps = np.diff(times)[np.searchsorted(times[1:-1], grid)]
    in_long_gap = gaps > _LONG_GAP_STEPS * (grid[1] - grid[0])
    result[in_long_gap] = make_interp_spline(times, values, k=1)(grid[in_long_gap])
    return result


def _noise_gain(times: FloatArray, grid: FloatArray) -> float:
    """How much filling uneven gaps raises the noise at slow rates, where motion lies."""
    if np.ptp(np.diff(times)) < _EVEN_SHARE * (grid[1] - grid[0]):
        return 1.0
    white = np.random.default_rng(0).standard_normal((times.size, _NOISE_PROBES))
    lines = np.fft.rfft(_interpolated(times, white, grid), axis=0, norm="ortho")
    return max(float(np.mean(np.abs(lines[: len(lines) // 10 + 1]) ** 2)), 1.0)


def _longest_stretch(
    pilots: list[Pilot], rate_hz: float, warn: Callable[[str], None]
) -> list[Pilot]:
    times_s = np.array([sounding.time_samples for sounding, _ in pilots]) / rate_hz
    jumps = np.abs(np.diff([offsets.delay_samples for _, offsets in pilots], axis=0)).max(axis=1)
    breaks = (np.diff(times_s) > _LONGEST_GAP_S) | (jumps > _LARGEST_JUMP_SAMPLES)
    kept = max(np.split(np.arange(len(pilots)), np.flatnonzero(breaks) + 1), key=len)
    if kept.size < _LEAST_PILOTS:
        raise NodeError(
            f"only {counted(kept.size, 'pilot')} came in a row, and a trace needs {_LEAST_PILOTS}. "
            "Raise --seconds, or let `aircomp doctor` look for the cause"
        )
    if breaks.any():
        warn(
            "the sounding was broken by a pause or by lost samples; the trace is made of its "
            f"longest stretch, {np.ptp(times_s[kept]):.1f} s"
        )
    return pilots[kept[0] : kept[-1] + 1]
