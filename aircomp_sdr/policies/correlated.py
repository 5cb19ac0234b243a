"""The policy that minimises the exact MSE of correlated data."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from ..power.arguments import slot_limits
from ..power.correlated import CorrelatedSolver
from .base import Decision, Denoising, Policy, Rule, Signalling, by_carrier


class Correlated(Policy):
    """Solves each slot for `setup.second_moments`, within the budget."""

    denoising = Denoising.CORRECTED

    def _derive(self) -> None:
        setup, devices = self.setup, len(self.setup.budget)
        self._solver = CorrelatedSolver(
            np.eye(devices) if setup.second_moments is None else setup.second_moments,
            slot_limits(setup.budget, setup.peak_power, devices),
        )

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        return self.reference(gain.T, noise_var)(gain)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        return by_carrier(lambda gain: self._solver.solve(gain, noise_var))

    def signalling(self) -> Signalling:
        # A device's power depends on the others' channels, so the FC sends each its own.
        # It must also be told the second moments, a symmetric matrix.
        devices = len(self.setup.budget)
        moments = devices * (devices + 1) // 2
        return Signalling(uplink_per_slot=devices, downlink_per_slot=devices, once=moments)
