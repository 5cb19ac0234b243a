"""The common clock: setting the radios' clocks, and knowing what time it is at the FC."""

from __future__ import annotations

import time
from collections.abc import Sequence

from aircomp_sdr.errors import NodeError
from aircomp_sdr.wire.specs import TIME_ORIGIN_S

from ..settings.nodes import FC
from ..settings.plan import Plan
from .control import Connection, Control

_STALE_S = 0.5
_PPS_DEADLINE_S = 1.5  # an edge comes every second
# Arming must be over well inside the second, or the nodes latch different edges.
_ARMING_S = 0.6
_PPS_ATTEMPTS = 3
# A board with PPS and no 10 MHz counts a second that is some microseconds out.
_PPS_TOLERANCE_S = 1e-4
_PPS_REMEDY = 'check the PPS cable, or set time_source = "internal"'


class Clock:
    """Time is the fusion centre's sample count. In lockstep it moves only with the windows."""

    def __init__(self, plan: Plan, control: Control, connections: Sequence[Connection]) -> None:
        self._lockstep = plan.lockstep
        self._control = control
        self._connections, self._fc = connections, connections[FC]
        self._boards = {c: node.board for c, node in zip(connections, plan.nodes, strict=True)}
        self._second = round(plan.rate_hz)
        self.observe(TIME_ORIGIN_S * self._second)

    def observe(self, time_samples: int, at_s: float | None = None) -> None:
        """`at_s` is when the reading arrived, if that was not just now."""
        self._samples, self._observed_s = time_samples, at_s or time.monotonic()

    def now_samples(self) -> int:
        if self._lockstep:
            return self._samples
        if time.monotonic() - self._observed_s > _STALE_S:
            self._read()
        return self._samples + round((time.monotonic() - self._observed_s) * self._second)

    def start(self) -> None:
        """Set every clock, and only then let the fusion centre's samples flow."""
        # The fusion centre speaks for its board.
        keepers = self._one_a_board([self._fc, *self._connections])
        if self._fc.description["pps"]:
            self._latch([connection for connection in keepers if self._on_pps(connection)])
        else:
            self._control.ask(self._fc, "set_time", time=self._samples)
        self._read()
        self._set(
            [
                connection
                for connection in keepers
                if connection is not self._fc and not self._on_pps(connection)
            ]
        )
        self._control.ask(self._fc, "start_stream")

    def join(self, connections: Sequence[Connection]) -> None:
        """Bring restarted devices onto the running clock."""
        running = [
            connection
            for connection in self._connections
            if connection not in connections and connection.down is None
        ]
        connections = [
            connection
            for connection in self._one_a_board([*running, *connections])
            if connection in connections
        ]
        if on_pps := [connection for connection in connections if self._on_pps(connection)]:
            self._latch(on_pps)
        self._set([connection for connection in connections if not self._on_pps(connection)])

    def _one_a_board(self, connections: Sequence[Connection]) -> list[Connection]:
        """Channels of one USRP share a clock, which must be set once: by the first of them."""
        first: dict[str, Connection] = {}
        for connection in connections:
            first.setdefault(self._boards[connection], connection)
        return list(first.values())

    def _on_pps(self, connection: Connection) -> bool:
        return bool(connection.description["pps"] and self._fc.description["pps"])

    def _read(self) -> None:
        self.observe(self._control.ask(self._fc, "read_time").integer("now"))

    def _set(self, connections: Sequence[Connection]) -> None:
        control = self._control
        control.wait(
            [
                control.send(connection, "set_time", {"time": self.now_samples()})
                for connection in connections
            ]
        )

    def _latch(self, connections: Sequence[Connection]) -> None:
        control = self._control
        for _ in range(_PPS_ATTEMPTS):
            edge, before_s = self._next_edge()
            seen_s = time.monotonic()
            wanted = (
                TIME_ORIGIN_S * self._second if self._fc in connections else edge + self._second
            )
            control.wait(
                [
                    control.send(connection, "arm_pps", {"time": wanted})
                    for connection in connections
                ]
            )
            if time.monotonic() - before_s > _ARMING_S:
                cause = f"the nodes took over {_ARMING_S:g} s to arm their PPS latches"
                # Let the latches fire, so that none is left to upset the next attempt.
                control.sleep(1.0)
                continue
            # An N2xx shows the new time only from the edge after the one that sets it.
            control.sleep(seen_s + 2.1 - time.monotonic())
            wrong = self._misread(connections, wanted + self._second)
            if not wrong:
                return
            cause = f"{', '.join(wrong)} did not take the time at the PPS edge; {_PPS_REMEDY}"
        raise NodeError(cause)

    def _misread(self, connections: Sequence[Connection], edge_samples: int) -> list[str]:
        reads = [self._control.send(connection, "read_time") for connection in connections]
        self._control.wait(reads)
        return [
            read.connection.name
            for read in reads
            if read.reply is not None
            and abs(read.reply.integer("last_pps") - edge_samples) > _PPS_TOLERANCE_S * self._second
        ]

    def _next_edge(self) -> tuple[int, float]:
        """The fusion centre's time at its next edge, and a moment of ours just before that."""
        control, fc = self._control, self._fc
        began_s = before_s = time.monotonic()
        last = control.ask(fc, "read_time").integer("last_pps")
        while before_s < began_s + _PPS_DEADLINE_S:
            control.sleep(0.02)
            asked_s = time.monotonic()
            edge = control.ask(fc, "read_time").integer("last_pps")
            if edge != last:
                return edge, before_s
            before_s = asked_s
        raise NodeError(f"FC sees no PPS; {_PPS_REMEDY}")
