"""How deep a HackRF's transmit queue must be. Each buffer in it adds to the lead."""

from __future__ import annotations

import math
import time

from .specs import HACKRF_BUFFER_SAMPLES, HACKRF_MOST_BUFFERS, HACKRF_USB_TRANSFERS

_LEAST_BUFFERS = 3
# A run meets longer stalls than a short watch does.
_SAFETY = 3.0
_WATCH_S, _NAP_S = 0.3, 0.001  # how long the host is watched, and the naps that it is to wake from


def longest_stall_s() -> float:
    """The longest that this host keeps a thread waiting, over a short watch."""
    longest_s, began_s = 0.0, time.monotonic()
    while (asleep_s := time.monotonic()) - began_s < _WATCH_S:
        time.sleep(_NAP_S)
        longest_s = max(longest_s, time.monotonic() - asleep_s - _NAP_S)
    return longest_s


def buffers_for(stall_s: float, rate_hz: float) -> int:
    """The driver copies a buffer out when it is due, so all but the one in hand bridge a stall."""
    bridging = math.ceil(_SAFETY * stall_s * rate_hz / HACKRF_BUFFER_SAMPLES)
    return min(max(1 + bridging, _LEAST_BUFFERS), HACKRF_MOST_BUFFERS)


def buffers_within(lead_s: float, rate_hz: float) -> int:
    """The deepest queue that fits in a lead, beside the flowgraph's buffer and one to spare."""
    room = int(lead_s * rate_hz / HACKRF_BUFFER_SAMPLES) - HACKRF_USB_TRANSFERS - 2
    return min(max(room, 2), HACKRF_MOST_BUFFERS)
