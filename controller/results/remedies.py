"""What more air time would win back from ageing, worked out on the run's own forecast errors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from aircomp_sdr.policies import Policy
from aircomp_sdr.policies.memoryless import Threshold
from aircomp_sdr.policies.passes import Crossing, Scheme, rehearse

from ..settings.plan import Plan
from .signs import Sample

_MORE_PASSES = 2
# A setting that costs more air than another is worth naming only if it gains this much more.
_NOTABLE_DB = 1.0


def find_remedies(
    plan: Plan, policies: dict[str, Policy], samples: list[Sample]
) -> list[dict[str, Any]]:
    """Each has its `settings`, its `gain_db`, and its `air_time` over the run's."""
    if len(samples) < 2 or plan.target_mse is not None or not plan.tracked:
        return []
    policy, now = Threshold(next(iter(policies.values())).setup), plan.scheme
    before = _error(policy, samples, now, plan.passes)
    found: list[dict[str, Any]] = []
    for per_symbol in range(now.values_per_symbol, 0, -1):
        fewer = {"values_per_symbol": per_symbol} if per_symbol < now.values_per_symbol else {}
        for passes in range(plan.passes, plan.passes + _MORE_PASSES + 1):
            settings = fewer | ({"passes": passes} if passes > plan.passes else {})
            error = _error(policy, samples, now._replace(values_per_symbol=per_symbol), passes)
            air_time = passes / plan.passes * now.values_per_symbol / per_symbol
            gain_db = 10 * math.log10(before / error)
            found.append({"settings": settings, "gain_db": gain_db, "air_time": air_time})
    worthwhile = found[:1]
    for remedy in sorted(found, key=lambda each: (each["air_time"], -each["gain_db"])):
        if remedy["gain_db"] > worthwhile[-1]["gain_db"] + _NOTABLE_DB:
            worthwhile.append(remedy)
    return worthwhile[1:]


def _error(policy: Policy, samples: list[Sample], scheme: Scheme, passes: int) -> float:
    """The samples stand side by side as carriers. Each pass meets another sample's links."""
    real = scheme.values_per_symbol == 1
    gain, met = np.hstack([s.gain for s in samples]), np.hstack([s.met for s in samples])
    error_var = np.mean([s.error_var[real] for s in samples], axis=0)
    doubt = np.mean([s.doubt[real] for s in samples], axis=0)
    noise_var = float(np.mean([max(s.noise_var, s.residual_var) for s in samples]))
    shifts = (n * gain.shape[1] // passes for n in range(passes))
    crossings = [Crossing(np.roll(gain, n, 1), error_var, np.roll(met, n, 1)) for n in shifts]
    rule = policy.reference(gain.T, scheme.noise_var(noise_var))
    miss, noise = rehearse(policy, rule, scheme, crossings, noise_var, combines=True)
    # No pass can correct what the pilots did not show.
    unseen = np.sum(doubt / (doubt + np.mean(np.abs(met) ** 2, axis=1) + 1e-300))
    return float(np.mean(np.sum(np.abs(miss) ** 2, axis=0) + noise) + unseen)
