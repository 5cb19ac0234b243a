"""Uniform power control, with η learned from the soundings."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..power.baselines import solve_uniform, uniform_eta
from ..power.solution import Solution
from .base import Decision, Denoising, PolicySetup, Rule, Signalling
from .learning import Learning


class Uniform(Learning):
    """The whole budget in every slot, and η = min E[P̄|h|²]."""

    denoising = Denoising.FIXED

    def __init__(self, setup: PolicySetup) -> None:
        super().__init__(setup)
        self._eta = math.inf

    def _derive(self) -> None:
        super()._derive()
        self._power = np.minimum(self.setup.budget, self._peak)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        eta = uniform_eta(np.square(gains).mean(axis=0), self._power)
        return lambda gain: self._with_eta(gain, eta)

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        return solve_uniform(gains, self._power, noise_var)

    def signalling(self) -> Signalling:
        return Signalling(uplink_per_slot=0, downlink_per_slot=0, once=len(self._power))

    def _decide(self, gain: FloatArray, noise_var: float, headroom: FloatArray) -> Decision:
        return self._with_eta(gain, self._eta)

    def _with_eta(self, gain: FloatArray, eta: float) -> Decision:
        return Decision(self._power[:, None] * (gain > 0), np.full(gain.shape[1], eta))

    def _fit(self) -> None:
        if self._motion.moves:
            mean_square = self._history.mean_square()
        else:
            mean_square = np.mean(self._motion.mean.T**2, axis=0)
        self._eta = uniform_eta(mean_square, self._power)

    def _refit(self, changed: BoolArray) -> None:
        self._fit()
