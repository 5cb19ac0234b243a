"""What a radio does to samples on their way to or from the air. Full scale is ±1 on I and Q."""

from __future__ import annotations

import cmath
import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ComplexArray, FloatArray
from ..modem.dsp import convolve, delay_taps
from ..modem.pulse import SIGNAL_BAND
from .filters import DESIGN_FREQUENCIES, delay_response, fit_taps
from .profiles import Profile

DROOP_HALF_WIDTH = 8
_HALF_WIDTH = 16  # of a plain delay, which must hold up to the top of the band
_MAX_DRIFT_SAMPLES = 0.002  # within one piece; the error at its ends is then under -50 dB
_RAPP_SMOOTHNESS = 2.5  # fits a B200mini's measured compression
_TEST_TONE_AMPLITUDE = 0.35  # each of the two that define `Profile.intermodulation_dbc`
# A B210's, at 920 MHz.
_FLIP_GAIN_DB = 33.5
_TRANSMIT_DEG_PER_DB = 3 / 36


def quantise(samples: ComplexArray, bits: int, wraps: bool) -> ComplexArray:
    """Round to `bits`. Past full scale the code sticks at the rail, or wraps to the other one."""
    top = 2 ** (bits - 1) - 1
    codes = np.rint(np.ascontiguousarray(samples, np.complex64).view(np.float32) * top)
    if not wraps:
        np.clip(codes, -top - 1, top, out=codes)
    elif codes.size and np.abs(codes).max() > top:
        codes = (codes + top + 1) % 2**bits - top - 1
    return (codes / top).view(np.complex64)


def add_leakage(
    samples: ComplexArray, dc_leak_db: float | None, iq_image_db: float | None
) -> ComplexArray:
    """y = x + i·conj(x) + d, with the image i against the signal and d against full scale."""
    if iq_image_db is not None:
        samples = samples + 10 ** (iq_image_db / 20) * samples.conj()
    if dc_leak_db is not None:
        samples = samples + 10 ** (dc_leak_db / 20)
    return samples


def droop_response(
    profile: Profile, transmitting: bool, cycles_per_sample: ArrayLike
) -> FloatArray:
    """The gain [F] of the radio's filters: real, and 1 at the tuned frequency.

    A receiver's shapes the noise too.
    """
    droop_db = profile.transmit_droop_db if transmitting else profile.receive_droop_db
    return _droop(droop_db, np.asarray(cycles_per_sample, np.float64))


def _droop(droop_db: float, cycles_per_sample: FloatArray) -> FloatArray:
    """In decibels, both a CIC's pass band and a zero-order hold's are parabolas."""
    low, high = SIGNAL_BAND
    return 10 ** (-droop_db / 20 * cycles_per_sample**2 / (high**2 - low**2))


@lru_cache(2048)
def _droop_taps(droop_db: float, delay_samples: float) -> ComplexArray:
    delay = delay_response(delay_samples, DESIGN_FREQUENCIES)
    return fit_taps(_droop(droop_db, DESIGN_FREQUENCIES) * delay, DROOP_HALF_WIDTH)


def apply_droop(samples: ComplexArray, droop_db: float) -> ComplexArray:
    """Filter the samples, and use up DROOP_HALF_WIDTH of them at each end."""
    return convolve(samples, _droop_taps(droop_db, 0.0))[2 * DROOP_HALF_WIDTH : samples.size]


def amplify(samples: ComplexArray, profile: Profile, below_top_db: float) -> ComplexArray:
    """A transmitter's distortion at a gain this far below its top one, for a linear gain of 1.

    y = x·(1 + jβ|x|²)/(1 + (|x|/A)^2p)^(1/2p): Rapp's model, and a floor that no gain changes.
    """
    if profile.saturation_amplitude is None and profile.intermodulation_dbc is None:
        return samples
    power = np.square(samples.real) + np.square(samples.imag)
    factor = np.ones(samples.size, np.complex64)
    if profile.intermodulation_dbc is not None:
        factor.imag = power * (10 ** (profile.intermodulation_dbc / 20) / _TEST_TONE_AMPLITUDE**2)
    if profile.saturation_amplitude is not None:
        load = power * (10 ** (-below_top_db / 10) / profile.saturation_amplitude**2)
        if load.max(initial=0) ** _RAPP_SMOOTHNESS > 1e-4:
            bend = np.square(load) * np.sqrt(load)  # load**_RAPP_SMOOTHNESS, but quicker
            factor *= (1 + bend) ** (-0.5 / _RAPP_SMOOTHNESS)
    factor *= samples
    return factor


def gain_phase(profile: Profile, transmitting: bool, gain_db: float) -> complex:
    """The turn of phase that comes with a gain setting."""
    if not profile.phase_steps:
        return 1
    if transmitting:
        return cmath.exp(1j * math.radians(_TRANSMIT_DEG_PER_DB * gain_db))
    return -1 if gain_db > _FLIP_GAIN_DB else 1


def resample(
    samples: ComplexArray, start: float, stretch: float, droop_db: float = 0.0
) -> tuple[int, ComplexArray]:
    """Move samples taken at times start + n·(1 + stretch) onto whole times, with the droop.

    Returns the first whole time and the samples from there on.
    """
    if stretch == 0 and start == round(start) and not droop_db:
        return round(start), samples
    half_width = DROOP_HALF_WIDTH if droop_db else _HALF_WIDTH
    first = math.floor(start) - half_width
    overrun = math.ceil(abs(stretch) * samples.size) + 1
    moved = np.zeros(samples.size + 2 * half_width + overrun + 1, np.complex64)
    # Each piece is short enough to have one delay.
    piece = max(1, int(_MAX_DRIFT_SAMPLES / abs(stretch))) if stretch else samples.size
    for begin in range(0, samples.size, piece):
        part = samples[begin : begin + piece]
        time = start - math.floor(start) + begin + stretch * (begin + part.size / 2)
        at = max(round(time), 0)
        if droop_db:
            # Within a piece's own drift, delays share their taps.
            delayed = convolve(part, _droop_taps(droop_db, round(time - at, 3 if stretch else 6)))
        else:
            delayed = convolve(part, delay_taps(time - at, half_width))
        moved[at : at + delayed.size] += delayed
    return first, moved
