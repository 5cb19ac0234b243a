"""The lead: how far ahead of its time a frame is ordered. It follows the host, in real time."""

from __future__ import annotations

from collections import deque

from aircomp_sdr.wire.specs import HACKRF_BUFFER_SAMPLES

from ..settings.plan import Plan

# Beyond the radio's own latency: the share of a round trip that a usual host takes.
_USUAL_MARGIN_S = 0.015
_STREAM_MARGIN_BUFFERS = 4
_IDEAL_MARGIN_S = 0.001
# The longest of this many delays is passed by well under one frame in a hundred.
_DELAYS_KEPT = 300
_DELAYS_TO_TRUST = 20
# The margin is a quarter more than that delay, and within these bounds.
_SAFETY, _LEAST_MARGIN_S, _MOST_MARGIN_S = 1.25, 0.002, 0.6
_COSTS_KEPT = 60
# A frame's cost swings, and frames that queue are what makes the lead long.
_PACE_OVER_COST = 2.0


class Lead:
    """Virtual radios in lockstep take the lead of the real ones on a usual host."""

    def __init__(self, plan: Plan, latency_s: float) -> None:
        self._rate_hz = plan.rate_hz
        self._latency_samples = round(latency_s * plan.rate_hz)
        margin_s = _USUAL_MARGIN_S if plan.converters or not plan.lockstep else _IDEAL_MARGIN_S
        if any(node.radio.kind.hackrf_queue for node in plan.nodes):
            margin_s += _STREAM_MARGIN_BUFFERS * HACKRF_BUFFER_SAMPLES / plan.rate_hz
        self._usual_margin_samples = round(margin_s * plan.rate_hz)
        self.samples = self._latency_samples + self._usual_margin_samples
        if plan.sync.lead_s is not None:
            self.samples = round(plan.sync.lead_s * plan.rate_hz)
        self._follows = plan.sync.lead_s is None and not plan.lockstep
        self._delays: deque[float] = deque(maxlen=_DELAYS_KEPT)
        self._recent_delays: deque[float] = deque([0.0], _COSTS_KEPT)
        self._busy: deque[float] = deque([0.0], _COSTS_KEPT)
        self._pace_samples = 0

    @property
    def pace_samples(self) -> int:
        """The least time from frame to frame that the host keeps up with; 0 in lockstep."""
        return self._pace_samples

    def why_late(self) -> str:
        if self.samples > self._latency_samples:
            return "the host is too busy for this lead: raise sync.lead_s or lower rate_hz"
        latency_s = self._latency_samples / self._rate_hz
        return f"sync.lead_s is too short: a radio needs {latency_s:.3g} s to send one"

    def take_busy(self, busy_s: float) -> None:
        """How long the controller worked between two frames."""
        self._busy.append(busy_s * self._rate_hz)
        self._set_pace()

    def take_frame(self, ahead_samples: int, slack_samples: float | None, late: bool) -> None:
        """A frame ordered this far ahead reached its last radio with this much time to spare."""
        # One stall makes several frames late, and only the first is news.
        margin_samples = min(self.samples, ahead_samples) - self._latency_samples
        delay_samples = 0.0
        if slack_samples is not None:
            delay_samples = max(ahead_samples - self._latency_samples - slack_samples, 0)
            self._recent_delays.append(delay_samples)
            self._set_pace()
        elif not late:
            return
        if not self._follows:
            return
        if late:
            delay_samples = max(delay_samples, margin_samples)
        # One long stall is no reason for a long lead: it takes several to grow it far.
        self._delays.append(min(delay_samples, 1.6 * margin_samples))
        wanted = _SAFETY * max(self._delays) + _LEAST_MARGIN_S * self._rate_hz
        if len(self._delays) < _DELAYS_TO_TRUST:
            wanted = max(wanted, self._usual_margin_samples)
        self.samples = self._latency_samples + round(min(wanted, _MOST_MARGIN_S * self._rate_hz))

    def _set_pace(self) -> None:
        """The quicker frames show a frame's own cost. The slower ones have waited for others."""
        costs = (sorted(kept)[len(kept) // 3] for kept in (self._recent_delays, self._busy))
        self._pace_samples = round(_PACE_OVER_COST * max(costs))
