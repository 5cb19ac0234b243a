"""How an oscillator's phase strays, in cycles, at knots that are KNOT_SAMPLES apart."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arrays import FloatArray

KNOT_SAMPLES = 256
_SPAN_KNOTS = 512
_SPANS_AT_ONCE = 256


class Wander:
    """The two-state clock model: after T samples the phase has variance white·T + walk·T³/3.

    It is a function of time alone. The states at the ends of long spans are drawn in order, and a
    span is filled in only when it is looked at. Before knot 0 the phase is 0.
    """

    def __init__(self, rng: np.random.Generator, white: float, walk: float) -> None:
        self._rng = rng
        self._key = int(rng.integers(2**62))
        self._white, self._walk = white * KNOT_SAMPLES, walk * KNOT_SAMPLES**3
        self._ends: FloatArray = np.zeros((3, 1))
        self._span = lru_cache(4)(self._fill_span)

    def cycles(self, first_knot: int, count: int) -> FloatArray:
        first, skipped = divmod(first_knot, _SPAN_KNOTS)
        spans = range(first, (first_knot + count - 1) // _SPAN_KNOTS + 1)
        return np.concatenate([self._span(span) for span in spans])[skipped : skipped + count]

    def _run(
        self, rng: np.random.Generator, start: FloatArray, steps: int, knots: int
    ) -> FloatArray:
        """[3, steps + 1]: white FM's phase, the walk's phase and its frequency, from `start`."""
        white, jump, rest = rng.standard_normal((3, steps))
        states = np.empty((3, steps + 1))
        states[:, 0] = start
        states[0, 1:] = white * (self._white * knots) ** 0.5
        states[2, 1:] = jump * (self._walk * knots) ** 0.5
        frequency = np.cumsum(states[2])
        states[1, 1:] = knots * (frequency[:-1] + frequency[1:]) / 2
        states[1, 1:] += rest * (self._walk * knots**3 / 12) ** 0.5
        return np.cumsum(states, axis=1)

    def _fill_span(self, span: int) -> FloatArray:
        if span < 0:
            return np.zeros(_SPAN_KNOTS)
        runs = [self._ends]
        for _ in range(self._ends.shape[1], span + 2, _SPANS_AT_ONCE):
            runs.append(self._run(self._rng, runs[-1][:, -1], _SPANS_AT_ONCE, _SPAN_KNOTS)[:, 1:])
        if len(runs) > 1:
            self._ends = np.concatenate(runs, axis=1)
        rng = np.random.Generator(np.random.SFC64([self._key, span]))
        free = self._run(rng, self._ends[:, span], _SPAN_KNOTS, 1)
        # A free run, bent by the mean of what its end misses, is an exact draw between the ends.
        white, phase, frequency = self._ends[:, span + 1] - free[:, -1]
        u = np.arange(_SPAN_KNOTS) / _SPAN_KNOTS
        bend = u * (white + u * (phase * (3 - 2 * u) + frequency * _SPAN_KNOTS * (u - 1)))
        return free[0, :-1] + free[1, :-1] + bend


class WanderByBurst:
    """White FM drawn as bursts come, for profiles without `continuous_wander`."""

    def __init__(self, rng: np.random.Generator, white: float, origin_samples: int) -> None:
        self._rng = rng
        self._white = white
        self._time_samples = origin_samples
        self._cycles = 0.0

    def cycles(self, start_samples: int, count: int) -> FloatArray:
        spans = np.full(count, float(KNOT_SAMPLES))
        spans[0] = max(start_samples - self._time_samples, 0)
        steps = self._rng.standard_normal(count) * np.sqrt(self._white * spans)
        cycles = self._cycles + np.cumsum(steps)
        self._cycles = float(cycles[-1])
        self._time_samples = start_samples + (count - 1) * KNOT_SAMPLES
        return cycles
