"""The fusion centre's signal path: cut slot windows, match the pulse, sample the symbols."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pmt
from gnuradio import filter as gr_filter
from gnuradio import gr

from aircomp_sdr.modem.waveform import (
    PULSE_SPAN_SYMBOLS,
    SAMPLES_PER_SYMBOL,
    matched_taps,
    phasor,
    window_samples,
)

from .base import Block, Gatherer, OnError
from .tags import RX_RATE, RX_TIME, SLOT, time_from_pmt


@dataclass
class Window:
    """A stretch of the fusion centre's time that the controller asked for."""

    frame: int
    slot: int | None
    start_samples: int
    symbols: int
    on_finish: Callable[[Window, np.ndarray], None]
    raw: np.ndarray = field(init=False)
    filled: int = 0
    fault: str | None = None
    peak: float = 0.0  # the largest |I| or |Q|

    def __post_init__(self) -> None:
        self.raw = np.zeros(window_samples(self.symbols), np.complex64)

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
        downstream: Gatherer[Window],
    ) -> None:
        super().__init__(on_error, inputs=1, outputs=1)
        self.windows: deque[Window] = deque()
        self.position_samples = 0  # the time of the next sample
        self._rate_hz = rate_hz
        self._timed = timed
        self._error_cycles_per_sample = error_hz / rate_hz
        self._downstream = downstream
        self._restarts: deque[int] = deque()
        self._tagged = False
        self._gap = False

    def restart(self, time_samples: int) -> None:
        """The radio's clock was set: count on from here, and take that for no gap."""
        self._restarts.append(time_samples)
        self.position_samples = time_samples

    def take(self, samples: np.ndarray) -> None:
        while self._restarts:
            self.position_samples = self._restarts.popleft()
            self._gap = False
            self._tagged &= not self._timed
        first, done = self.nitems_read(0), 0
        key = RX_TIME if self._timed else RX_RATE
        tags = [t for t in self.get_tags_in_window(0, 0, samples.size) if pmt.eq(t.key, key)]
        for tag in sorted(tags, key=lambda tag: tag.offset):
            self._advance(samples[done : tag.offset - first])
            done = tag.offset - first
            time = time_from_pmt(tag.value, self._rate_hz) if self._timed else None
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
            times = window.start_samples + np.arange(window.raw.size)
            window.raw *= phasor(self._error_cycles_per_sample * times)
        self._downstream.expect(window, window.raw.size // SAMPLES_PER_SYMBOL)
        tags = [] if window.slot is None else [(SLOT, pmt.from_long(window.slot))]
        self.outbox.put(window.raw, tags)


class SymbolCollector(Block):
    """Hands each window's symbols back."""

    def __init__(self, on_error: OnError) -> None:
        super().__init__(on_error, inputs=1, outputs=0)
        self.windows: Gatherer[Window] = Gatherer()

    def take(self, samples: np.ndarray) -> None:
        for window, symbols in self.windows.feed(samples, borrow=True):
            # The first outputs still hold the end of the window before.
            window.on_finish(window, symbols[PULSE_SPAN_SYMBOLS:])


class Demodulator(gr.hier_block2):
    """A radio's samples go in; the windows' symbols come out, and to each window's callback."""

    def __init__(
        self,
        on_error: OnError,
        rate_hz: float,
        timed: bool,
        carrier_error_hz: float,
        burst_samples: int,
    ) -> None:
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("Demodulator", stream, stream)
        self.collector = SymbolCollector(on_error)
        self.gate = WindowGate(on_error, rate_hz, timed, carrier_error_hz, self.collector.windows)
        self._matched = gr_filter.fir_filter_ccc(SAMPLES_PER_SYMBOL, matched_taps())
        self.gate.work_in_chunks(burst_samples)
        self._matched.set_min_output_buffer(2 * burst_samples // SAMPLES_PER_SYMBOL)
        self.connect(self, self.gate, self._matched, self)
