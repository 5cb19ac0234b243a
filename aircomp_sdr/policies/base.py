"""What the slot loop asks of a power-control policy.

Gains are magnitudes |h|, shape [K] for a slot or [N, K] for many. Noise is CN(0, noise_var).
A policy is given estimates only; `Policy.reference` alone gets true channels, for scoring.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..power.mse import scored
from ..power.solution import Solution


@dataclass(frozen=True)
class PolicySetup:
    """What is fixed for a whole run."""

    budget: FloatArray  # [K], average power
    peak_power: FloatArray | None = None  # [K], the most that any one slot may use
    fading: bool = True  # False where one channel state is held
    second_moments: FloatArray | None = None  # [K, K], Re E[s s^H]; None is the identity
    inversion_threshold: float = 0.1  # ξ: `inversion` silences a device with |h|² below it
    slots: int | None = None  # the run's length, if known: energy can then be planned to its end


class Decision(NamedTuple):
    """One slot's powers [K] and denoising factor; η = inf outputs the prior mean."""

    power: FloatArray
    eta: float


class Signalling(NamedTuple):
    """Real numbers that a deployment of the policy must exchange, phase references apart."""

    uplink_per_slot: int
    downlink_per_slot: int
    once: int


Rule = Callable[[FloatArray], Decision]


def as_rule(solve: Callable[[FloatArray], Solution]) -> Rule:
    """A solver of one state, as a rule."""

    def rule(gain: FloatArray) -> Decision:
        solution = solve(gain)
        return Decision(solution.power, solution.eta)

    return rule


class Policy(ABC):
    """Decides each slot's powers, and may learn from the slots before it."""

    warmup_soundings: int = 0  # how many soundings `prime` wants before the first slot
    needs_distribution: bool = False  # whether `reference` depends on the run's other states
    exceeds_budget_in_a_slot: bool = False  # whether the DAC needs headroom above the budget

    def __init__(self, setup: PolicySetup) -> None:
        self.setup = setup

    def budgeted(self) -> BoolArray:
        """Which devices' average budgets [K] the policy promises to keep."""
        return np.ones(len(self.setup.budget), dtype=bool)

    def prime(self, gains: FloatArray, noise_var: float) -> None:  # noqa: B027
        """Start from the estimated gains [warmup_soundings, K]."""

    @abstractmethod
    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        """Choose powers for estimated gains [K] whose error variances are `error_var` [K].

        This is on the path from pilots to commands, so slow work belongs in `learn`.
        """

    def learn(self, gain: FloatArray, noise_var: float, power: FloatArray) -> None:  # noqa: B027
        """Take in a slot after its commands have left; `power` [K] is what was really spent."""

    @abstractmethod
    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        """This policy with perfect knowledge of the true states [N, K]; it changes no state here.

        Unless `needs_distribution` is set, the rule holds for any state and `gains` may be empty.
        """

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        """`reference` on all its states [N, K] at once, for theory.

        Where the gains stand for estimates, `error_var` is their error variance.
        """
        rule = self.reference(gains, noise_var)
        powers, etas = zip(*map(rule, gains), strict=True)
        return scored(gains, np.array(powers), np.array(etas), noise_var)

    @abstractmethod
    def signalling(self) -> Signalling:
        """What the policy costs in feedback."""
