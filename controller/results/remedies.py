"""What more air time would win back from ageing, worked out on the run's own forecast errors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from aircomp_sdr.policies import Policy
from aircomp_sdr.policies.memoryless import Threshold
from aircomp_sdr.policies.passes import Crossing, Scheme, rehearse

from ..loop.frames import by_policy
from ..loop.slots import Pass, Slot, State
from ..settings.plan import Plan

_MOST_SLOTS = 64
_CARRIER_STEP = 8
_MORE_PASSES = 2
# A setting that costs more air than another is worth naming only if it gains this much more.
_NOTABLE_DB = 1.0


class Remedies:
    """Keeps the first passes of evenly spaced good slots. Only the pilots' word is used."""

    def __init__(self, plan: Plan, policy: Policy, slots: int) -> None:
        self._plan, self._policy = plan, Threshold(policy.setup)
        self._stride, self._due = math.ceil(slots / _MOST_SLOTS), 0
        self._kept: list[dict[str, Any]] = []

    def add(self, slot: Slot) -> None:
        if slot.state is State.GOOD and slot.index >= self._due and self._plan.tracked:
            self._due = slot.index + self._stride
            self._kept.append(_sample(slot.first))

    def figures(self) -> list[dict[str, Any]]:
        """Each has its `settings`, its `gain_db`, and its `air_time` over the run's."""
        plan, now = self._plan, self._plan.scheme
        if len(self._kept) < 2 or plan.target_mse is not None:
            return []
        before = self._error(now, plan.passes)
        found: list[dict[str, Any]] = []
        for per_symbol in range(now.values_per_symbol, 0, -1):
            for passes in range(plan.passes, plan.passes + _MORE_PASSES + 1):
                settings = (
                    {"values_per_symbol": per_symbol} if per_symbol < now.values_per_symbol else {}
                )
                settings |= {"passes": passes} if passes > plan.passes else {}
                error = self._error(now._replace(values_per_symbol=per_symbol), passes)
                air_time = passes / plan.passes * now.values_per_symbol / per_symbol
                gain_db = 10 * math.log10(before / error)
                found.append({"settings": settings, "gain_db": gain_db, "air_time": air_time})
        worthwhile = found[:1]
        for remedy in sorted(found, key=lambda each: (each["air_time"], -each["gain_db"])):
            if remedy["gain_db"] > worthwhile[-1]["gain_db"] + _NOTABLE_DB:
                worthwhile.append(remedy)
        return worthwhile[1:]

    def _error(self, scheme: Scheme, passes: int) -> float:
        """The kept slots stand side by side as carriers. Each pass meets another slot's links."""
        kept, real = self._kept, scheme.values_per_symbol == 1
        gain, met = (np.hstack([each[key] for each in kept]) for key in ("gain", "met"))
        error_var, doubt = (
            np.mean([each[key][real] for each in kept], axis=0) for key in ("error_var", "doubt")
        )
        noise_var = float(np.mean([each["noise_var"] for each in kept]))
        shifts = (n * gain.shape[1] // passes for n in range(passes))
        crossings = [Crossing(np.roll(gain, n, 1), error_var, np.roll(met, n, 1)) for n in shifts]
        rule = self._policy.reference(gain.T, scheme.noise_var(noise_var))
        miss, noise = rehearse(self._policy, rule, scheme, crossings, noise_var, combines=True)
        # No pass can correct what the pilots did not show.
        unseen = np.sum(doubt / (doubt + np.mean(np.abs(met) ** 2, axis=1) + 1e-300))
        return float(np.mean(np.sum(np.abs(miss) ** 2, axis=0) + noise) + unseen)


def _sample(sent: Pass) -> dict[str, Any]:
    """The variances are given for two values a symbol, and then for one."""
    frame, forecast, found = sent.frame, sent.forecast, sent.found
    spans = frame.payload.spans
    planned, met = (
        by_policy(gains, spans)[0][:, ::_CARRIER_STEP]
        for gains in (frame.met(forecast), frame.met(found)[::2])
    )
    return {
        "gain": np.abs(planned),
        "met": met * np.exp(-1j * np.angle(planned)),
        "error_var": (forecast.error_var[0], forecast.real_error_var[0]),
        "doubt": (found.error_var[0], found.real_error_var[0]),
        "noise_var": max(sent.reception.residual_var, found.noise_var),
    }
