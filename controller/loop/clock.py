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
# A board with PPS and no 10 MHz counts a second that is some microseconds out.
_PPS_TOLERANCE_S = 1e-4
_PPS_REMEDY = 'check the PPS cable, or set time_source = "internal"'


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
        # The fusion centre speaks for its board.
        keepers = self._one_a_board([rig.fc, *rig.links])
        if rig.fc.description["pps"]:
            self._latch([link for link in keepers if self._on_pps(link)])
        else:
            rig.board.ask(rig.fc, "set_time", time=self._samples)
        self._read()
        self._set([link for link in keepers if link is not rig.fc and not self._on_pps(link)])
        rig.board.ask(rig.fc, "start_stream")

    def join(self, links: Sequence[Link]) -> None:
        """Bring restarted devices onto the running clock."""
        running = [link for link in self._rig.links if link not in links and link.down is None]
        links = [link for link in self._one_a_board([*running, *links]) if link in links]
        if on_pps := [link for link in links if self._on_pps(link)]:
            self._latch(on_pps)
        self._set([link for link in links if not self._on_pps(link)])

    def _one_a_board(self, links: Sequence[Link]) -> list[Link]:
        """Channels of one USRP share a clock, which must be set once: by the first of them."""
        nodes = dict(zip(self._rig.links, self._rig.experiment.nodes, strict=True))
        first: dict[str, Link] = {}
        for link in links:
            first.setdefault(nodes[link].board, link)
        return list(first.values())

    def _on_pps(self, link: Link) -> bool:
        return bool(link.description["pps"] and self._rig.fc.description["pps"])

    def _read(self) -> None:
        self.observe(self._rig.board.ask(self._rig.fc, "read_time").integer("now"))

    def _set(self, links: Sequence[Link]) -> None:
        board = self._rig.board
        board.wait([board.send(link, "set_time", {"time": self.now_samples()}) for link in links])

    def _latch(self, links: Sequence[Link]) -> None:
        board = self._rig.board
        for _ in range(_PPS_ATTEMPTS):
            edge, before_s = self._next_edge()
            seen_s = time.monotonic()
            wanted = TIME_ORIGIN_S * self._second if self._rig.fc in links else edge + self._second
            board.wait([board.send(link, "arm_pps", {"time": wanted}) for link in links])
            if time.monotonic() - before_s > _ARMING_S:
                cause = f"the nodes took over {_ARMING_S:g} s to arm their PPS latches"
                # Let the latches fire, so that none is left to upset the next attempt.
                board.sleep(1.0)
                continue
            # An N2xx shows the new time only from the edge after the one that sets it.
            board.sleep(seen_s + 2.1 - time.monotonic())
            wrong = self._misread(links, wanted + self._second)
            if not wrong:
                return
            cause = f"{', '.join(wrong)} did not take the time at the PPS edge; {_PPS_REMEDY}"
        raise NodeError(cause)

    def _misread(self, links: Sequence[Link], edge_samples: int) -> list[str]:
        reads = [self._rig.board.send(link, "read_time") for link in links]
        self._rig.board.wait(reads)
        return [
            read.link.name
            for read in reads
            if read.reply is not None
            and abs(read.reply.integer("last_pps") - edge_samples) > _PPS_TOLERANCE_S * self._second
        ]

    def _next_edge(self) -> tuple[int, float]:
        """The fusion centre's time at its next edge, and a moment of ours just before that."""
        board, fc = self._rig.board, self._rig.fc
        began_s = before_s = time.monotonic()
        last = board.ask(fc, "read_time").integer("last_pps")
        while before_s < began_s + _PPS_DEADLINE_S:
            board.sleep(0.02)
            asked_s = time.monotonic()
            edge = board.ask(fc, "read_time").integer("last_pps")
            if edge != last:
                return edge, before_s
            before_s = asked_s
        raise NodeError(f"FC sees no PPS; {_PPS_REMEDY}")
