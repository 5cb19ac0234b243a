"""The common clock: setting the radios' clocks, and knowing what time it is at the FC."""

from __future__ import annotations

import time
from collections.abc import Sequence

from aircomp_sdr.errors import NodeError
from aircomp_sdr.wire.specs import TIME_ORIGIN_S

from ..network.rig import Rig
from ..network.switchboard import Link

_STALE_S = 0.5
_PPS_DEADLINE_S = 1.5
# Arming must be over well inside the second, or the nodes latch different edges.
_ARMING_S = 0.6
_PPS_ATTEMPTS = 3


class Clock:
    """Time is the fusion centre's sample count. In lockstep it moves only with the windows."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._second = round(rig.experiment.rate_hz)
        self.observe(TIME_ORIGIN_S * self._second)

    def observe(self, time_samples: int) -> None:
        self._samples, self._observed_s = time_samples, time.monotonic()

    def now_samples(self) -> int:
        if self._rig.experiment.lockstep:
            return self._samples
        if time.monotonic() - self._observed_s > _STALE_S:
            self._read()
        return self._samples + round((time.monotonic() - self._observed_s) * self._second)

    def start(self) -> None:
        """Set every clock, and only then let the fusion centre's samples flow."""
        rig = self._rig
        if rig.fc.description["pps"]:
            self._latch([link for link in rig.links if link.description["pps"]])
        else:
            rig.board.ask(rig.fc, "set_time", time=self._samples)
        self._read()
        self._set([link for link in rig.links if link is not rig.fc and not self._on_pps(link)])
        rig.board.ask(rig.fc, "start_stream")

    def join(self, links: Sequence[Link]) -> None:
        """Bring restarted devices onto the running clock."""
        if on_pps := [link for link in links if self._on_pps(link)]:
            self._latch(on_pps)
        self._set([link for link in links if not self._on_pps(link)])

    def _on_pps(self, link: Link) -> bool:
        return bool(link.description["pps"] and self._rig.fc.description["pps"])

    def _read(self) -> None:
        self.observe(self._rig.board.ask(self._rig.fc, "read_time").integer("now"))

    def _set(self, links: Sequence[Link]) -> None:
        board = self._rig.board
        board.wait([board.send(link, "set_time", {"time": self.now_samples()}) for link in links])

    def _latch(self, links: Sequence[Link]) -> None:
        board, fc = self._rig.board, self._rig.fc
        for _ in range(_PPS_ATTEMPTS):
            edge = self._next_edge()
            wanted = TIME_ORIGIN_S * self._second if fc in links else edge + self._second
            began_s = time.monotonic()
            board.wait([board.send(link, "arm_pps", {"time": wanted}) for link in links])
            in_time = time.monotonic() - began_s < _ARMING_S
            board.sleep(began_s + 1.2 - time.monotonic())
            reads = [board.send(link, "read_time") for link in links]
            board.wait(reads)
            wrong = [
                read.link.name
                for read in reads
                if read.reply is not None and abs(read.reply.integer("last_pps") - wanted) > 1
            ]
            if in_time and not wrong:
                return
        if not wrong:
            raise NodeError(f"the nodes took over {_ARMING_S:g} s to arm their PPS latches")
        raise NodeError(
            f"{', '.join(wrong)} did not take the time at the PPS edge; check the PPS cable, "
            'or set time_source = "internal"'
        )

    def _next_edge(self) -> int:
        board, fc = self._rig.board, self._rig.fc
        last = board.ask(fc, "read_time").integer("last_pps")
        deadline_s = time.monotonic() + _PPS_DEADLINE_S
        while time.monotonic() < deadline_s:
            board.sleep(0.02)
            edge = board.ask(fc, "read_time").integer("last_pps")
            if edge != last:
                return edge
        raise NodeError('FC sees no PPS; check the PPS cable, or set time_source = "internal"')
