"""A short run, scored on its own estimates as on air. The simulator's truth is never opened."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.power.static import solve_static

from ..loop.slot_loop import SlotLoop
from ..loop.sources import GaussianSource, blocks
from ..results.scoring import theory_mse
from ..settings.experiment import Experiment


@dataclass
class Trial:
    slots: int = 0
    faults: Counter[str] = field(default_factory=Counter)  # the causes of lost slots
    failure: str | None = None  # what ended it early
    peaks: list[float] = field(default_factory=list)
    clipped: Counter[int] = field(default_factory=Counter)  # slots, for each device
    good_slots: list[int] = field(default_factory=list)
    gains: list[FloatArray] = field(default_factory=list)  # |ĥ| of the good slots
    loss_db: dict[str, float | None] = field(default_factory=dict)


def run_trial(loop: SlotLoop, source: GaussianSource) -> Trial:
    trial = Trial()
    errors = dict.fromkeys(loop.policies, 0.0)
    try:
        for record in loop.run(blocks(source)):
            trial.slots += 1
            trial.faults.update(record.causes)
            trial.peaks.append(record.reception.peak)
            trial.clipped.update(record.clipping_devices())
            if record.status == "good":
                trial.good_slots.append(record.block.slot)
                trial.gains.append(np.abs(record.estimate.gain))
                target = record.block.values.mean(axis=0)
                for name, mean in record.means.items():
                    errors[name] += float(np.mean((mean - target) ** 2))
    except NodeError as error:
        trial.failure = str(error)
    trial.loss_db = dict.fromkeys(errors)
    noise_var = loop.transceiver.noise.noise_var
    for name, policy in loop.policies.items() if trial.gains else ():
        rule = policy.reference(np.array(trial.gains), noise_var)
        states = zip(trial.gains, map(source.block, trial.good_slots), strict=True)
        theory = sum(theory_mse(rule, gain, noise_var, block) for gain, block in states)
        if errors[name] > 0 and theory > 0:
            trial.loss_db[name] = 10 * math.log10(errors[name] / theory)
    return trial


def phase_loss_db(
    experiment: Experiment, gains: FloatArray, noise_var: float, error_deg: FloatArray
) -> float:
    """What Gaussian phase errors [K] cost the threshold policy on the states `gains` [N, K]."""
    solution = solve_static(gains, experiment.budget, noise_var, peak_power=experiment.peak_power)
    arrival = np.sqrt(solution.power / np.reshape(solution.eta, (-1, 1))) * gains
    # E|a·exp(jθ) − 1|² exceeds (a − 1)² by 2a·(1 − E cos θ).
    excess = 2 * arrival.mean(axis=0) @ (1 - np.exp(-(np.radians(error_deg) ** 2) / 2))
    return 10 * math.log10(1 + excess / experiment.devices**2 / solution.mse)
