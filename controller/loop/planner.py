"""From a forecast to each policy's powers, within the converters' room and the devices' energy."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray
from aircomp_sdr.modem.combining import Arrivals
from aircomp_sdr.modem.waveform import Layout, Waveform
from aircomp_sdr.policies import Decision, Policy
from aircomp_sdr.policies.energy_meter import EnergyMeter
from aircomp_sdr.policies.passes import correct
from aircomp_sdr.tracking.link_state import LinkState

from ..settings.plan import Plan
from .averaging import average, gather_evidence
from .frames import by_policy
from .levels import Levels
from .slots import Pass, Slot
from .sources import Batch, Source


class Orders(NamedTuple):
    """For one pass of J policies."""

    decisions: dict[str, Decision]
    spans: np.ndarray  # [J, K], which data span each device uses
    amplitudes: ComplexArray  # [J, K, carriers]: √p, at the phase that it is to arrive with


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
            # With a target the number of repeats is not known, so the account stays open.
            repeats = self._plan.passes if self._plan.scheme.repeats(policy) else 1
            policy.expect(source.slots * (1 if self._plan.target_mse else repeats))
        if source.totals is not None:
            for meter in self._meters.values():
                meter.open(*source.totals)

    def layout(self, symbols: int, names: Iterable[str] | None = None) -> Layout:
        spans = sum(self.policies[name].spans for name in names or self.policies)
        return self._waveform.layout(spans, symbols, own_pilot=self._waveform.tracked)

    def unfinished(self, slot: Slot) -> list[str]:
        """The policies that the slot needs another pass of, in the order to send them."""
        # They take turns to go first, since the forecast ages along the burst.
        names, first = list(self.policies), slot.number % len(self.policies)
        return [name for name in names[first:] + names[:first] if self._needs_a_pass(slot, name)]

    def decide(self, slot: Slot, names: list[str], links: LinkState, active: BoolArray) -> Orders:
        scheme = self._plan.scheme
        lengths = np.array([[self.policies[name].spans] for name in names])
        spans = lengths.cumsum(axis=0) - lengths + np.arange(active.size) % lengths
        gains = by_policy(links.gains, spans) * (active & self._source.statistics.senders)[:, None]
        noise_var, error_var = scheme.noise_var(links.noise_var), scheme.error_var(links)
        decisions, amplitudes = {}, []
        for name, h, doubt in zip(names, gains, by_policy(error_var, spans), strict=True):
            policy, phase = self.policies[name], np.ones(1, complex)
            if before := self._to_correct(name, slot.good(name)):
                decision, phase = correct(policy, scheme, before, np.abs(h), noise_var, doubt)
                decision = self._fit_converters(decision, slot.batch)
            else:
                decision = policy.decide_in(slot.number, h, noise_var, doubt)
                decision = self._afford(name, slot, self._fit_converters(decision, slot.batch))
            decisions[name] = decision
            amplitudes.append(np.sqrt(decision.power) * phase)
        return Orders(decisions, spans, np.array(amplitudes))

    def conclude(self, slot: Slot) -> None:
        """Take in the slot's last pass, once that is judged."""
        last, batch, scheme = slot.last, slot.batch, self._plan.scheme
        for name in last.decisions:
            policy, corrected = self.policies[name], any(p is not last for p in slot.good(name))
            if scheme.repeats(policy) or not corrected:
                power = last.energy(name) * batch.per_symbol / batch.count
                noise_var = scheme.noise_var(last.forecast.noise_var)
                policy.learn(np.abs(last.forecast_gains(name)), noise_var, power)
            slot.results[name] = average(self._plan, slot, name, policy, self._source.statistics)
            last.results[name] = slot.results[name]
        for device in last.clipping_devices():
            self._warn(f"device {device + 1} met max_amplitude, and some samples were clipped")

    def _needs_a_pass(self, slot: Slot, name: str) -> bool:
        done, target = len(slot.good(name)), self._plan.target_mse
        accurate = done and target is not None and sum(slot.results[name].expected) <= target
        return done < self._plan.passes and not accurate

    def _to_correct(self, name: str, good: list[Pass]) -> Arrivals | None:
        """How those passes arrived in the middle of their data, unless the policy is to decide."""
        if not good or self._plan.scheme.repeats(self.policies[name]):
            return None
        return gather_evidence(good, name).found.in_the_middle()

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
