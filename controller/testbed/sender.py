"""Running nodes that send one set of values after another, each until all of it has arrived."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.functions import Gap
from aircomp_sdr.simulation.sources import correlation_matrix

from ..launch import Experiment, Launch
from ..loop.energy_meter import EnergyMeter
from ..loop.slot_loop import start_loop
from ..loop.slots import Slot, State
from ..loop.sources import ArraySource, Batch
from .measurement import Usage

_SEND_ATTEMPTS = 12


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
        self, experiment: Experiment, slot_numbers: Iterator[int], warn: Callable[[str], None]
    ) -> None:
        self._plan, self._settings = experiment.plan, experiment.settings
        self._slot_numbers = slot_numbers
        self._savings = np.zeros(self._plan.devices)  # energy that earlier slots left unspent
        moments = correlation_matrix(self._plan.devices, self._settings.correlation)
        policies = self._plan.make_policies(moments)
        launch = Launch(experiment)
        self.close = weakref.finalize(self, launch.close)
        try:
            # The ADC must have room for values that all agree.
            self._loop = start_loop(launch.transceiver, policies, np.ones_like(moments), warn)
        except BaseException:
            self.close()
            raise

    def send(self, values: Values) -> Arrival:
        # A policy keeps its budgets from call to call, so the loudest device sets one level.
        loudest = float(values.loudness.max())
        self._tell_policy(values.second_moments / loudest)
        source, level = ArraySource(values.normalised, self._loop.symbols), loudest**0.5
        numbers = values.scaling_numbers + (loudest != 1)
        usage = Usage(np.zeros(self._plan.devices), side_information=numbers)
        mean, error_var = np.empty((2, values.normalised.shape[1]))
        gaps: list[Gap] = []

        def batch(part: int) -> Batch:
            whole = source.batch(part)
            scaled = whole.values / np.float32(level)
            return replace(whole, values=scaled, senders=values.senders)

        unsent = list(range(source.slots))
        for _ in range(_SEND_ATTEMPTS):
            lost = []
            self._close_accounts_after(map(batch, unsent), len(unsent))
            numbered = (replace(batch(part), slot=next(self._slot_numbers)) for part in unsent)
            for slot, part in zip(self._loop.run(numbered), unsent, strict=True):
                usage += (cost := self._usage(slot))
                self._savings += self._plan.budget * cost.values - cost.energy
                if slot.causes:
                    lost.append(part)
                    causes = slot.causes
                    continue
                (result,), span = slot.results.values(), source.span(part)
                mean[span] = level * result.mean
                error_var[span] = loudest * max(sum(result.expected), 0)
                if slot.state is State.PARTIAL:
                    gaps.append((span, slot.present))
            if not (unsent := lost):
                return Arrival(mean, error_var, gaps, usage)
        raise NodeError(f"a slot was lost {_SEND_ATTEMPTS} times in a row: {'; '.join(causes)}")

    def _tell_policy(self, moments: FloatArray) -> None:
        """Only `correlated` decides by them. For the others they serve the predicted error."""
        if self._settings.correlation:
            return
        if self._settings.policy == ["correlated"]:
            self._loop.policies = self._plan.make_policies(moments)
        for policy in self._loop.policies.values():
            policy.setup = replace(policy.setup, second_moments=moments)

    def _close_accounts_after(self, batches: Iterable[Batch], slots: int) -> None:
        """Any call may be the last, so a policy may spend its savings but not borrow beyond it."""
        ((name, policy),) = self._loop.policies.items()
        policy.expect(slots)
        if policy.needs_distribution:
            self._loop.meters[name] = EnergyMeter(policy, self._plan.budget, batches, self._savings)

    def _usage(self, slot: Slot) -> Usage:
        (name,), count = slot.results, slot.batch.count
        samples = sum(span.samples for span in slot.reception.frame.layout.data)
        return Usage(slot.power_used(name) * count, 1, count, samples / self._plan.rate_hz)
