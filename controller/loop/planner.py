"""From a forecast to each policy's powers, within the converters' room and the devices' energy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.modem.waveform import Layout, Waveform
from aircomp_sdr.policies import Decision, Policy
from aircomp_sdr.tracking.link_state import LinkState

from ..settings.plan import Plan
from .energy_meter import EnergyMeter
from .frames import by_policy
from .levels import Levels
from .slots import Slot
from .sources import Batch, Source


class Planner:
    def __init__(
        self,
        plan: Plan,
        policies: dict[str, Policy],
        waveform: Waveform,
        levels: Levels,
        warn: Callable[[str], None],
    ) -> None:
        self.policies = policies
        self._plan, self._waveform, self._levels, self._warn = plan, waveform, levels, warn
        self._meters = {
            name: EnergyMeter(np.where(policy.budgeted(), plan.budget, np.inf))
            for name, policy in policies.items()
            if policy.needs_distribution
        }
        self._source: Source

    def expect(self, source: Source) -> None:
        self._source, statistics = source, source.statistics
        setup = self._plan.policy_setup(statistics.second_moments, statistics.loudness)
        for policy in self.policies.values():
            policy.adopt(setup)
            policy.expect(source.slots)
        if source.totals is not None:
            for meter in self._meters.values():
                meter.open(*source.totals)

    def layout(self, symbols: int) -> Layout:
        spans = sum(policy.spans for policy in self.policies.values())
        return self._waveform.layout(spans, symbols, own_pilot=self._waveform.tracked)

    def decide(
        self, slot: Slot, links: LinkState, active: BoolArray
    ) -> tuple[dict[str, Decision], np.ndarray]:
        """Also returns which data span each device uses for each policy, [J, K]."""
        # The policies take turns to go first, since the forecast ages along the burst.
        names, first = list(self.policies), slot.number % len(self.policies)
        names = names[first:] + names[:first]
        lengths = np.array([[self.policies[name].spans] for name in names])
        spans = lengths.cumsum(axis=0) - lengths + np.arange(active.size) % lengths
        sending = active & self._source.statistics.senders
        gains = by_policy(links.gains, spans) * sending[:, None]
        decisions = {}
        for name, h, error_var in zip(names, gains, by_policy(links.error_var, spans), strict=True):
            decision = self.policies[name].decide_in(slot.number, h, links.noise_var, error_var)
            decisions[name] = self._afford(name, slot, self._fit_converters(decision, slot.batch))
        return decisions, spans

    def learn(self, slot: Slot) -> None:
        """From its last pass, once that is judged."""
        last = slot.last
        for name, policy in self.policies.items():
            power = last.energy(name) / (slot.batch.count / 2)
            policy.learn(np.abs(last.forecast_gains(name)), last.forecast.noise_var, power)
        for device in last.clipping_devices():
            self._warn(f"device {device + 1} met max_amplitude, and some samples were clipped")

    def _fit_converters(self, decision: Decision, batch: Batch) -> Decision:
        """Shrinking all powers and η together costs noise, where a clip would bend the sum."""
        if (excess := self._levels.excess(batch, self._waveform, decision.power)) <= 1:
            return decision
        self._warn(
            "Some values were too large for the DAC, so their slots were sent at less "
            "power: not clipped, but noisier"
        )
        return Decision(decision.power / excess, decision.eta / excess)

    def _afford(self, name: str, slot: Slot, decision: Decision) -> Decision:
        if name not in self._meters or self._source.totals is None:
            return decision
        meter, energy = self._meters[name], slot.batch.energy(self._waveform.carriers)
        if slot.passes:
            meter.add(slot.batch.count, energy.sum(axis=1))
        return meter.afford(decision, energy, self.policies[name].setup.budget)
