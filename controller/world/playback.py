"""Where in a trace the run is. One that does not loop is kept for the training and the slots."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.wire.specs import TIME_ORIGIN_S

# The spline rings on both sides of the jump, and falls to a quarter with each step.
_RINGING_STEPS = 3


class Playback:
    def __init__(self, channel: Channel, warn: Callable[[str], None]) -> None:
        self._trace, self._rate_hz, self._warn = channel.trace, channel.rate_hz, warn
        self.shift_samples = 0  # the trace is played this much later
        self._start_samples = 0
        self._jump_samples: float | None = None  # None if there is none to warn of
        self._warm_up_s: float | None = None

    def rewind(self, time_samples: int) -> bool:
        """Start the trace again at this time, if it has a jump. Says whether it did."""
        trace = self._trace
        if trace is None or not trace.jumps:
            return False
        step_samples, steps = trace.step_s * self._rate_hz, len(trace.gains)
        skipped = min(_RINGING_STEPS, steps // 8)
        origin_samples = TIME_ORIGIN_S * round(self._rate_hz) + round(skipped * step_samples)
        self._start_samples, self.shift_samples = time_samples, time_samples - origin_samples
        self._jump_samples = time_samples + (steps - 1 - 2 * skipped) * step_samples
        return True

    def watch(self, data_times_samples: Sequence[float]) -> None:
        """Warns once, when a slot meets the jump or comes after it."""
        if self._trace is None or self._jump_samples is None or not data_times_samples:
            return
        if self._warm_up_s is None:
            self._warm_up_s = (data_times_samples[0] - self._start_samples) / self._rate_hz
        if data_times_samples[-1] > self._jump_samples:
            self._jump_samples = None
            self._warn(
                f"the trace of {len(self._trace.gains) * self._trace.step_s:.3g} s is too short "
                f"for a warm-up of {self._warm_up_s:.2g} s and the slots. The links jump where it "
                "repeats, which adds to the error: give a longer trace, or run fewer slots"
            )
