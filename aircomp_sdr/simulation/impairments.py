"""What a radio does to samples on their way to or from the air. Full scale is ±1 on I and Q."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import ComplexArray
from ..modem.waveform import delay_taps

_HALF_WIDTH = 16
_MAX_DRIFT_SAMPLES = 0.002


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


def resample(samples: ComplexArray, start: float, stretch: float) -> tuple[int, ComplexArray]:
    """Move samples taken at times start + n·(1 + stretch) onto whole times.

    Returns the first whole time and the samples from there on.
    """
    if stretch == 0 and start == round(start):
        return round(start), samples
    first = math.floor(start) - _HALF_WIDTH
    overrun = math.ceil(abs(stretch) * samples.size) + 1
    moved = np.zeros(samples.size + 2 * _HALF_WIDTH + overrun + 1, np.complex64)
    # Each piece is short enough to have one delay.
    piece = max(1, int(_MAX_DRIFT_SAMPLES / abs(stretch))) if stretch else samples.size
    for begin in range(0, samples.size, piece):
        part = samples[begin : begin + piece]
        time = start - math.floor(start) + begin + stretch * (begin + part.size / 2)
        at = max(round(time), 0)
        delayed = np.convolve(part, delay_taps(time - at, _HALF_WIDTH))
        moved[at : at + delayed.size] += delayed
    return first, moved
