"""Root-raised-cosine pulses on a carrier off DC, for the single carrier and for the preamble.

Symbol i of a burst or window that starts at sample n peaks at sample
n + SAMPLES_PER_SYMBOL * i + PULSE_DELAY_SAMPLES.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import ComplexArray, FloatArray

SAMPLES_PER_SYMBOL = 4
ROLLOFF = 0.25
PULSE_SPAN_SYMBOLS = 16
PULSE_DELAY_SAMPLES = PULSE_SPAN_SYMBOLS * SAMPLES_PER_SYMBOL // 2
SUBCARRIER_CYCLES_PER_SAMPLE = 1 / SAMPLES_PER_SYMBOL
# Both waveforms lie within it, in cycles a sample: clear of DC leakage and of their own IQ image.
SIGNAL_BAND = (0.09, 0.41)


@cache
def pulse_taps() -> FloatArray:
    """The root-raised-cosine pulse, with unit energy so that a symbol's energy is its power."""
    t = np.arange(-PULSE_DELAY_SAMPLES, PULSE_DELAY_SAMPLES + 1) / SAMPLES_PER_SYMBOL
    # As a sum of sincs the pulse has no singular points to treat apart.
    pulse = (1 - ROLLOFF) * np.sinc((1 - ROLLOFF) * t) + ROLLOFF * (
        np.cos(np.pi * (t + 0.25)) * np.sinc(ROLLOFF * t + 0.25)
        + np.cos(np.pi * (t - 0.25)) * np.sinc(ROLLOFF * t - 0.25)
    )
    return _without_interference(pulse / np.linalg.norm(pulse))


def _without_interference(pulse: FloatArray) -> FloatArray:
    """The nearest pulse whose shifts by whole symbols are orthogonal. Taps move by under 0.005.

    Cutting off the tails leaves -59 dB of intersymbol interference, which shows on strong links.
    """
    shifts = range(0, pulse.size, SAMPLES_PER_SYMBOL)
    overlaps = np.array([np.eye(pulse.size, k=n) + np.eye(pulse.size, k=-n) for n in shifts])
    wanted = np.eye(len(shifts))[0]
    for _ in range(3):  # Newton's steps
        slopes = overlaps @ pulse
        pulse = pulse - np.linalg.lstsq(slopes, slopes @ pulse / 2 - wanted, rcond=1e-2)[0]
    return pulse


def matched_taps() -> ComplexArray:
    """The matched filter, moved up to the subcarrier. Sampling once a symbol brings it down."""
    pulse = pulse_taps()
    return pulse * np.exp(2j * np.pi * SUBCARRIER_CYCLES_PER_SAMPLE * np.arange(pulse.size))


def raised_cosine(offset_symbols: FloatArray) -> FloatArray:
    """What the matched filter gives for one symbol, this far from its peak."""
    t = offset_symbols
    return np.sinc(t) * np.pi / 4 * (np.sinc(ROLLOFF * t + 0.5) + np.sinc(ROLLOFF * t - 0.5))


def window_samples(symbols: int) -> int:
    """How many samples the matched filter needs for this many symbols."""
    return (symbols + PULSE_SPAN_SYMBOLS) * SAMPLES_PER_SYMBOL
