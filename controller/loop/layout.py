"""Where things lie in a frame, counted in symbols from the start of the devices' burst.

    silence | padding | data, once a policy | closing pilot | opening pilot | padding

The data and the closing pilot end one slot; the opening pilot begins the next, in a new fading
block. One round trip therefore serves a slot, and no two fading blocks overlap in time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from aircomp_sdr.modem.waveform import PULSE_SPAN_SYMBOLS

SILENT_SYMBOLS = 256
# Pulses from either side of a guard never meet, so gains may change in its middle.
GUARD_SYMBOLS = PULSE_SPAN_SYMBOLS


@dataclass(frozen=True)
class Layout:
    padding_symbols: int
    pilot_symbols: int  # as sent
    data_blocks: int = 0
    data_symbols: int = 0
    closing: bool = False

    def data_at(self, block: int) -> int:
        return self.padding_symbols + block * (self.data_symbols + GUARD_SYMBOLS)

    @cached_property
    def closing_at(self) -> int:
        return self.data_at(self.data_blocks)

    @cached_property
    def opening_at(self) -> int:
        return self.closing_at + self.closing * (self.pilot_symbols + GUARD_SYMBOLS)

    @cached_property
    def burst_symbols(self) -> int:
        return self.opening_at + self.pilot_symbols + self.padding_symbols + PULSE_SPAN_SYMBOLS

    @cached_property
    def window_symbols(self) -> int:
        return SILENT_SYMBOLS + self.burst_symbols - PULSE_SPAN_SYMBOLS
