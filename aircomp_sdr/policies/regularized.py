"""Theorems 2 and 4 in the loop, with multipliers learned from the soundings."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..power.dual import DualProblem
from ..power.fading import relative_cap, solve_fading
from ..power.regularized import SNR_FLOOR, respond
from ..power.solution import Solution
from ..power.static import solve_static
from .account import symbol_budget
from .base import Decision, PolicySetup, Rule, Signalling, as_rule
from .learning import Learning

_FIT_STATES = 4096
_REFIT_STATES = 768
_STEP = 0.25  # of a Newton step, which averages out the noise of each draw
_LEAST_MU = 1e-4  # of the largest, so that a slack device can soon be held back again
_HEADROOM_SHARE = 0.6  # the most that one fade may take, so that some is left for the next
_HIGHEST_SNR = 1e12
_DEFAULT_PEAK_RATIO = 16.0


class Regularized(Learning):
    """Regularized channel inversion, which on a held channel is Theorem 1."""

    def __init__(self, setup: PolicySetup) -> None:
        super().__init__(setup)
        self.exceeds_budget_in_a_slot = setup.fading or not self.budgeted().all()
        self.needs_distribution = setup.fading
        own = symbol_budget(setup) if setup.fading else setup.budget
        self._peak = self._peak_power()
        self._budget = np.where(self.budgeted(), own, np.inf)
        self._unit = np.minimum(self._budget, self._peak)
        self._cap = relative_cap(self._peak, self._unit)
        self._limited = (self._budget < self._peak) & (self._unit > 0)
        self._mu = self._limited / len(self._unit)

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        if not self.setup.fading:
            return self._static(gain, noise_var)
        headroom = self._account.open_slot()
        headroom = np.maximum(np.minimum(headroom, 1), _HEADROOM_SHARE * headroom)
        received = self._unit * gain * gain
        if not received.any():
            return Decision(np.zeros(len(gain)), math.inf)
        noise_var = max(noise_var, float(received.max()) / _HIGHEST_SNR)
        # What the account cannot pay for is a peak cap, so the other devices adapt to it.
        cap = np.where(self._limited, np.minimum(self._cap, headroom), self._cap)
        response = respond(np.maximum(received / noise_var, SNR_FLOOR)[:, None], self._mu, cap)
        gamma = float(response.gamma[0])
        power = np.minimum(response.power[:, 0] * self._unit, self._peak) * (received > 0)
        return Decision(power, noise_var / gamma if gamma > 0 else math.inf)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        if not self.setup.fading:
            return lambda gain: self._static(gain, noise_var)
        return as_rule(solve_fading(gains, self._budget, noise_var, peak_power=self._peak).apply)

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        if not self.setup.fading:
            return solve_static(gains, self._unit, noise_var)
        return solve_fading(gains, self._budget, noise_var, peak_power=self._peak)

    def signalling(self) -> Signalling:
        # The FC collects every gain and broadcasts η; each device is also told its multiplier.
        devices = len(self._unit)
        once = int(self._limited.sum()) if self.setup.fading else 0
        return Signalling(uplink_per_slot=devices, downlink_per_slot=1, once=once)

    def _peak_power(self) -> FloatArray:
        return self._peak

    def _static(self, gain: FloatArray, noise_var: float) -> Decision:
        solution = solve_static(gain, self._unit, noise_var)
        return Decision(solution.power, solution.eta)

    def _fit(self) -> None:
        problem = self._problem(_FIT_STATES, np.ones(len(self._mu)))
        if problem is not None:
            mu = problem.maximise(problem.first_guess(), tolerance=1e-2, max_steps=30).mu
            self._set_mu(np.where(self._history.heard, mu, mu.max()))

    def _refit(self, changed: BoolArray) -> None:
        largest = np.minimum(self._cap, 1 / (4 * np.maximum(self._mu, 1e-12)))
        problem = self._problem(_REFIT_STATES, self._account.target(largest))
        if problem is not None:
            step = np.clip(problem.newton_step(problem.evaluate(self._mu)), -1, 3)
            self._set_mu(self._mu * (1 + step * (0.7 if changed.any() else _STEP)))

    def _problem(self, states: int, target: FloatArray) -> DualProblem | None:
        """The dual problem on states drawn from the history, if there is anything to learn."""
        limited = self._limited & self._history.heard
        if not (self.setup.fading and limited.any()):
            return None
        received = self._history.draw_squared(states) * self._unit
        noise_var = max(self._noise_var, float(received.max()) / _HIGHEST_SNR)
        return DualProblem(received / noise_var, self._cap, limited, target)

    def _set_mu(self, mu: FloatArray) -> None:
        self._mu = np.maximum(mu, max(_LEAST_MU * mu.max(), 1e-14)) * self._limited


class WaterFilling(Regularized):
    """Device 1 alone has a budget. The others have only a peak cap, by default 16 times theirs."""

    def budgeted(self) -> BoolArray:
        return np.arange(len(self.setup.budget)) == 0

    def _peak_power(self) -> FloatArray:
        unbounded = np.isinf(self._peak) & ~self.budgeted()
        return np.where(unbounded, _DEFAULT_PEAK_RATIO * self.setup.budget, self._peak)
