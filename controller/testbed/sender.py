"""Running nodes that send one set of values after another, each until all of it has arrived."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.functions import Gap

from ..launch import Experiment, Launch
from ..loop.slots import Slot, State
from ..loop.sources import ArraySource, Statistics
from .measurement import Usage


class Values(Protocol):
    """As `Computation` has them."""

    normalised: np.ndarray
    senders: BoolArray
    loudness: FloatArray
    second_moments: FloatArray
    scaling_numbers: int


@dataclass
class Arrival:
    """In the units of `Values.normalised`."""

    mean: FloatArray
    error_var: FloatArray  # of each, as the pilots predict it
    gaps: list[Gap]
    usage: Usage


class Sender:
    def __init__(
        self, experiment: Experiment, first_slot: int, warn: Callable[[str], None]
    ) -> None:
        self._plan, self._correlation = experiment.plan, experiment.settings.correlation
        self._assumed = Statistics.gaussian(self._plan.devices, self._correlation)
        launch = Launch(experiment, self._plan.make_policies(self._assumed.second_moments), warn)
        self.close = weakref.finalize(self, _close_if_own, launch, os.getpid())
        self._loop = launch.loop
        try:
            self._loop.bring_up(self._assumed)
            self._loop.warm_up(first_slot=first_slot)
        except BaseException:
            self.close()
            raise

    @property
    def slots_begun(self) -> int:
        return self._loop.slots_begun

    def send(self, values: Values) -> Arrival:
        moments, loudness = values.second_moments, values.loudness
        if self._correlation:
            moments = self._assumed.second_moments * np.sqrt(np.outer(loudness, loudness))
        statistics = Statistics(moments, loudness, values.senders)
        source = ArraySource(values.normalised, statistics, self._loop.shape)
        # Each device whose power must allow for its loudness reports that.
        numbers = values.scaling_numbers + int(np.sum(values.senders & (loudness != 1)))
        usage = Usage(np.zeros(self._plan.devices), side_information=numbers)
        mean, error_var = np.empty((2, values.normalised.shape[1]))
        gaps: list[Gap] = []
        for slot in self._loop.run(source, resends=True):
            if slot.state is State.LOST:
                raise NodeError(
                    f"a slot was lost {len(slot.passes)} times in a row: {slot.explanation}"
                )
            (result,), span = slot.results.values(), source.span(slot.index)
            mean[span], error_var[span] = result.mean, max(sum(result.expected), 0)
            usage += self._usage(slot)
            if slot.state is State.PARTIAL:
                gaps.append((span, slot.present))
        return Arrival(mean, error_var, gaps, usage)

    def _usage(self, slot: Slot) -> Usage:
        (name,), passes = slot.results, len(slot.passes)
        samples = sum(span.samples for each in slot.passes for span in each.frame.layout.data)
        values = passes * slot.batch.count
        return Usage(slot.power_used(name) * values, passes, values, samples / self._plan.rate_hz)


def _close_if_own(launch: Launch, pid: int) -> None:
    """A forked process must leave its parent's nodes and sockets alone."""
    if os.getpid() == pid:
        launch.close()
