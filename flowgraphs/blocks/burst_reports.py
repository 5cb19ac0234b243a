"""Ties a USRP's asynchronous reports, which carry no burst id, to the bursts that they concern."""

from __future__ import annotations

import threading
from collections import deque
from dataclasses import dataclass
from typing import Any, Protocol

import pmt
from gnuradio import gr

from .base import OnError, describe_error
from .tags import join_time

PORT = pmt.intern("async_msgs")
REPORT = pmt.intern("uhd_async_msg")
EVENT_CODE = pmt.intern("event_code")
TIME_SPEC = pmt.intern("time_spec")
CHANNEL = pmt.intern("channel")

_FAULTS = {
    "time_error": "late",
    "underflow": "underflow",
    "underflow_in_packet": "underflow",
    "seq_error": "sequence error",
    "seq_error_in_burst": "sequence error",
}


class Sent(Protocol):
    """What the board takes for one burst."""

    start_samples: int

    @property
    def end_samples(self) -> int: ...

    def finish(self, fault: str | None = None) -> None: ...


@dataclass
class _Pending:
    burst: Sent
    failed: bool = False


class BurstReports(gr.basic_block):
    """A burst is good only with an acknowledgement and no error: a late one gets both."""

    def __init__(self, on_error: OnError, rate_hz: float, channel: int | None = None) -> None:
        """With a `channel`, the other channels' reports are passed over."""
        super().__init__("BurstReports", None, None)
        self._on_error = on_error
        self._rate_hz = rate_hz
        self._channel = channel
        self._pending: deque[_Pending] = deque()
        self._lock = threading.Lock()
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self.handle_report)

    @property
    def waiting(self) -> bool:
        return bool(self._pending)

    def expect(self, burst: Sent) -> None:
        with self._lock:
            self._pending.append(_Pending(burst))

    def expire(self, time_samples: int | None) -> None:
        """Give up on the bursts that ended before this time, or on all of them."""
        with self._lock:
            while self._pending and (
                time_samples is None or self._pending[0].burst.end_samples < time_samples
            ):
                self._finish("no acknowledgement")

    def handle_report(self, message: Any) -> None:
        try:
            report = pmt.cdr(message)
            channel = pmt.dict_ref(report, CHANNEL, pmt.PMT_NIL)
            if self._channel is not None and pmt.to_uint64(channel) != self._channel:
                return
            codes = pmt.dict_ref(report, EVENT_CODE, pmt.PMT_NIL)
            events = [pmt.symbol_to_string(pmt.nth(i, codes)) for i in range(pmt.length(codes))]
            with self._lock:
                self._apply(events, self._time(pmt.dict_ref(report, TIME_SPEC, pmt.PMT_NIL)))
        except Exception as error:
            self._on_error(f"block BurstReports failed: {describe_error(error)}")

    def _time(self, spec: Any) -> int | None:
        if not pmt.is_pair(spec):
            return None
        return join_time(pmt.to_long(pmt.car(spec)), pmt.to_double(pmt.cdr(spec)), self._rate_hz)

    def _apply(self, events: list[str], time_samples: int | None) -> None:
        # Bursts leave in order. A report from after the next one began shows that the first's
        # acknowledgement was lost, and one from before the first began is an earlier burst's.
        pending = self._pending
        if time_samples is not None:
            # An acknowledgement is stamped with its burst's end, where the next may start.
            if "burst_ack" in events:
                time_samples -= 1
            # A late burst is reported when it reaches the board. By then, those behind it whose
            # time has come are late too.
            passed_over = "late" if "time_error" in events else "no acknowledgement"
            while len(pending) > 1 and time_samples >= pending[1].burst.start_samples:
                self._finish(passed_over)
            if pending and time_samples < pending[0].burst.start_samples:
                return
        if not pending:
            return
        # A spoilt burst may never be acknowledged, so its fault is told at once. It keeps its
        # place, for the further reports that it may cause.
        for event in events:
            if event in _FAULTS and not pending[0].failed:
                pending[0].failed = True
                pending[0].burst.finish(_FAULTS[event])
        if "burst_ack" in events:
            self._finish(None)

    def _finish(self, fault: str | None) -> None:
        entry = self._pending.popleft()
        if not entry.failed:
            entry.burst.finish(fault)
