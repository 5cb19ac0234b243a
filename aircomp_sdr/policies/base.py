"""What the slot loop asks of a power-control policy.

Gains are magnitudes |h|. A slot's are [K, carriers], and each carrier is one of the paper's
channel states; many states together are [N, K]. Noise is CN(0, noise_var).
A policy is given estimates only; `Policy.reference` alone gets true channels, for scoring.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..power.mse import scored
from ..power.solution import Solution


@dataclass(frozen=True)
class PolicySetup:
    """What is fixed for a whole set of values."""

    budget: FloatArray  # [K], average power
    peak_power: FloatArray | None = None  # [K], the most that any one slot may use
    second_moments: FloatArray | None = None  # [K, K], Re E[s s^H]; None is the identity
    inversion_threshold: float = 0.1  # ξ: `inversion` silences a device with |h|² below it
    parameters: Mapping[str, Any] = field(default_factory=dict)  # for users' own policies


class Decision(NamedTuple):
    """One slot's powers and denoising factors; η = inf outputs the expected mean."""

    power: FloatArray  # [K, carriers]
    eta: FloatArray  # [carriers]; where the devices take turns, [K, carriers]


class Denoising(Enum):
    """What combining afterwards may do to a policy's η."""

    BEST = auto()  # replace it by the best for the links as they were found
    CORRECTED = auto()  # only correct it by how far they differed from the forecast
    FIXED = auto()  # nothing


class Signalling(NamedTuple):
    """Real numbers that a deployment of the policy must exchange, phase references apart."""

    uplink_per_slot: int
    downlink_per_slot: int
    once: int


Rule = Callable[[FloatArray], Decision]


def as_rule(solve: Callable[[FloatArray], Solution]) -> Rule:
    """A solver of states [N, K], as a rule."""

    def rule(gain: FloatArray) -> Decision:
        solution = solve(gain.T)
        return Decision(solution.power.T, np.asarray(solution.eta))

    return rule


def by_carrier(solve: Callable[[FloatArray], tuple[FloatArray, float]]) -> Rule:
    """A solver of one state [K], as a rule."""

    def rule(gain: FloatArray) -> Decision:
        powers, etas = zip(*map(solve, gain.T), strict=True)
        return Decision(np.array(powers).T, np.array(etas))

    return rule


class Policy(ABC):
    """Decides each slot's powers, and may learn from the slots before it."""

    needs_distribution: bool = False  # whether `reference` depends on the run's other states
    exceeds_budget_in_a_slot: bool = False  # whether the DAC needs headroom above the budget
    keeps_state: bool = False  # whether `reference` may answer one state differently in time
    takes_turns: bool = False  # whether the devices send one after another
    denoising = Denoising.BEST
    parameters: Set[str] = frozenset()  # the names that it takes from `PolicySetup.parameters`

    def __init__(self, setup: PolicySetup) -> None:
        self.setup = setup
        self._derive()

    def adopt(self, setup: PolicySetup) -> None:
        """Other values are to be sent, under other limits. What was learned is kept."""
        self.setup = setup
        self._derive()

    def _derive(self) -> None:  # noqa: B027
        """Work out all that follows from `setup` alone."""

    @property
    def spans(self) -> int:
        """How many times the length of its values it takes on the air."""
        return len(self.setup.budget) if self.takes_turns else 1

    def budgeted(self) -> BoolArray:
        """Which devices' average budgets [K] the policy promises to keep."""
        return np.ones(len(self.setup.budget), dtype=bool)

    @property
    def soundings_wanted(self) -> int:
        """How many more soundings `prime` should get before the first slot."""
        return 0

    def prime(self, gains: FloatArray, noise_var: float, error_var: FloatArray) -> None:  # noqa: B027
        """Learn from the estimated gains [N, K, carriers], whose error variances are [K]."""

    def expect(self, slots: int) -> None:  # noqa: B027
        """The run's length is known, so energy can be planned to its end."""

    @abstractmethod
    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        """Choose powers for estimated gains whose error variances are `error_var` [K].

        This is on the path from pilots to commands, so slow work belongs in `learn`.
        """

    def decide_in(
        self, slot: int, h: ComplexArray, noise_var: float, error_var: FloatArray
    ) -> Decision:
        """`decide`, for a caller that knows the slot's number and the complex gains."""
        return self.decide(np.abs(h), noise_var, error_var)

    def learn(self, gain: FloatArray, noise_var: float, power: FloatArray) -> None:  # noqa: B027
        """Take in a slot after its commands have left; `power` [K] is what was really spent."""

    @abstractmethod
    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        """This policy with perfect knowledge of the true states [N, K]; it changes no state here.

        Unless `needs_distribution` is set, the rule holds for any state and `gains` may be empty.
        """

    def reference_in(self, slot: int, h: ComplexArray, rule: Rule) -> Rule:
        """The rule from `reference`, for a slot whose true complex gains are `h`."""
        return rule

    def plan_slots(self, h: ComplexArray, noise_var: float, error_var: float) -> Solution:
        """`plan`, for a caller that has the complex gains as [slots, carriers, K]."""
        return self.plan(np.abs(h).reshape(-1, h.shape[-1]), noise_var, error_var)

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        """`reference` on all its states [N, K] at once, for theory.

        Where the gains stand for estimates, `error_var` is their error variance.
        """
        power, eta = self.reference(gains, noise_var)(gains.T)
        return scored(gains, power.T, eta, noise_var)

    @abstractmethod
    def signalling(self) -> Signalling:
        """What the policy costs in feedback."""
