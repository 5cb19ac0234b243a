"""Scoring a run's slots: the only place where the simulator's truth is looked at."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.policies import Decision, Policy
from aircomp_sdr.policies.base import Rule

from ..loop.averaging import carrier_shares
from ..loop.frames import by_policy
from ..loop.slots import Pass, Slot, State
from ..loop.sources import Values
from ..settings.plan import Plan
from ..world.simulator import Simulator

_NOISE_CHANGE = 0.02


class PolicyScore(NamedTuple):
    """One slot's errors, in the paper's normalised units. Format 1 has the first five."""

    mse: float  # measured
    mse_theory: float  # NaN until the run ends, for a policy that needs all of the states
    misalignment: float  # what the powers used should cost, on the true channel
    noise: float  # what the noise should cost, with the η used
    eta: float  # of several, the one that lets as much noise through
    air_time_s: float = math.nan
    mse_predicted: float = math.nan  # from the pilots alone; the sum of the five below
    predicted_noise: float = math.nan
    predicted_misalignment: float = math.nan
    predicted_ageing: float = math.nan
    predicted_timing: float = math.nan
    predicted_distortion: float = math.nan


@dataclass(frozen=True)
class SlotScore:
    slot: Slot
    target: FloatArray  # the true normalised mean, [count]
    true_gains: dict[str, FloatArray]  # |h| as each policy met it, over white noise; [K, carriers]
    true_noise_var: float
    aligned: ComplexArray  # each link as the data met it, after pre-compensation, [K]
    policies: dict[str, PolicyScore]


def error_parts(
    decision: Decision, gain: FloatArray, noise_var: float, values: FloatArray
) -> tuple[float, float]:
    """The misalignment and noise terms of the MSE, on the values' own second moments."""
    (devices, carriers), count = gain.shape, values.shape[1]
    excess = ((np.sqrt(decision.power / decision.eta) * gain - 1) / devices).astype(np.float32)
    if carriers == 1:
        error = excess[:, 0] @ values
    else:
        rows = np.zeros((devices, count + -count % (2 * carriers)), np.float32)
        rows[:, :count] = values
        error = np.einsum(
            "kc,krc->rc", excess.repeat(2, axis=1), rows.reshape(devices, -1, 2 * carriers)
        )
    return float(np.vdot(error, error)) / count, noise_var * _noise_gain(
        decision, count
    ) / devices**2


def theory_mse(rule: Rule, gain: FloatArray, noise_var: float, batch: Values) -> float:
    return sum(error_parts(rule(gain), gain, noise_var, batch.values))


def _estimated_gains(sent: Pass) -> ComplexArray:
    """[J, K, carriers]: the best that the pilots say of the links as each policy met them."""
    found = sent.frame.met(sent.found)
    return by_policy((found[::2] + found[1::2]) / 2, sent.frame.payload.spans)


def _noise_gain(decision: Decision, count: int) -> float:
    return float(((1 / decision.eta) @ carrier_shares(count, decision.power.shape[1])).sum())


class Scorer:
    def __init__(
        self, plan: Plan, policies: dict[str, Policy], simulator: Simulator | None
    ) -> None:
        self._plan, self._policies, self._simulator = plan, policies, simulator
        self._rules: dict[str, Rule] = {}
        self._rules_noise_var = 0.0

    def score(self, slot: Slot) -> SlotScore:
        batch, sent, frame = slot.batch, slot.last, slot.last.frame
        assert isinstance(batch, Values)
        present = slice(None) if slot.present.all() else slot.present
        gains, noise_var, noise_shape = self._truth(sent)
        true_gains = dict(zip(sent.decisions, np.abs(gains) / noise_shape, strict=True))
        values = batch.values[present]
        target = values.mean(axis=0)
        rules = self._rules_for(noise_var) if slot.state is State.GOOD else {}
        rules = {
            name: self._policies[name].reference_in(slot.number, h, rules[name])
            for name, h in zip(sent.decisions, gains, strict=True)
            if name in rules
        }
        policies = {}
        for name, policy in self._policies.items():
            (power, eta), gain, result = sent.decisions[name], true_gains[name], slot.results[name]
            used = Decision(power[present], eta[present] if policy.takes_turns else eta)
            error, noise_gain = result.mean - target, _noise_gain(used, batch.count)
            policies[name] = PolicyScore(
                float(error @ error) / error.size,
                theory_mse(rules[name], gain, noise_var, batch) if name in rules else np.nan,
                *error_parts(used, gain[present] * noise_shape, noise_var, values),
                1 / noise_gain if noise_gain else math.inf,
                policy.spans * frame.layout.data[0].samples / self._plan.rate_hz,
                sum(result.expected),
                *result.expected,
            )
        return SlotScore(slot, target, true_gains, noise_var, self._aligned(sent, gains), policies)

    def _truth(self, sent: Pass) -> tuple[ComplexArray, float, FloatArray | float]:
        """[J, K, carriers] in the paper's units. On air there is none, and estimates stand in."""
        if self._simulator is None:
            return _estimated_gains(sent), sent.found.noise_var, 1.0
        frame = sent.frame
        waveform, (spans, _, _, fades) = frame.waveform, frame.payload
        truth = self._simulator.truth(frame.number)
        response = by_policy(truth.response, spans % len(truth.response))
        if fades is not None:
            nearest = np.abs(waveform.frequencies[:, None] - waveform.fade_frequencies).argmin(
                axis=1
            )
            response = response * fades[: len(spans), :, nearest]
        scale = frame.scale.amplitude[:, None] / frame.scale.receive
        noise_var = truth.noise_var / frame.scale.receive**2
        return waveform.gains_of(response) * scale, noise_var, truth.noise_shape

    def _aligned(self, sent: Pass, gains: ComplexArray) -> ComplexArray:
        frame = sent.frame
        met = _estimated_gains(sent)[0] if frame.layout.own_pilot else gains[0]
        if self._plan.sync.phase:
            forecast = frame.met(sent.forecast)
            met = met * np.exp(-1j * np.angle(by_policy(forecast, frame.payload.spans)[0]))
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
