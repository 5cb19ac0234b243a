"""A short run, scored on its own estimates as on air. The simulator's truth is never opened."""

from __future__ import annotations

import contextlib
import math
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.power.static import solve_static

from ..loop.faults import Fault
from ..loop.loop import Loop
from ..loop.slots import Slot, State
from ..loop.sources import GaussianSource
from ..results.facts import cause_facts, rig_facts
from ..results.hindsight import Hindsight
from ..results.limit import Limit, find_limit
from ..results.scoring import Scorer
from ..results.signs import Witness
from ..results.summary import ErrorSums, Summary
from ..results.tables import SlotRow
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

    def add(self, slot: Slot) -> None:
        reception = slot.first.reception
        self.slots += 1
        self.faults.update(fault for each in slot.passes for fault in each.faults)
        self.clipped.update(slot.first.clipping_devices())
        if not reception.disturbed:
            self.peaks.append(reception.peak)
        if slot.state is State.GOOD and reception.own is not None:
            self.pilots.append(reception.own)


def run_trial(loop: Loop, source: GaussianSource) -> Trial:
    plan, policies, trial = loop.plan, loop.policies, Trial()
    scorer, watch = Scorer(plan, policies, None), LeadWatch(loop)
    witness = Witness(plan, policies, source.slots)
    hindsight = Hindsight(Path(tempfile.gettempdir()), policies, plan.scheme)
    rows = []
    with contextlib.closing(hindsight):
        try:
            for slot in loop.run(source):
                watch.take(slot)
                witness.add(slot)
                trial.add(slot)
                if slot.state is State.GOOD:
                    score = scorer.score(slot)
                    hindsight.add(score)
                    rows.append(SlotRow.of(score, 0, plan.rate_hz))
                    trial.gains.append(score.true_gains[plan.policies[0]][0])
        except NodeError as error:
            trial.failure = str(error)
        rows = list(hindsight.with_theory(rows, source))
    scores = {
        name: {"takes_turns": policy.takes_turns, **_errors(rows, column)}
        for column, (name, policy) in enumerate(policies.items())
    }
    trial.loss_db = {name: each["loss_db"] for name, each in scores.items()}
    if rows:
        trial.lead = watch.result()
        facts = rig_facts(loop) | cause_facts(plan, policies, witness)
        trial.limit = find_limit(facts, scores, sum(row.values for row in rows))
    return trial


def _errors(rows: list[SlotRow], column: int) -> Summary:
    sums = ErrorSums()
    for row in rows:
        sums.add(row.values, row.policies[column])
    return sums.figures(of_links=math.inf)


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
