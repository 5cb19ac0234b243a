"""The stream tags of gr-uhd and gr-soapy. Time stays an integer sample count until here."""

from __future__ import annotations

from typing import Any

import pmt

LENGTH_TAG_NAME = "burst_length"
LENGTH = pmt.intern(LENGTH_TAG_NAME)
TX_TIME = pmt.intern("tx_time")
RX_TIME = pmt.intern("rx_time")
RX_RATE = pmt.intern("rx_rate")
RX_FREQ = pmt.intern("rx_freq")
# Ours: it marks the start of each window that holds a slot's data, for the views to trigger on.
SLOT = pmt.intern("slot")


def split_time(time_samples: int, rate_hz: float) -> tuple[int, float]:
    """Whole seconds and their fraction. One float would lose the sample grid."""
    seconds, rest = divmod(time_samples, round(rate_hz))
    return seconds, rest / rate_hz


def join_time(seconds: int, fraction_s: float, rate_hz: float) -> int:
    return seconds * round(rate_hz) + round(fraction_s * rate_hz)


def time_to_pmt(time_samples: int, rate_hz: float) -> Any:
    seconds, fraction_s = split_time(time_samples, rate_hz)
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction_s))


def time_from_pmt(value: Any, rate_hz: float) -> int:
    seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    return join_time(pmt.to_uint64(seconds), pmt.to_double(fraction), rate_hz)


def burst_tags(start_samples: int, length: int, rate_hz: float) -> list[tuple[Any, Any]]:
    return [(TX_TIME, time_to_pmt(start_samples, rate_hz)), (LENGTH, pmt.from_long(length))]
