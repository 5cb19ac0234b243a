"""What a burst carries in each waveform: amplitude modulation, power and pre-compensation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.modem.ofdm_grid import BINS, CARRIERS, PREFIX_SAMPLES, ROW_SAMPLES
from aircomp_sdr.modem.pulse import PULSE_DELAY_SAMPLES, PULSE_SPAN_SYMBOLS, SAMPLES_PER_SYMBOL

PULSES, OFDM = 0, 1  # the two ways through a flowgraph


class Part(NamedTuple):
    """A stretch of a burst: symbols [rows], or OFDM's [rows, BINS]."""

    at: int
    content: np.ndarray
    weight: complex | np.ndarray  # √p and the phase pre-compensation
    fade: complex | np.ndarray  # emulated fading, which is no part of the power spent


@dataclass(frozen=True)
class Pulses:
    """Symbols for the pulse shaper: the single carrier's frames, and every preamble."""

    path: ClassVar[int] = PULSES
    rows: int
    parts: list[Part]

    @property
    def samples(self) -> int:
        return self.rows * SAMPLES_PER_SYMBOL

    @property
    def shaped_samples(self) -> int:
        return self.samples

    def write(self, zeros: np.ndarray) -> None:
        symbols = zeros[::SAMPLES_PER_SYMBOL]
        for at, content, weight, fade in self.parts:
            np.multiply(content, weight * fade, out=symbols[at : at + content.size])

    def framed(self, shaped: np.ndarray) -> np.ndarray:
        return shaped[: self.samples]

    def energy(self, samples: np.ndarray, part: Part) -> float:
        margin = PULSE_SPAN_SYMBOLS // 2
        begin = (part.at - margin) * SAMPLES_PER_SYMBOL + PULSE_DELAY_SAMPLES
        stretch = samples[begin : begin + (part.content.size + 2 * margin) * SAMPLES_PER_SYMBOL]
        fade = np.abs(part.fade) ** 2
        return float(np.vdot(stretch, stretch).real / fade) if fade else 0.0


@dataclass(frozen=True)
class OfdmRows:
    """Spectra for the inverse FFT."""

    path: ClassVar[int] = OFDM
    rows: int
    parts: list[Part]
    padding_samples: int
    scrambler_row: int

    @property
    def samples(self) -> int:
        return self.rows * ROW_SAMPLES + ofdm_grid.TAPER_SAMPLES + 2 * self.padding_samples

    @property
    def shaped_samples(self) -> int:
        # An empty row flushes the last one's taper out of the prefixer.
        return (self.rows + 1) * ROW_SAMPLES

    def write(self, zeros: np.ndarray) -> None:
        grid = np.zeros((self.rows, BINS), np.complex64)
        for at, content, weight, fade in self.parts:
            np.multiply(content, weight * fade, out=grid[at : at + len(content)])
        ofdm_grid.to_spectra(grid, self.scrambler_row, zeros[:-1])

    def framed(self, shaped: np.ndarray) -> np.ndarray:
        burst, padding = np.zeros(self.samples, np.complex64), self.padding_samples
        burst[padding : burst.size - padding] = shaped[: burst.size - 2 * padding]
        return burst

    def energy(self, samples: np.ndarray, part: Part) -> float:
        """Without the prefix, which costs time at the same power."""
        begin = self.padding_samples + part.at * ROW_SAMPLES
        rows = samples[begin : begin + len(part.content) * ROW_SAMPLES].reshape(-1, ROW_SAMPLES)
        bodies = rows[:, PREFIX_SAMPLES:].ravel()
        energy = float(np.vdot(bodies, bodies).real)
        if np.all(part.fade == 1):
            return energy
        unfaded = np.sum(np.abs(part.content * part.weight) ** 2, axis=0)
        faded = float(np.sum(unfaded * np.abs(part.fade) ** 2))
        return energy * float(unfaded.sum()) / faded if faded else 0.0


def data_rows(symbols: np.ndarray) -> np.ndarray:
    """Symbols [M] laid on the data bins, row by row, as [rows, BINS]."""
    padded = np.zeros(symbols.size + -symbols.size % CARRIERS, np.complex64)
    padded[: symbols.size] = symbols
    return on_data_bins(padded.reshape(-1, CARRIERS))


def on_data_bins(by_carrier: np.ndarray) -> np.ndarray:
    by_bin = np.zeros((len(by_carrier), BINS), np.complex64)
    by_bin[:, ofdm_grid.DATA_BINS] = by_carrier
    return by_bin
