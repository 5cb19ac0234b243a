"""A short run, scored on its own estimates as on air. The simulator's truth is never opened."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.power.static import solve_static

from ..loop.slot_loop import SlotLoop
from ..loop.slots import State
from ..loop.sources import GaussianSource, batches
from ..results.scoring import estimated_gains, theory_mse
from ..settings.plan import Plan


@dataclass
class Trial:
    slots: int = 0
    faults: Counter[str] = field(default_factory=Counter)  # the causes of lost slots
    failure: str | None = None  # what ended it early
    peaks: list[float] = field(default_factory=list)
    clipped: Counter[int] = field(default_factory=Counter)  # slots, for each device
    gains: list[FloatArray] = field(default_factory=list)  # the good slots' |ĥ|, [K, carriers]
    pilots: list[Sounding] = field(default_factory=list)  # those that came with their data
    loss_db: dict[str, float | None] = field(default_factory=dict)


def run_trial(loop: SlotLoop, source: GaussianSource) -> Trial:
    trial = Trial()
    errors = dict.fromkeys(loop.policies, 0.0)
    met: dict[str, list[ComplexArray]] = {name: [] for name in loop.policies}
    good_slots = []
    try:
        for slot in loop.run(batches(source)):
            trial.slots += 1
            trial.faults.update(slot.causes)
            trial.peaks += [slot.reception.peak] * (not slot.reception.disturbed)
            trial.clipped.update(slot.clipping_devices())
            if slot.state is State.GOOD:
                good_slots.append(slot.number)
                trial.pilots += filter(None, [slot.reception.own])
                target = slot.batch.values.mean(axis=0)
                for name, gain in zip(slot.results, estimated_gains(slot), strict=True):
                    errors[name] += float(np.mean((slot.results[name].mean - target) ** 2))
                    met[name].append(gain)
    except NodeError as error:
        trial.failure = str(error)
    trial.gains = [np.abs(h) for h in next(iter(met.values()))]
    trial.loss_db = dict.fromkeys(errors)
    noise_var = loop.transceiver.tracker.noise.noise_var
    for name, policy in loop.policies.items() if good_slots else ():
        rule = policy.reference(np.abs(np.hstack(met[name])).T, noise_var)
        theory = sum(
            theory_mse(policy.reference_in(n, h, rule), np.abs(h), noise_var, source.batch(n))
            for h, n in zip(met[name], good_slots, strict=True)
        )
        if errors[name] > 0 and theory > 0:
            trial.loss_db[name] = 10 * math.log10(errors[name] / theory)
    return trial


def phase_loss_db(plan: Plan, gains: FloatArray, noise_var: float, error_deg: FloatArray) -> float:
    """What Gaussian phase errors [K] cost the threshold policy on the states `gains` [N, K]."""
    solution = solve_static(gains, plan.budget, noise_var, peak_power=plan.peak_power)
    arrival = np.sqrt(solution.power / np.reshape(solution.eta, (-1, 1))) * gains
    # E|a·exp(jθ) − 1|² exceeds (a − 1)² by 2a·(1 − E cos θ).
    excess = 2 * arrival.mean(axis=0) @ (1 - np.exp(-(np.radians(error_deg) ** 2) / 2))
    return 10 * math.log10(1 + excess / plan.devices**2 / solution.mse)
