"""Step 6: the only place where the simulator's truth, or the true average, is looked at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.policies import Decision, Policy
from aircomp_sdr.policies.base import Rule

from ..loop.slots import Block, SlotRecord
from ..network.simulator import open_truth
from ..settings.experiment import Experiment

_NOISE_CHANGE = 0.02


class PolicyScore(NamedTuple):
    """One slot's errors, in the paper's normalised units."""

    mse: float  # measured
    mse_theory: float  # NaN until the run ends, for a policy that needs all of the states
    misalignment: float  # what the powers used should cost, on the true channel
    noise: float  # what the noise should cost, with the η used
    eta: float


@dataclass(frozen=True)
class SlotScore:
    record: SlotRecord
    target: FloatArray  # the true normalised mean, [count]
    true_gain: FloatArray  # |h|, [K]
    true_noise_var: float
    aligned: ComplexArray  # each link as the data met it, after pre-compensation, [K]
    policies: dict[str, PolicyScore]


def error_parts(
    decision: Decision, gain: FloatArray, noise_var: float, values: FloatArray
) -> tuple[float, float]:
    """The misalignment and noise terms of the MSE, on the values' own second moments."""
    if not np.isfinite(decision.eta):
        return float(np.mean(values.mean(axis=0) ** 2)), 0.0
    excess = (np.sqrt(decision.power / decision.eta) * gain - 1) / gain.size
    error = excess.astype(np.float32) @ values
    return float(error @ error) / error.size, noise_var / (decision.eta * gain.size**2)


def theory_mse(rule: Rule, gain: FloatArray, noise_var: float, block: Block) -> float:
    return sum(error_parts(rule(gain), gain, noise_var, block.values[:, : block.count]))


class Scorer:
    def __init__(self, experiment: Experiment, policies: dict[str, Policy]) -> None:
        self._experiment = experiment
        self._policies = policies
        self._rules: dict[str, Rule] = {}
        self._rules_noise_var = 0.0

    def score(self, record: SlotRecord) -> SlotScore:
        block, active = record.block, record.active
        gains, noise_var = self._truth(record)
        gain = np.abs(gains)
        values = (
            block.values[:, : block.count] if active.all() else block.values[active, : block.count]
        )
        target = values.mean(axis=0)
        rules = self._rules_for(noise_var) if record.status == "good" else {}
        policies = {}
        for name in self._policies:
            power, eta = record.decisions[name]
            error = record.means[name] - target
            policies[name] = PolicyScore(
                float(error @ error) / error.size,
                theory_mse(rules[name], gain, noise_var, block) if name in rules else np.nan,
                *error_parts(Decision(power[active], eta), gain[active], noise_var, values),
                eta,
            )
        return SlotScore(record, target, gain, noise_var, self._aligned(record, gains), policies)

    def _truth(self, record: SlotRecord) -> tuple[ComplexArray, float]:
        """In paper units. On air there is no truth, and the estimates stand in."""
        if record.trip.truth is None:
            return record.estimate.gain, record.estimate.noise_var
        truth, frame = open_truth(record.trip.truth), record.reception.frame
        gains = truth.gains * frame.amplitude / frame.receive_scale
        if self._experiment.settings.emulate_fading:
            gains = gains * self._experiment.fading.gains(record.block.slot)
        return gains, truth.noise_var / frame.receive_scale**2

    def _aligned(self, record: SlotRecord, gains: ComplexArray) -> ComplexArray:
        closing, opening = record.reception.closing, record.estimate.sounding
        if closing is not None:
            elapsed = closing.time_samples - opening.time_samples
            cycles = record.reception.frame.cycles_per_sample * elapsed
            gains = closing.gain * np.exp(-2j * np.pi * cycles)
        if not self._experiment.settings.sync.phase:
            return gains
        return gains * np.exp(-1j * np.angle(opening.gain))

    def _rules_for(self, noise_var: float) -> dict[str, Rule]:
        if abs(noise_var - self._rules_noise_var) > _NOISE_CHANGE * noise_var:
            no_states = np.empty((0, self._experiment.devices))
            self._rules_noise_var = noise_var
            self._rules = {
                name: policy.reference(no_states, noise_var)
                for name, policy in self._policies.items()
                if not policy.needs_distribution
            }
        return self._rules
