"""The fusion centre's signal path: cut the windows out, and turn them into symbols.

WindowGate ┬→ fir_filter ───────────────────────────────┬→ SymbolCollector
           └→ keep_m_in_n → stream_to_vector → fft_vcc ─┘
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pmt
from gnuradio import filter as gr_filter
from gnuradio import gr

from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.modem.dsp import tone
from aircomp_sdr.modem.ofdm_grid import FFT_SIZE, ROW_SAMPLES
from aircomp_sdr.modem.pulse import (
    PULSE_SPAN_SYMBOLS,
    SAMPLES_PER_SYMBOL,
    matched_taps,
    window_samples,
)

from .base import WORK_CALLED_PRODUCE, Block, Junction, OnError, Outbox
from .payloads import OFDM, PULSES
from .tags import RX_RATE, RX_TIME, SLOT, time_from_pmt


@dataclass
class Window:
    """A stretch of the fusion centre's time that the controller asked for."""

    frame: int
    slot: int | None
    start_samples: int
    rows: int  # symbols of the single carrier, or OFDM symbols
    on_finish: Callable[[Window, np.ndarray], None]
    path: int = PULSES
    scrambler_row: int = 0
    viewed_rows: slice = field(default_factory=lambda: slice(0))  # OFDM's data
    raw: np.ndarray = field(init=False)
    filled: int = 0
    fault: str | None = None
    peak: float = 0.0  # the largest |I| or |Q|

    def __post_init__(self) -> None:
        samples = self.rows * ROW_SAMPLES if self.path == OFDM else window_samples(self.rows)
        self.raw = np.zeros(samples, np.complex64)

    @property
    def end_samples(self) -> int:
        return self.start_samples + self.raw.size


class WindowGate(Block):
    """Keeps the sample clock and passes only the windows, so that nothing else is filtered.

    A timed radio's clock comes from `rx_time` tags. Otherwise samples are counted, and a
    repeated `rx_rate` tag is the only sign that some were lost.
    """

    def __init__(
        self,
        on_error: OnError,
        rate_hz: float,
        timed: bool,
        error_hz: float,
        paths: int,
        downstream: Junction[Window],
    ) -> None:
        super().__init__(on_error, inputs=1, outputs=paths)
        self._outboxes = [Outbox(self, port) for port in range(paths)]
        self.windows: deque[Window] = deque()
        self.position_samples = 0  # the time of the next sample
        self._rate_hz = rate_hz
        self._timed = timed
        self._error_cycles_per_sample = error_hz / rate_hz
        self._downstream = downstream
        self._restarts: deque[int] = deque()
        self._tagged = False  # a stream's first tag is no sign of a gap
        self._gap = False

    def restart(self, time_samples: int) -> None:
        """The radio's clock was set: count on from here, and take that for no gap."""
        self._restarts.append(time_samples)
        self.position_samples = time_samples

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if any(self._outboxes) else 1]

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        super().step(inputs, [])
        for port, outbox in enumerate(self._outboxes):
            if outbox:
                self.produce(port, outbox.drain(outputs[port]))
        return WORK_CALLED_PRODUCE

    def take(self, samples: np.ndarray) -> None:
        while self._restarts:
            self.position_samples = self._restarts.popleft()
            self._gap = False
            self._tagged &= not self._timed
        done = 0
        for at, value in self.tags_in(samples, RX_TIME if self._timed else RX_RATE):
            self._advance(samples[done:at])
            done = at
            time = time_from_pmt(value, self._rate_hz) if self._timed else None
            self._gap |= self._tagged and time != self.position_samples
            self._tagged = True
            if time is not None:
                self.position_samples = time
        self._advance(samples[done:])

    def _advance(self, samples: np.ndarray) -> None:
        begin = self.position_samples
        end = self.position_samples = begin + samples.size
        while self.windows:
            window = self.windows[0]
            low, high = max(begin, window.start_samples), min(end, window.end_samples)
            if low < high:
                at = low - window.start_samples
                window.raw[at : at + high - low] = samples[low - begin : high - begin]
                window.filled += high - low
            if end < window.end_samples:
                return
            self._release(self.windows.popleft())

    def _release(self, window: Window) -> None:
        # A gap before the window spoils it too: its data was aimed by a sounding before the gap.
        if self._gap:
            window.fault = "overflow"
        elif window.filled < window.raw.size:
            window.fault = "late"
        self._gap = False
        parts = window.raw.view(np.float32)
        window.peak = float(max(parts.max(), -parts.min()))
        if self._error_cycles_per_sample:
            cycles = self._error_cycles_per_sample
            window.raw *= tone(cycles * window.start_samples % 1, cycles, window.raw.size)
        items = window.rows if window.path == OFDM else window.raw.size // SAMPLES_PER_SYMBOL
        self._downstream.expect(window, window.path, items)
        self._outboxes[window.path].put(window.raw)


class SymbolCollector(Junction[Window]):
    """Hands each window's symbols back. Its output, if it has one, repeats them for viewing."""

    def __init__(self, on_error: OnError, paths: int, viewed: bool) -> None:
        super().__init__(on_error, [1, FFT_SIZE][:paths], outputs=int(viewed))
        self._viewed = viewed

    def take_packet(self, window: Window, packet: np.ndarray) -> None:
        if window.path == OFDM:
            grid = ofdm_grid.from_spectra(packet.reshape(-1, FFT_SIZE), window.scrambler_row)
            window.on_finish(window, grid.ravel())
            packet = grid[window.viewed_rows, ofdm_grid.DATA_BINS] if self._viewed else packet
        else:
            # The first outputs still hold the end of the window before.
            window.on_finish(window, packet[PULSE_SPAN_SYMBOLS:])
        if self._viewed:
            tags = [] if window.slot is None else [(SLOT, pmt.from_long(window.slot))]
            self.outbox.put(packet.flatten(), tags)


class Demodulator(gr.hier_block2):
    """A radio's samples go in, and each window's symbols go to its callback."""

    def __init__(
        self,
        on_error: OnError,
        rate_hz: float,
        timed: bool,
        carrier_error_hz: float,
        burst_samples: int,
        ofdm: bool,
        viewed: bool,
    ) -> None:
        super().__init__(
            "Demodulator",
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
            gr.io_signature(int(viewed), int(viewed), gr.sizeof_gr_complex),
        )
        paths = 2 if ofdm else 1
        self._collector = SymbolCollector(on_error, paths, viewed)
        self.gate = WindowGate(on_error, rate_hz, timed, carrier_error_hz, paths, self._collector)
        self._matched = gr_filter.fir_filter_ccc(SAMPLES_PER_SYMBOL, matched_taps())
        self.gate.work_in_chunks(burst_samples)
        self._matched.set_min_output_buffer(2 * burst_samples // SAMPLES_PER_SYMBOL)
        self.connect(self, self.gate)
        self.connect((self.gate, PULSES), self._matched, (self._collector, PULSES))
        if ofdm:
            self._connect_ofdm(burst_samples)
        if viewed:
            self.connect(self._collector, self)

    def _connect_ofdm(self, burst_samples: int) -> None:
        from gnuradio import blocks, fft

        skipped = ofdm_grid.PREFIX_SAMPLES - ofdm_grid.EARLY_SAMPLES
        self._ofdm_chain = [
            blocks.keep_m_in_n(gr.sizeof_gr_complex, FFT_SIZE, ROW_SAMPLES, skipped),
            blocks.stream_to_vector(gr.sizeof_gr_complex, FFT_SIZE),
            fft.fft_vcc(FFT_SIZE, True, [], False, 1),
        ]
        for block, width in zip(self._ofdm_chain, (1, FFT_SIZE, FFT_SIZE), strict=True):
            block.set_min_output_buffer(2 * burst_samples // width)
        self.connect((self.gate, OFDM), *self._ofdm_chain, (self._collector, OFDM))
