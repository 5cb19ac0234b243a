"""OFDM's resource grid, which the devices, the fusion centre and the controller share.

A row is one OFDM symbol. Its 76 bins lie around the middle of the band. Data rows use 64 of them
and leave 12 empty, in which interference and distortion show. A device's pilot uses every fourth
bin, and the devices that share those bins are told apart by a code along the rows.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache

import numpy as np

from ..arrays import ComplexArray
from .dsp import hashed_qpsk
from .pulse import SUBCARRIER_CYCLES_PER_SAMPLE

FFT_SIZE = 256
PREFIX_SAMPLES = 32
ROW_SAMPLES = FFT_SIZE + PREFIX_SAMPLES
TAPER_SAMPLES = 4  # rows fade into each other, which keeps the spectrum inside the band
# The receiver's FFT starts this far before the prefix ends, so a path may come early too.
EARLY_SAMPLES = 12
LATE_SAMPLES = PREFIX_SAMPLES - TAPER_SAMPLES - EARLY_SAMPLES

BINS = 76
OFFSETS = np.arange(BINS) - BINS // 2  # from the middle of the band, in bins
FREQUENCIES = SUBCARRIER_CYCLES_PER_SAMPLE + OFFSETS / FFT_SIZE
NULL_BINS = np.array([0, 1, *range(6, BINS - 2, 9), BINS - 2, BINS - 1])
DATA_BINS = np.setdiff1d(np.arange(BINS), NULL_BINS)
CARRIERS = DATA_BINS.size
COMB = 4
POINTS = BINS // COMB
# A pilot's row has the energy of a row of data.
PILOT_AMPLITUDE = math.sqrt(CARRIERS / POINTS)

# Both are prime, so frames start at every row of the scrambler before any start comes again.
_SCRAMBLER_ROWS = 1021
_ROWS_A_FRAME = 389
_CENTRE_BIN = round(SUBCARRIER_CYCLES_PER_SAMPLE * FFT_SIZE)
_UNDO_EARLY_START = np.exp(2j * np.pi * OFFSETS * EARLY_SAMPLES / FFT_SIZE)

# What a recording says of the grid. Bins are those of the receiver's FFT.
DESCRIPTION = {
    "fft_size": FFT_SIZE,
    "prefix_samples": PREFIX_SAMPLES,
    "early_samples": EARLY_SAMPLES,
    "first_bin": _CENTRE_BIN - BINS // 2,
    "bins": BINS,
    "data_bins": DATA_BINS.tolist(),
}


def least_pilot_rows(devices: int) -> int:
    """A code for each device on a comb, and one to spare that shows a disturbed pilot."""
    return math.ceil(devices / COMB) + 1


@lru_cache(1024)
def pilot_rows(device: int, rows: int) -> ComplexArray:
    """What `device` (from 0) sends, [rows, BINS]."""
    code, tooth = divmod(device, COMB)
    pilot = np.zeros((rows, BINS), np.complex64)
    pilot[:, tooth::COMB] = (
        PILOT_AMPLITUDE * np.exp(2j * np.pi * code * np.arange(rows) / rows)[:, None]
    )
    return pilot


def scrambler_row(frame: int) -> int:
    """Where in the scrambler a frame's first row lies."""
    return frame * _ROWS_A_FRAME % _SCRAMBLER_ROWS


def to_spectra(grid: ComplexArray, first_row: int, spectra: ComplexArray) -> None:
    """Scramble `grid` [rows, BINS] into the zeroed input [rows, FFT_SIZE] of an inverse FFT.

    Equal values in every bin would add up to one tall peak. All devices turn each bin by the
    same pseudo-random phase, which leaves the sum alone.
    """
    scrambled = grid * _turns(first_row, len(grid), sending=True)
    spectra[:, -BINS // 2 :] = scrambled[:, : BINS // 2]
    spectra[:, : BINS // 2] = scrambled[:, BINS // 2 :]


def from_spectra(spectra: ComplexArray, first_row: int) -> ComplexArray:
    """The grid [rows, BINS] from the receiver's unscaled FFTs [rows, FFT_SIZE]."""
    band = spectra[:, _CENTRE_BIN - BINS // 2 : _CENTRE_BIN + BINS // 2]
    return band * _turns(first_row, len(spectra), sending=False)


def _turns(first_row: int, rows: int, sending: bool) -> ComplexArray:
    return _scrambler(sending).take(range(first_row, first_row + rows), axis=0, mode="wrap")


@cache
def _scrambler(sending: bool) -> ComplexArray:
    """It also scales the FFT, which GNU Radio leaves unscaled."""
    turns = hashed_qpsk("aircomp scrambler", _SCRAMBLER_ROWS * BINS).reshape(-1, BINS)
    turns = turns / FFT_SIZE**0.5
    return (turns if sending else turns.conj() * _UNDO_EARLY_START).astype(np.complex64)
