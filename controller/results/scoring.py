"""Scoring a run's slots: the only place where the simulator's truth is looked at."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.modem.waveform import carrier_shares
from aircomp_sdr.policies import Decision, Policy
from aircomp_sdr.policies.base import Rule
from aircomp_sdr.policies.memoryless import Threshold
from aircomp_sdr.policies.passes import Crossing, Outcome, Scheme, rehearse

from ..loop.frames import by_policy
from ..loop.slots import Pass, Slot, State
from ..loop.sources import Values
from ..settings.plan import Plan
from ..world.simulator import Simulator

# On air the noise is an estimate, which moves a little in every slot. Its rules need not.
_NOISE_CHANGE = 0.02


class PolicyScore(NamedTuple):
    """One slot's errors, in the paper's normalised units. Earlier formats lack the last."""

    mse: float  # measured
    mse_theory: float  # NaN until the run ends, for a policy that needs all of the states
    misalignment: float  # what the powers used should cost, on the true channel
    noise: float  # what the noise should cost, with the η used
    eta: float  # of the first pass; of several carriers, their harmonic mean
    air_time_s: float = math.nan
    mse_predicted: float = math.nan  # from the pilots alone; the sum of the five below
    predicted_noise: float = math.nan
    predicted_misalignment: float = math.nan
    predicted_ageing: float = math.nan
    predicted_timing: float = math.nan
    predicted_distortion: float = math.nan
    passes: float = 1.0  # lost ones included


@dataclass(frozen=True)
class SlotScore:
    slot: Slot
    target: FloatArray  # the true normalised mean, [count]
    # By policy: |h| over white noise in each pass that counts, [passes, K, carriers].
    true_gains: dict[str, FloatArray]
    true_noise_var: float
    aligned: ComplexArray  # each link as the first pass met it, after pre-compensation, [K]
    policies: dict[str, PolicyScore]
    mse_paper: float


class _Truth(NamedTuple):
    """In the paper's units. On air there is none, and estimates stand in."""

    gains: dict[str, ComplexArray]  # by policy, [K, carriers]
    noise_var: float
    noise_shape: FloatArray | float


def error_parts(outcome: Outcome, values: FloatArray, per_symbol: int) -> tuple[float, float]:
    """The misalignment and noise terms of the MSE, on the values' own second moments."""
    (devices, carriers), count = outcome.miss.shape, values.shape[1]
    miss = (outcome.miss.real / devices).astype(np.float32)
    if carriers == 1:
        error = miss[:, 0] @ values
    else:
        rows = np.zeros((devices, count + -count % (per_symbol * carriers)), np.float32)
        rows[:, :count] = values
        rows = rows.reshape(devices, -1, per_symbol * carriers)
        error = np.einsum("kc,krc->rc", miss.repeat(per_symbol, axis=1), rows)
    noise = outcome.noise @ carrier_shares(count, per_symbol, carriers)
    return float(np.vdot(error, error)) / count, float(noise) / devices**2


def theory_mse(
    policy: Policy, rule: Rule, scheme: Scheme, gains: FloatArray, noise_var: float, batch: Values
) -> float:
    """With perfect knowledge of the links [passes, K, carriers]."""
    if len(gains) == 1 and not scheme.unbiased:
        outcome = _as_decided(rule(gains[0]), gains[0], scheme.noise_var(noise_var))
    else:
        outcome = rehearse(policy, rule, scheme, [*map(Crossing.known, gains)], noise_var)
    return sum(error_parts(outcome, batch.values, batch.per_symbol))


def _as_decided(decision: Decision, gain: FloatArray, noise_var: float) -> Outcome:
    miss = np.sqrt(decision.power / decision.eta) * gain - 1
    return Outcome(miss, noise_var * np.atleast_2d(1 / decision.eta).sum(axis=0))


def _estimated_gains(sent: Pass) -> ComplexArray:
    """[J, K, carriers]: the best that the pilots say of the links as each policy met them."""
    found = sent.frame.met(sent.found)
    return by_policy((found[::2] + found[1::2]) / 2, sent.frame.payload.spans)


class Scorer:
    def __init__(
        self, plan: Plan, policies: dict[str, Policy], simulator: Simulator | None
    ) -> None:
        self._plan, self._policies, self._simulator = plan, policies, simulator
        self._papers = Threshold(next(iter(policies.values())).setup)
        # Its mse_theory need not be worked out a second time.
        plain = plan.passes == 1 and plan.scheme.values_per_symbol == 2 and not plan.unbiased
        self._as_the_paper = [n for n, p in policies.items() if plain and type(p) is Threshold]
        self._rules: dict[str, Rule] = {}
        self._rules_noise_var = 0.0

    def score(self, slot: Slot) -> SlotScore:
        batch = slot.batch
        assert isinstance(batch, Values)
        truths = {each: self._truth(each) for each in slot.passes}
        first = truths[slot.first]
        true_gains: dict[str, FloatArray] = {
            name: np.abs([truths[each].gains[name] for each in slot.counted(name)])
            / first.noise_shape
            for name in self._policies
        }
        values = batch.values if slot.present.all() else batch.values[slot.present]
        target, policies = values.mean(axis=0), {}
        for name, gains in true_gains.items():
            theory = self._theory(slot, name, batch, first, gains)
            policies[name] = self._score_policy(slot, name, values, target, first, theory)
        if self._as_the_paper or slot.state is not State.GOOD:
            paper = policies[self._as_the_paper[0]].mse_theory if self._as_the_paper else math.nan
        else:
            links = next(iter(true_gains.values()))[:1]
            rule = self._papers.reference(links[0].T, first.noise_var)
            paper = theory_mse(self._papers, rule, Scheme(), links, first.noise_var, batch)
        aligned = self._aligned(slot.first, first)
        return SlotScore(slot, target, true_gains, first.noise_var, aligned, policies, paper)

    def _score_policy(
        self,
        slot: Slot,
        name: str,
        values: FloatArray,
        target: FloatArray,
        first: _Truth,
        theory: float,
    ) -> PolicyScore:
        policy, result, sent = self._policies[name], slot.results[name], slot.sent(name)
        (power, eta), present, batch = slot.first.decisions[name], slot.present, slot.batch
        used = Decision(power[present], eta[present] if policy.takes_turns else eta)
        gain = np.abs(first.gains[name][present])
        noise_var = self._plan.scheme.noise_var(first.noise_var)
        misalignment, noise = error_parts(
            _as_decided(used, gain, noise_var), values, batch.per_symbol
        )
        mean_eta = noise_var / noise / len(values) ** 2 if noise else math.inf
        if len(result.gains) > 1:
            # Later passes were planned on what the pilots showed, so only those can judge them.
            noise, misalignment = result.expected[:2]
        return PolicyScore(
            mean_square(result.mean - target),
            theory,
            misalignment,
            noise,
            mean_eta,
            len(sent) * policy.spans * slot.first.frame.layout.data[0].samples / self._plan.rate_hz,
            sum(result.expected),
            *result.expected,
            len(sent),
        )

    def _theory(
        self, slot: Slot, name: str, batch: Values, first: _Truth, gains: FloatArray
    ) -> float:
        policy, scheme = self._policies[name], self._plan.scheme
        if slot.state is not State.GOOD or policy.needs_distribution:
            return math.nan
        rule = self._rules_for(scheme.noise_var(first.noise_var))[name]
        rule = policy.reference_in(slot.number, first.gains[name], rule)
        return theory_mse(policy, rule, scheme, gains, first.noise_var, batch)

    def _truth(self, sent: Pass) -> _Truth:
        if self._simulator is None:
            estimates = dict(zip(sent.decisions, _estimated_gains(sent), strict=True))
            return _Truth(estimates, sent.found.noise_var, 1.0)
        frame = sent.frame
        waveform, (spans, _, _, fades) = frame.waveform, frame.payload
        truth = self._simulator.truth(frame.number)
        response = by_policy(truth.response, spans % len(truth.response))
        if fades is not None:
            apart = np.abs(waveform.frequencies[:, None] - waveform.fade_frequencies)
            response = response * fades[: len(spans), :, apart.argmin(axis=1)]
        gains = waveform.gains_of(response) * (frame.scale.amplitude[:, None] / frame.scale.receive)
        noise_var = truth.noise_var / frame.scale.receive**2
        return _Truth(dict(zip(sent.decisions, gains, strict=True)), noise_var, truth.noise_shape)

    def _aligned(self, sent: Pass, truth: _Truth) -> ComplexArray:
        frame = sent.frame
        met = (
            _estimated_gains(sent)[0]
            if frame.layout.own_pilot
            else next(iter(truth.gains.values()))
        )
        if self._plan.sync.phase:
            forecast = by_policy(frame.met(sent.forecast), frame.payload.spans)[0]
            met = met * np.exp(-1j * np.angle(forecast))
        return met.mean(axis=1) * frame.active

    def _rules_for(self, noise_var: float) -> dict[str, Rule]:
        if abs(noise_var - self._rules_noise_var) > _NOISE_CHANGE * noise_var:
            no_states = np.empty((0, self._plan.devices))
            self._rules_noise_var = noise_var
            self._rules = {
                name: policy.reference(no_states, noise_var)
                for name, policy in self._policies.items()
                if not policy.needs_distribution
            }
        return self._rules


def mean_square(error: FloatArray) -> float:
    return float(error @ error) / error.size
