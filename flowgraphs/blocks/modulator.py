"""The device's signal path: modulate and weight, shape the pulses, correct and stamp the burst."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from gnuradio import filter as gr_filter
from gnuradio import gr

from aircomp_sdr.modem.waveform import (
    PULSE_DELAY_SAMPLES,
    PULSE_SPAN_SYMBOLS,
    SAMPLES_PER_SYMBOL,
    SUBCARRIER_CYCLES_PER_SAMPLE,
    delay_taps,
    modulate,
    phasor,
    pulse_taps,
)

from .base import Block, Gatherer, JobSource, OnError
from .tags import burst_tags

_DELAY_HALF_WIDTH = 4


class Part(NamedTuple):
    """A stretch of a burst: real values to modulate, or a known complex sequence."""

    at_symbol: int
    content: np.ndarray
    weight: complex  # √p and the phase pre-compensation
    fade: complex  # emulated fading, which is no part of the power spent

    @property
    def symbols(self) -> int:
        return self.content.size if self.content.dtype.kind == "c" else self.content.size // 2


@dataclass
class Burst:
    """One transmission, from its command to its outcome. Times are on the device's clock."""

    frame: int
    slot: int | None  # the slot whose data it carries
    start_samples: int
    fraction_samples: float
    cycles_per_sample: float  # the frequency correction
    symbols: int
    parts: list[Part]
    on_finish: Callable[[Burst, str | None], None]
    energies: list[float] = field(default_factory=list)
    clipped_samples: int = 0

    @property
    def samples(self) -> int:
        return self.symbols * SAMPLES_PER_SYMBOL

    def finish(self, fault: str | None = None) -> None:
        """The radio calls this once, from any thread: with no fault only if all of it went out."""
        self.on_finish(self, fault)


class SymbolSource(JobSource[Burst]):
    """Amplitude modulation, power scaling and phase pre-compensation."""

    def make(self, job: Burst) -> None:
        symbols = np.zeros(job.symbols, np.complex64)
        for part in job.parts:
            content = part.content if part.content.dtype.kind == "c" else modulate(part.content)
            stretch = symbols[part.at_symbol : part.at_symbol + content.size]
            np.multiply(content, part.weight * part.fade, out=stretch)
        self.outbox.put(symbols)


class BurstAligner(Block):
    """Applies the timing and frequency corrections and the amplitude limit, then tags the burst.

    It emits each burst whole: a radio that is left waiting for the tail underflows.
    """

    def __init__(
        self, on_error: OnError, rate_hz: float, max_amplitude: float | None, error_hz: float
    ) -> None:
        super().__init__(on_error, inputs=1, outputs=1)
        self.bursts: Gatherer[Burst] = Gatherer()
        self._rate_hz = rate_hz
        self._max_amplitude = max_amplitude
        self._error_cycles_per_sample = error_hz / rate_hz
        self._subcarrier = np.empty(0, np.complex64)

    def take(self, samples: np.ndarray) -> None:
        for burst, shaped in self.bursts.feed(samples, borrow=True):
            if burst.fraction_samples:
                taps = delay_taps(burst.fraction_samples, _DELAY_HALF_WIDTH)
                shaped = np.convolve(shaped, taps, "same")
            shaped = shaped * self._carrier(burst)
            burst.clipped_samples = self._limit(shaped)
            burst.energies = [self._energy(shaped, part) for part in burst.parts]
            self.outbox.put(shaped, burst_tags(burst.start_samples, shaped.size, self._rate_hz))

    def _carrier(self, burst: Burst) -> np.ndarray:
        # The subcarrier and the tuning error follow the absolute sample count, so a change of
        # timing advance moves the pulses and leaves the carrier's phase alone.
        if self._subcarrier.size < burst.samples + SAMPLES_PER_SYMBOL:
            n = np.arange(burst.samples + SAMPLES_PER_SYMBOL)
            self._subcarrier = phasor(SUBCARRIER_CYCLES_PER_SAMPLE * n)
        first = burst.start_samples % SAMPLES_PER_SYMBOL
        carrier = self._subcarrier[first : first + burst.samples]
        error = self._error_cycles_per_sample
        if not burst.cycles_per_sample and not error:
            return carrier
        phase = -burst.cycles_per_sample * burst.fraction_samples - error * burst.start_samples
        turn = (burst.cycles_per_sample - error) * np.arange(burst.samples)
        return carrier * phasor(phase % 1 + turn)

    def _limit(self, samples: np.ndarray) -> int:
        if self._max_amplitude is None:
            return 0
        magnitude = np.abs(samples)
        # A sample that overflowed is not a number, which a driver would send at full scale.
        over = np.flatnonzero(~(magnitude <= self._max_amplitude))
        if over.size:
            limited = samples[over] * (self._max_amplitude / magnitude[over])
            samples[over] = np.where(np.isfinite(limited), limited, 0)
        return over.size

    @staticmethod
    def _energy(samples: np.ndarray, part: Part) -> float:
        margin = PULSE_SPAN_SYMBOLS // 2
        begin = (part.at_symbol - margin) * SAMPLES_PER_SYMBOL + PULSE_DELAY_SAMPLES
        stretch = samples[begin : begin + (part.symbols + 2 * margin) * SAMPLES_PER_SYMBOL]
        fade = abs(part.fade) ** 2
        return float(np.vdot(stretch, stretch).real) / fade if fade else 0.0


class Modulator(gr.hier_block2):
    """Bursts go in through `send`; samples with gr-uhd's burst tags come out."""

    def __init__(
        self,
        on_error: OnError,
        rate_hz: float,
        max_amplitude: float | None,
        carrier_error_hz: float,
        burst_samples: int,
    ) -> None:
        super().__init__(
            "Modulator", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)
        )
        self._source = SymbolSource(on_error)
        self._shaper = gr_filter.interp_fir_filter_ccf(SAMPLES_PER_SYMBOL, pulse_taps())
        self._aligner = BurstAligner(on_error, rate_hz, max_amplitude, carrier_error_hz)
        # The scheduler offers half a buffer a call, and each call to Python is dear.
        self._source.set_min_output_buffer(2 * burst_samples // SAMPLES_PER_SYMBOL)
        self._shaper.set_min_output_buffer(2 * burst_samples)
        self._aligner.work_in_chunks(burst_samples)
        self.connect(self._source, self._shaper, self._aligner, self)

    def send(self, burst: Burst) -> None:
        self._aligner.bursts.expect(burst, burst.samples)
        self._source.jobs.put(burst)
