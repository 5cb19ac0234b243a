"""The figures that describe a room, from its trace."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.simulation.filters import delay_response
from aircomp_sdr.simulation.paths import LEVEL_BAND
from aircomp_sdr.simulation.trace import Trace

_FREQUENCIES = np.linspace(*LEVEL_BAND, 24)
# Less than this is what a radio's gain does on a cable.
_LEAST_MOVING_SHARE = 1e-5


@dataclass(frozen=True)
class Figures:
    """Of one link, or of all together. The last two are None where nothing moves."""

    gain_db: float  # the mean over time and the band
    delay_spread_s: float  # rms, as far as the band shows it
    moving_db: float | None  # the share of the power that changes with time
    coherence_time_s: float | None  # after it, the moving part's correlation is down to a half


def band_response(trace: Trace, rate_hz: float) -> ComplexArray:
    """[T, K, frequencies]."""
    steering = delay_response(trace.delays_s * rate_hz, _FREQUENCIES)
    return (trace.gains.swapaxes(0, 1) @ steering).swapaxes(0, 1)


def describe(response: ComplexArray, step_s: float, rate_hz: float) -> Figures:
    """Of the links in a `band_response`. Each counts alike, whatever its gain."""
    gains = _mean_power(response)
    response = response / np.sqrt(gains)[:, None]
    low, high = response[:, :, :-1], response[:, :, 1:]
    # Two frequencies Δf apart correlate by 1 − (2π·Δf·spread)²/2.
    alike = np.abs(np.mean(high * low.conj(), axis=(0, 2)))
    unlike = np.mean(1 - 2 * alike / (_mean_power(low) + _mean_power(high)))
    apart_hz = float(_FREQUENCIES[1] - _FREQUENCIES[0]) * rate_hz
    spread_s = math.sqrt(2 * max(unlike, 0)) / (2 * math.pi * apart_hz)
    gain_db = 10 * math.log10(gains.mean())

    doppler = np.mean(np.abs(np.fft.fft(response, axis=0, norm="forward")) ** 2, axis=(1, 2))
    doppler[0] = 0
    if (share := doppler.sum()) < _LEAST_MOVING_SHARE:
        return Figures(gain_db, spread_s, None, None)
    correlation = np.fft.fft(doppler).real / share
    below = int(np.argmax(correlation < 0.5))
    lag = np.interp(0.5, correlation[[below, below - 1]], [below, below - 1])
    return Figures(gain_db, spread_s, 10 * math.log10(share), float(lag) * step_s)


def _mean_power(response: ComplexArray) -> FloatArray:
    return np.mean(np.abs(response) ** 2, axis=(0, 2))
