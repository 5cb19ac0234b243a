"""Policies that need nothing but the slot's own channel state."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..arrays import FloatArray
from ..power.arguments import slot_limits
from ..power.baselines import solve_full_power, solve_inversion
from ..power.imperfect_csi import solve_robust
from ..power.solution import Solution
from ..power.static import solve_checked, solve_static
from .base import Decision, Denoising, Policy, Rule, Signalling, as_rule


class Memoryless(Policy):
    """Solves each slot afresh, within the budget."""

    @abstractmethod
    def solve(self, gains: FloatArray, noise_var: float, error_var: FloatArray) -> Solution:
        """The library call behind the policy, for states [N, K]."""

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        return as_rule(lambda states: self.solve(states, noise_var, error_var))(gain)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        no_error = np.zeros(len(self.setup.budget))
        return lambda gain: self.decide(gain, noise_var, no_error)

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        return self.solve(gains, noise_var, np.full(gains.shape[-1], error_var))

    def signalling(self) -> Signalling:
        # The FC collects every gain and broadcasts η, from which each device finds its power.
        return Signalling(uplink_per_slot=len(self.setup.budget), downlink_per_slot=1, once=0)


class Threshold(Memoryless):
    """Theorem 1."""

    def _derive(self) -> None:
        budget = self.setup.budget
        self._limit = slot_limits(budget, self.setup.peak_power, len(budget))

    def solve(self, gains: FloatArray, noise_var: float, error_var: FloatArray) -> Solution:
        return solve_checked(gains, self._limit, noise_var)

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        """Off the slot path, so there is time to check the arguments."""
        return solve_static(gains, self._limit, noise_var)


class FullPower(Memoryless):
    """The whole budget in every slot, with the best η for it."""

    def solve(self, gains: FloatArray, noise_var: float, error_var: FloatArray) -> Solution:
        setup = self.setup
        return solve_full_power(gains, setup.budget, noise_var, peak_power=setup.peak_power)

    def signalling(self) -> Signalling:
        return super().signalling()._replace(downlink_per_slot=0)


class Inversion(Memoryless):
    """Channel inversion with a fixed cut-off."""

    denoising = Denoising.CORRECTED

    def solve(self, gains: FloatArray, noise_var: float, error_var: FloatArray) -> Solution:
        setup = self.setup
        return solve_inversion(
            gains,
            setup.budget,
            noise_var,
            threshold=setup.inversion_threshold,
            peak_power=setup.peak_power,
        )


class Robust(Memoryless):
    """Theorem 1 with the estimates' own error variance allowed for."""

    def solve(self, gains: FloatArray, noise_var: float, error_var: FloatArray) -> Solution:
        setup = self.setup
        return solve_robust(gains, setup.budget, noise_var, error_var, peak_power=setup.peak_power)
