"""Running nodes that send one set of values after another, each until all of it has arrived."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.functions import Computation, Gap

from ..launch import Experiment, Launch
from ..loop.slots import Slot, State
from ..loop.sources import ArraySource, Source, Statistics
from ..results.estimates import LITTLE_GAIN
from .measurement import Usage

_LITTLE_GAIN = (
    "The air added little: by the pilots, the error is near that of a receiver that has the side "
    "information and hears nothing"
)


@dataclass
class Arrival:
    """In the units of the values that were sent."""

    mean: FloatArray
    error_var: FloatArray  # of each, as the pilots predict it
    gaps: list[Gap]
    usage: Usage
    remarks: list[str]


class Sender:
    def __init__(
        self, experiment: Experiment, first_slot: int, warn: Callable[[str], None]
    ) -> None:
        self._plan, self._correlation = experiment.plan, experiment.settings.correlation
        self._assumed = Statistics.gaussian(self._plan.devices, self._correlation)
        launch = Launch(experiment, self._plan.make_policies(self._assumed.second_moments), warn)
        self.close = weakref.finalize(self, _close_if_own, launch, os.getpid())
        self.rig, self._loop = launch.rig, launch.loop
        try:
            self._loop.bring_up(self._assumed)
            self._loop.warm_up(first_slot=first_slot)
        except BaseException:
            self.close()
            raise
        self.shape = self._loop.shape

    @property
    def slots_begun(self) -> int:
        return self._loop.slots_begun

    def muster(self) -> BoolArray:
        """Which devices [K] are in step, once those that were started again are taken back."""
        return self._loop.muster()

    def expected(self, statistics: Statistics) -> Statistics:
        """With the setting `correlation`, if it is given, in place of their own."""
        if not self._correlation:
            return statistics
        sizes = np.sqrt(np.outer(statistics.loudness, statistics.loudness))
        return replace(statistics, second_moments=self._assumed.second_moments * sizes)

    def send(self, values: Computation) -> Arrival:
        statistics = Statistics(values.second_moments, values.loudness, values.senders)
        arrival = self.run(ArraySource(values.normalised, self.expected(statistics), self.shape))
        # Each device whose power must allow for its loudness reports that.
        numbers = values.scaling_numbers + int(np.sum(values.senders & (values.loudness != 1)))
        arrival.usage = replace(arrival.usage, side_information=numbers)
        return arrival

    def run(self, source: Source) -> Arrival:
        assert source.totals is not None
        usage, first = Usage(np.zeros(self._plan.devices)), 0
        mean, error_var = np.empty((2, source.totals[0]))
        gaps: list[Gap] = []
        for slot in self._loop.run(source, resends=True):
            if slot.state is State.LOST:
                raise NodeError(
                    f"a slot was lost {len(slot.passes)} times in a row: {slot.explanation}"
                )
            (result,) = slot.results.values()
            span = slice(first, first + slot.batch.count)
            first = span.stop
            mean[span], error_var[span] = result.mean, max(sum(result.expected), 0)
            usage += self._usage(slot)
            if slot.state is State.PARTIAL:
                gaps.append((span, slot.present))
        error_var_without_air = source.statistics.second_moments.mean()
        little = 0 < error_var_without_air < LITTLE_GAIN * error_var.mean()
        return Arrival(mean, error_var, gaps, usage, [_LITTLE_GAIN] if little else [])

    def _usage(self, slot: Slot) -> Usage:
        (name,), passes = slot.results, len(slot.passes)
        samples = sum(span.samples for each in slot.passes for span in each.frame.layout.data)
        values = passes * slot.batch.count
        return Usage(slot.power_used(name) * values, passes, values, samples / self._plan.rate_hz)


def _close_if_own(launch: Launch, pid: int) -> None:
    """A forked process must leave its parent's nodes and sockets alone."""
    if os.getpid() == pid:
        launch.close()
