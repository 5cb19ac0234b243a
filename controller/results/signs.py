"""What the pilots show of the causes behind each part of the error. The truth is never used."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.modem.expected_error import ErrorSplit
from aircomp_sdr.policies import Policy

from ..loop.faults import INTERFERENCE, Fault
from ..loop.frames import by_policy
from ..loop.slots import Pass, Slot, State
from ..settings.nodes import FC
from ..settings.plan import Plan

Shares = dict[str, float]
# Each part's causes, where nothing is known that tells them apart.
NO_SIGNS: dict[str, Shares] = {
    "noise": {"noise": 1.0},
    "misalignment": {"noise": 1.0},
    "ageing": {"motion": 0.5, "wander": 0.5},
    "timing": {"timing": 1.0},
    "distortion": {"rounding": 0.5, "compression": 0.5},
}

_MOST_SAMPLES = 64  # slots, spread over the run: enough to name a cause
_CARRIER_STEP = 8  # neighbours fade together
# A link is weak if it is this far below the strongest, and makes this much of the misalignment.
_WEAK_DB, _WEAK_SHARE = 9.0, 0.15
# A Rayleigh link's power over the square of the change in its size. No other fading has more.
_POWER_OVER_SIZE_CHANGE = 2.35
# The mean square of N independent changes falls short by chance: its logarithm by up to this over
# √N, which is two deviations. Only what motion cannot explain with that allowance is wander.
_CHANCE = 2 * 2**0.5
# One amplifier's products vary from one OFDM symbol to the next with a relative variance of 0.57.
# Rounding's do not vary.
_UNEVEN_VAR = 0.15
# An echo that spoils the gains this much also spills enough to explain the empty carriers.
_ECHO_OVER_SPILL = 0.5


class Sample(NamedTuple):
    """A good slot's first pass. Pairs are for two values a symbol, and then for one."""

    gain: FloatArray  # [K, carriers], the size of the forecast
    met: ComplexArray  # as found, against the forecast's phase
    error_var: tuple[FloatArray, FloatArray]  # [K], of the forecast
    doubt: tuple[FloatArray, FloatArray]  # of what was found
    pilot_var: FloatArray  # [K], what one pilot's noise leaves in a gain
    size_change: FloatArray  # [K], squared, between the pilots before and after the lead
    pilots_samples: tuple[float, float]  # their times
    intersymbol: FloatArray  # [K]
    weights: dict[str, FloatArray]  # by policy, √(p/η) [K, carriers]
    noise_var: float
    rounding_var: float  # the part of it that the fusion centre's converter makes
    residual_var: float
    unevenness: float  # the variance of the residual between symbols, beyond that of noise


class Witness:
    """Keeps evenly spaced good slots in which nobody else was on the air."""

    def __init__(self, plan: Plan, policies: dict[str, Policy], slots: int) -> None:
        self._plan = plan
        self._stride, self._due = math.ceil(slots / _MOST_SAMPLES), 0
        self.samples: list[Sample] = []
        self._takes_turns = {name: policy.takes_turns for name, policy in policies.items()}
        # A count and the expected error's parts, summed over the slots left alone and the others.
        self._sums = {name: np.zeros((2, 1 + len(ErrorSplit._fields))) for name in policies}
        self._passes = self._passes_interfered = 0

    def add(self, slot: Slot) -> None:
        self._passes += len(slot.passes)
        self._passes_interfered += sum(Fault(INTERFERENCE) in each.faults for each in slot.passes)
        if slot.state is not State.GOOD:
            return
        intruded = any(each.reception.intruded for each in slot.passes if not each.faults)
        for name, result in slot.results.items():
            self._sums[name][int(intruded)] += 1, *result.expected
        if slot.index >= self._due and not intruded:
            self._due = slot.index + self._stride
            self.samples.append(_sample(slot.first, self._plan))

    def signs(self) -> dict[str, Any] | None:
        """For the best policy that computes in the air."""
        if not self.samples:
            return None
        name = min(self._sums, key=lambda n: (self._takes_turns[n], self._sums[n][:, 1:].sum()))
        alone, total = self._sums[name][0], self._sums[name].sum(axis=0)
        usual, mean = ErrorSplit(*alone[1:] / alone[0]), total[1:] / total[0]
        weights = np.array([each.weights[name] for each in self.samples])
        weak_db, weak_share = _weak_links(self.samples, weights, self._plan.budget)
        rounding = min(_mean(self.samples, "rounding_var") / _mean(self.samples, "noise_var"), 1)
        timing, distortion = self._spill(weights, usual)
        causes = {
            "noise": {"noise": 1 - rounding, "rounding": rounding},
            "misalignment": {"noise": 1 - weak_share, "weak-link": weak_share},
            "ageing": self._ageing(weights),
            "timing": timing,
            "distortion": distortion,
        }
        for part, without, size in zip(causes, usual, mean, strict=True):
            own = min(max(without, 0) / size, 1) if size > 0 else 1
            shares = {cause: own * share for cause, share in causes[part].items()}
            causes[part] = {c: float(s) for c, s in (shares | {"interference": 1 - own}).items()}
        interfered = self._passes_interfered / self._passes
        return {"causes": causes, "weak_links_db": weak_db, "passes_interfered": interfered}

    def _ageing(self, weights: FloatArray) -> Shares:
        """Motion moves a gain's size as much as its phase, and an oscillator only its phase."""
        if not self._plan.tracked:
            return {"short-pilots": 1.0}
        gain, met = (np.array([getattr(s, key) for s in self.samples]) for key in ("gain", "met"))
        real = self._plan.scheme.values_per_symbol == 1
        # The share of a gain's error that counts, and that of it which is in the size.
        counts, in_size = (0.5, 1.0) if real else (1.0, 0.5)
        power = (weights**2).mean(axis=(0, 2))
        doubt = np.mean([each.doubt[real] for each in self.samples], axis=0)
        missed, size_missed = (
            (np.mean(np.abs(surprise) ** 2, axis=(0, 2)) + doubt) @ power
            for surprise in (
                (met.real if real else met) - gain,
                (np.abs(met) - gain) / in_size**0.5,
            )
        )
        pilots = min(counts * 2 * _mean(self.samples, "pilot_var") @ power, missed)
        # A forecast that gave up on the phase misses the size too, though the size stood still.
        size_moved = counts * _POWER_OVER_SIZE_CHANGE * _mean(self.samples, "size_change") @ power
        times = np.array([each.pilots_samples for each in self.samples])
        leads = np.ptp(times) / max(np.diff(times).mean(), 1)
        by_chance = math.exp(_CHANCE / math.sqrt(power.size * max(leads, 1)))
        motion = max(min(by_chance * min(size_missed, size_moved), missed) - pilots, 0)
        sizes = np.array([pilots, motion, missed - pilots - motion])
        return dict(zip(("short-pilots", "motion", "wander"), _shares(sizes), strict=True))

    def _spill(self, weights: FloatArray, usual: ErrorSplit) -> tuple[Shares, Shares]:
        """The causes of the timing part, and of the distortion."""
        if not self._plan.ofdm:
            return {"intersymbol": 1.0}, NO_SIGNS["distortion"]
        power = (weights**2).mean(axis=(0, 2))
        echo = _mean(self.samples, "intersymbol") @ power / power.size**2
        timing = {"late-echo" if echo > usual.timing / 2 else "timing": 1.0}
        if echo > _ECHO_OVER_SPILL * usual.distortion or not self._plan.converters:
            return timing, {"late-echo": 1.0}
        excess_var = _mean(self.samples, "residual_var") - _mean(self.samples, "noise_var")
        uneven = _mean(self.samples, "unevenness") * power.size > _UNEVEN_VAR * excess_var**2
        return timing, {"compression" if uneven else "rounding": 1.0}


def _sample(sent: Pass, plan: Plan) -> Sample:
    frame, forecast, found, own = sent.frame, sent.forecast, sent.found, sent.reception.own
    planned, met = (
        by_policy(gains, frame.payload.spans)[0][:, ::_CARRIER_STEP]
        for gains in (frame.met(forecast), frame.met(found)[::2])
    )
    residual = frame.waveform.data_residual(frame.layout, sent.reception.symbols)
    unevenness = 0.0
    if residual is not None and residual.power.size > 1:
        unevenness = residual.power.var(ddof=1) - np.mean(residual.power**2) / (
            residual.symbols + 1
        )
    size_change, pilots_samples = np.zeros(plan.devices), (float(frame.start_samples),) * 2
    if own is not None and (before := sent.sounded_by) is not None:
        size_change = np.mean((np.abs(own.gain) - np.abs(before.gain)) ** 2, axis=1) - own.error_var
        pilots_samples = before.time_samples, own.time_samples
    return Sample(
        np.abs(planned),
        met * np.exp(-1j * np.angle(planned)),
        (forecast.error_var[0], forecast.real_error_var[0]),
        (found.error_var[0], found.real_error_var[0]),
        forecast.error_var[0] if own is None else own.error_var / own.gain.shape[1],
        size_change,
        pilots_samples,
        np.zeros(plan.devices) if own is None else own.intersymbol,
        {n: np.sqrt(d.power / d.eta)[:, ::_CARRIER_STEP] for n, d in sent.decisions.items()},
        found.noise_var,
        plan.nodes[FC].radio.kind.rounding_var / frame.scale.receive**2,
        sent.reception.residual_var,
        unevenness,
    )


def _weak_links(
    samples: list[Sample], weights: FloatArray, budget: FloatArray
) -> tuple[dict[str, float | None], float]:
    """How far each weak device, from 1, is below the strongest, and their share of the misses."""
    gain = np.array([each.gain for each in samples])
    met = np.array([np.abs(each.met) ** 2 for each in samples])
    heard = met.mean(axis=(0, 2)) > _mean(samples, "doubt")[0]
    strength = met.mean(axis=(0, 2)) * budget * heard
    with np.errstate(divide="ignore", invalid="ignore"):
        below_db = 10 * np.log10(strength.max() / strength)
    shortfall = _shares(np.mean(np.maximum(1 - weights * gain, 0) ** 2, axis=(0, 2)))
    weak = np.flatnonzero((below_db > _WEAK_DB) & (shortfall > _WEAK_SHARE * shortfall.max()))
    named = {str(k + 1): float(below_db[k]) if np.isfinite(below_db[k]) else None for k in weak}
    return named, float(shortfall[weak].sum())


def _mean(samples: list[Sample], key: str) -> Any:
    return np.mean([getattr(each, key) for each in samples], axis=0)


def _shares(sizes: FloatArray) -> FloatArray:
    return sizes / max(sizes.sum(), 1e-300)
