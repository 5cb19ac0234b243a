"""Passes that correct: a later one sends only what those before it got wrong."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..modem.combining import Arrivals, Combiner
from ..power.arguments import slot_limits
from ..power.weighted import weighted_optimum
from ..tracking.link_state import LinkState
from .base import Decision, Policy

# The shares α that `correct` tries, besides the one that a plain repeat would keep.
_KEPT = 0.0, 0.8, 0.9, 0.95, 1.0


class Scheme(NamedTuple):
    """How values cross the air, whatever the policy."""

    values_per_symbol: int = 2
    corrects: bool = True  # otherwise later passes repeat the policy
    unbiased: bool = False

    def combiner(self, policy: Policy) -> Combiner:
        return Combiner(self.values_per_symbol == 1, policy.takes_turns)

    def repeats(self, policy: Policy) -> bool:
        """Devices that take turns have nothing to align, so their best next pass is the same."""
        return policy.takes_turns or not self.corrects

    def noise_var(self, noise_var: float) -> float:
        """What a policy sees: one value has all of a symbol's power, against half of its noise."""
        return noise_var * self.values_per_symbol / 2

    def error_var(self, links: LinkState) -> FloatArray:
        return links.real_error_var if self.values_per_symbol == 1 else links.error_var


class Outcome(NamedTuple):
    """What some passes make of the values, on each carrier."""

    miss: np.ndarray  # [K, carriers]: each value's factor in the estimate of the sum, less 1
    noise: FloatArray  # [carriers]: the noise's variance in it


def correct(
    policy: Policy,
    scheme: Scheme,
    before: Arrivals,
    gain: FloatArray,
    noise_var: float,
    error_var: FloatArray,
) -> tuple[Decision, ComplexArray]:
    """The next pass's powers, and the phases [K, carriers] that the devices are to arrive with.

    The estimate so far is kept at a share α, and this pass is to deliver the rest. Keeping all
    of it leaves the least to age, and keeping less averages its noise down. Each carrier takes
    the α with the least expected error.
    """
    combiner, passes = scheme.combiner(policy), len(before.mean)
    gains = combiner.best_gains(before)
    done = combiner.delivered(gains, before.mean)
    spoilt = combiner.noise(gains, before.noise_var) + combiner.doubt(gains, before).sum(axis=0)
    kept = np.array([passes / (passes + 1), *_KEPT])
    missing = 1 - kept[:, None, None] * done.T
    limit = slot_limits(policy.setup.budget, policy.setup.peak_power, len(gain))
    power, eta, error = weighted_optimum(gain.T, np.abs(missing), limit, noise_var, error_var)
    total_error = error + kept[:, None] ** 2 * spoilt  # [shares, carriers]
    best = total_error.argmin(axis=0), np.arange(gain.shape[1])
    return Decision(power[best].T, eta[best]), np.exp(1j * np.angle(missing[best].T))


class Crossing(NamedTuple):
    """The links of one pass."""

    gain: FloatArray  # |h| as forecast, [K, carriers]
    error_var: FloatArray  # [K], as the policy is told it
    met: ComplexArray  # h as it was, with the forecast's phase taken out

    @classmethod
    def known(cls, gain: FloatArray) -> Crossing:
        return cls(gain, np.zeros(len(gain)), gain + 0j)


def rehearse(
    policy: Policy,
    rule: Callable[[FloatArray], Decision],
    scheme: Scheme,
    crossings: Sequence[Crossing],
    noise_var: float,
    combines: bool = False,
) -> Outcome:
    """Work out what these passes give, if the fusion centre learns exactly how each arrived.

    `rule` is the policy's own decision. One pass keeps its η, unless the fusion centre `combines`.
    """
    combiner, noise_vars = scheme.combiner(policy), np.full(len(crossings), noise_var)
    first = rule(crossings[0].gain)
    arrivals = (np.sqrt(first.power) * crossings[0].met)[None]
    for gain, error_var, met in crossings[1:]:
        if scheme.repeats(policy):
            arrival = np.sqrt(rule(gain).power) * met
        else:
            before = Arrivals.known(arrivals, noise_vars[: len(arrivals)])
            later, phase = correct(
                policy, scheme, before, gain, scheme.noise_var(noise_var), error_var
            )
            arrival = np.sqrt(later.power) * phase * met
        arrivals = np.concatenate([arrivals, arrival[None]])
    if combines or len(crossings) > 1:
        gains = combiner.best_gains(Arrivals.known(arrivals, noise_vars))
    else:
        gains = np.atleast_2d(first.eta)[None] ** -0.5 + 0j
    if scheme.unbiased:
        gains = combiner.unbiased(gains, arrivals, np.ones(arrivals.shape[1], bool))
    return Outcome(combiner.delivered(gains, arrivals) - 1, combiner.noise(gains, noise_vars))
