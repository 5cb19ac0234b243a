"""The device's signal path: modulate and weight, shape, correct and stamp the burst.

PayloadSource → fft_filter ─────────────────────┐
PayloadSource → fft_vcc → ofdm_cyclic_prefixer ─┴→ BurstAligner
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from gnuradio import filter as gr_filter
from gnuradio import gr

from aircomp_sdr.modem.dsp import convolve, delay_taps, phasor, tone
from aircomp_sdr.modem.ofdm_grid import FFT_SIZE, ROW_SAMPLES, TAPER_SAMPLES
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL, SUBCARRIER_CYCLES_PER_SAMPLE, pulse_taps

from .base import JobSource, Junction, OnError
from .payloads import OFDM, PULSES, OfdmRows, Pulses
from .tags import burst_tags

_DELAY_HALF_WIDTH = 4  # so few do, since the burst is still at baseband and narrow


@dataclass
class Burst:
    """One transmission, from its command to its outcome. Times are on the device's clock."""

    frame: int
    slot: int | None  # the slot whose data it carries
    start_samples: int
    fraction_samples: float
    cycles_per_sample: float  # the frequency correction
    payload: Pulses | OfdmRows
    on_finish: Callable[[Burst, str | None], None]
    energies: list[float] = field(default_factory=list)
    clipped_samples: int = 0
    handed_s: float = field(default_factory=time.monotonic)  # when it last moved towards the radio

    @property
    def samples(self) -> int:
        return self.payload.samples

    @property
    def end_samples(self) -> int:
        return self.start_samples + self.payload.samples

    def finish(self, fault: str | None = None) -> None:
        """The radio calls this once, from any thread: with no fault only if all of it went out."""
        self.on_finish(self, fault)


class PayloadSource(JobSource[tuple[Burst, tuple[int, ...]]]):
    """A job is a burst, and the shape of the items that stand for it."""

    def make(self, job: tuple[Burst, tuple[int, ...]]) -> None:
        # One call of the scheduler's serves all that wait, as far as it has room.
        while True:
            burst, shape = job
            items = self.outbox.claim(shape)
            items.view(np.uint8).fill(0)
            burst.payload.write(items)
            if self.outbox or self.jobs.empty():
                return
            job = self.jobs.get()


class BurstAligner(Junction[Burst]):
    """Applies the timing and frequency corrections and the amplitude limit, then tags the burst.

    It emits each burst whole: a radio that is left waiting for the tail underflows.
    """

    def __init__(
        self,
        on_error: OnError,
        paths: int,
        rate_hz: float,
        max_amplitude: float | None,
        error_hz: float,
    ) -> None:
        super().__init__(on_error, [1] * paths, outputs=1)
        self._rate_hz = rate_hz
        self._max_amplitude = max_amplitude
        self._error_cycles_per_sample = error_hz / rate_hz
        self._subcarrier = np.empty(0, np.complex64)

    def take_packet(self, burst: Burst, packet: np.ndarray) -> None:
        shaped = burst.payload.framed(packet)
        if burst.fraction_samples:
            taps = delay_taps(burst.fraction_samples, _DELAY_HALF_WIDTH)
            shaped = convolve(shaped, taps)[_DELAY_HALF_WIDTH:-_DELAY_HALF_WIDTH]
        tags = burst_tags(burst.start_samples, shaped.size, self._rate_hz)
        leaving = self.outbox.claim(shaped.shape, tags)
        shaped = np.multiply(shaped, self._carrier(burst), out=leaving)
        burst.clipped_samples = self._limit(shaped)
        burst.energies = [burst.payload.energy(shaped, part) for part in burst.payload.parts]
        burst.handed_s = time.monotonic()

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
        return carrier * tone(phase % 1, burst.cycles_per_sample - error, burst.samples)

    def _limit(self, samples: np.ndarray) -> int:
        if self._max_amplitude is None:
            return 0
        parts = samples.view(np.float32)
        if max(parts.max(), -parts.min()) <= self._max_amplitude * 0.5**0.5:
            return 0
        magnitude = np.abs(samples)
        # A sample that overflowed is not a number, which a driver would send at full scale.
        over = np.flatnonzero(~(magnitude <= self._max_amplitude))
        if over.size:
            limited = samples[over] * (self._max_amplitude / magnitude[over])
            samples[over] = np.where(np.isfinite(limited), limited, 0)
        return over.size


class Modulator(gr.hier_block2):
    """Bursts go in through `send`; samples with gr-uhd's burst tags come out."""

    def __init__(
        self,
        on_error: OnError,
        rate_hz: float,
        max_amplitude: float | None,
        carrier_error_hz: float,
        burst_samples: int,
        ofdm: bool,
    ) -> None:
        super().__init__(
            "Modulator", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)
        )
        paths = 2 if ofdm else 1
        self._aligner = BurstAligner(on_error, paths, rate_hz, max_amplitude, carrier_error_hz)
        self._sources = {PULSES: PayloadSource(on_error)}
        # On symbols with zeros between them, this takes half the time of an interpolating FIR.
        self._shaper = gr_filter.fft_filter_ccf(1, pulse_taps())
        self._shaper_block_samples = self._shaper.output_multiple()
        # The scheduler offers half a buffer a call, and each call to Python is dear.
        self._sources[PULSES].set_min_output_buffer(2 * burst_samples)
        self._shaper.set_min_output_buffer(2 * burst_samples)
        self._aligner.work_in_chunks(burst_samples)
        self.connect(self._sources[PULSES], self._shaper, (self._aligner, PULSES))
        self.connect(self._aligner, self)
        if ofdm:
            self._connect_ofdm(on_error, burst_samples)

    def send(self, burst: Burst) -> None:
        path, samples = burst.payload.path, burst.payload.shaped_samples
        shape: tuple[int, ...] = samples // ROW_SAMPLES, FFT_SIZE
        if path == PULSES:
            # The shaper works on whole blocks, and each leaves its rounding errors in the next.
            samples += -samples % self._shaper_block_samples + self._shaper_block_samples
            shape = (samples,)
        self._aligner.expect(burst, path, samples)
        self._sources[path].jobs.put((burst, shape))

    def _connect_ofdm(self, on_error: OnError, burst_samples: int) -> None:
        # These take a tenth of a second to load, which a single-carrier run need not wait for.
        from gnuradio import digital, fft

        self._sources[OFDM] = source = PayloadSource(on_error, width=FFT_SIZE)
        self._inverse_fft = fft.fft_vcc(FFT_SIZE, False, [], False, 1)
        self._prefixer = digital.ofdm_cyclic_prefixer(FFT_SIZE, ROW_SAMPLES, TAPER_SAMPLES + 1, "")
        for block in source, self._inverse_fft:
            block.set_min_output_buffer(2 * burst_samples // FFT_SIZE)
        self._prefixer.set_min_output_buffer(2 * burst_samples)
        self.connect(source, self._inverse_fft, self._prefixer, (self._aligner, OFDM))
