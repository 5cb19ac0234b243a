"""The baseline with no computation in the air: the devices send one after another."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..power.arguments import slot_limits
from ..power.solution import Solution
from .base import Decision, Policy, Rule, Signalling


class Turns(Policy):
    """Each sends at its budget, and the fusion centre averages its best estimate of each.

    A value costs a device the same energy as under `full-power`, and the air K times the time.
    """

    takes_turns = True

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        limit = slot_limits(self.setup.budget, self.setup.peak_power, len(gain))
        power = limit[:, None] * (gain > 0)
        received = power * gain**2
        eta = np.full(gain.shape, np.inf)
        np.divide((noise_var + received) ** 2, received, out=eta, where=received > 0)
        return Decision(power, eta)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        return lambda gain: self.decide(gain, noise_var, np.zeros(len(gain)))

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        raise InputError("turns has no powers to solve for; `aircomp run` and `sweep` take it")

    def signalling(self) -> Signalling:
        return Signalling(uplink_per_slot=0, downlink_per_slot=0, once=0)
