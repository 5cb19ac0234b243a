"""A short run, scored on its own estimates as on air. The simulator's truth is never opened."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.expected_error import ErrorSplit
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.power.static import solve_static

from ..loop.faults import Fault
from ..loop.loop import Loop
from ..loop.slots import State
from ..loop.sources import GaussianSource
from ..results.facts import rig_facts
from ..results.limit import Limit, find_limit
from ..results.remedies import find_remedies
from ..results.scoring import PolicyScore, Scorer, theory_mse
from ..results.signs import Witness
from ..settings.plan import Plan
from .host_lead import HostLead, LeadWatch


@dataclass
class Trial:
    slots: int = 0
    faults: Counter[Fault] = field(default_factory=Counter)  # the causes of lost slots
    failure: str | None = None  # what ended it early
    peaks: list[float] = field(default_factory=list)
    clipped: Counter[int] = field(default_factory=Counter)  # slots, for each device
    gains: list[FloatArray] = field(default_factory=list)  # the good slots' |ĥ|, [K, carriers]
    pilots: list[Sounding] = field(default_factory=list)  # those that came with their data
    loss_db: dict[str, float | None] = field(default_factory=dict)
    lead: HostLead | None = None
    limit: Limit | None = None


def run_trial(loop: Loop, source: GaussianSource) -> Trial:
    trial, scorer = Trial(), Scorer(loop.plan, loop.policies, None)
    good: list[_GoodSlot] = []
    watch, witness = LeadWatch(loop), Witness(loop.plan, loop.policies, source.slots)
    try:
        for slot in loop.run(source):
            reception = slot.first.reception
            watch.take(slot)
            witness.add(slot)
            trial.slots += 1
            trial.faults.update(fault for each in slot.passes for fault in each.faults)
            trial.peaks += [reception.peak] * (not reception.disturbed)
            trial.clipped.update(slot.first.clipping_devices())
            if slot.state is State.GOOD:
                trial.pilots += filter(None, [reception.own])
                score = scorer.score(slot)
                good.append(
                    _GoodSlot(slot.index, score.true_gains, score.true_noise_var, score.policies)
                )
    except NodeError as error:
        trial.failure = str(error)
    trial.lead = watch.result() if good else None
    trial.gains = [next(iter(each.gains.values()))[0] for each in good]
    trial.loss_db = {name: _loss_db(loop, name, good, source) for name in loop.policies}
    trial.limit = _limit(loop, good, witness) if good else None
    return trial


class _GoodSlot(NamedTuple):
    number: int
    gains: dict[str, FloatArray]
    noise_var: float
    scores: dict[str, PolicyScore]


def _limit(loop: Loop, good: list[_GoodSlot], witness: Witness) -> Limit | None:
    """From as much of a run's summary as that needs."""
    policies = {}
    for name, policy in loop.policies.items():
        mean = PolicyScore(*np.mean([each.scores[name] for each in good], axis=0))
        policies[name] = {
            "takes_turns": policy.takes_turns,
            "mse": mean.mse,
            "mse_predicted": mean.mse_predicted,
            "error_split": {p: getattr(mean, f"predicted_{p}") for p in ErrorSplit._fields},
        }
    figures = {
        "waveform": loop.waveform.name,
        "policies": policies,
        "values_scored": len(good) * loop.shape.symbols * loop.shape.per_symbol,
        "signs": witness.signs(),
        "remedies": find_remedies(loop.plan, loop.policies, witness.samples),
    }
    return find_limit(rig_facts(loop) | figures)


def _loss_db(loop: Loop, name: str, good: list[_GoodSlot], source: GaussianSource) -> float | None:
    policy, scheme = loop.policies[name], loop.plan.scheme
    theory = [each.scores[name].mse_theory for each in good]
    if good and policy.needs_distribution:
        states = np.hstack([each.gains[name][0] for each in good]).T
        rule = policy.reference(states, scheme.noise_var(good[-1].noise_var))
        theory = [
            theory_mse(policy, rule, scheme, gains[name], noise_var, source.batch(number))
            for number, gains, noise_var, _ in good
        ]
    measured = sum(each.scores[name].mse for each in good)
    return 10 * math.log10(measured / sum(theory)) if measured > 0 and sum(theory) > 0 else None


def phase_loss_db(plan: Plan, gains: FloatArray, noise_var: float, error_deg: FloatArray) -> float:
    """What Gaussian phase errors [K] cost the threshold policy on the states `gains` [N, K]."""
    noise_var, error_rad2 = plan.scheme.noise_var(noise_var), np.radians(error_deg) ** 2
    solution = solve_static(gains, plan.budget, noise_var, peak_power=plan.peak_power)
    arrival = np.sqrt(solution.power / np.reshape(solution.eta, (-1, 1))) * gains
    # E|a·exp(jθ) − 1|² exceeds (a − 1)² by 2a·(1 − E cos θ).
    excess = 2 * arrival.mean(axis=0) @ (1 - np.exp(-error_rad2 / 2))
    if plan.scheme.values_per_symbol == 1:
        # a·sin θ falls on the axis that carries nothing.
        excess -= np.mean(arrival**2, axis=0) @ (1 - np.exp(-2 * error_rad2)) / 2
    return 10 * math.log10(1 + excess / plan.devices**2 / solution.mse)
