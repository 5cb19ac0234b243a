"""The low-complexity design in the loop: one broadcast η, and thresholds that devices learn."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import FloatArray
from ..power.truncated import best_eta, eta_ceilings, solve_truncated, thresholds
from .account import symbol_budget
from .base import Decision, PolicySetup, Rule, Signalling
from .learning import Learning

_DESIGN_VALUES = 200_000  # drawn to choose η, over all the devices
_REFIT_STATES = 1024
_STEP = 0.15  # towards each new threshold, which averages out the noise of each draw
_FIRST_REVIEW_SLOTS = 512
_SETTLING_SLOTS = 128  # after a link has moved, before η is reviewed
_WORTH_A_BROADCAST = 1.1  # the ratio of the present MSE to the best
_HELD_MARGIN = 1.25  # on a held channel the weakest sender is exactly on its threshold


class Truncated(Learning):
    """A device inverts its channel if that is above its threshold and its account can pay."""

    exceeds_budget_in_a_slot = True

    def __init__(self, setup: PolicySetup) -> None:
        super().__init__(setup)
        if not setup.fading:
            self.warmup_soundings = 16
        self._budget = symbol_budget(setup)
        self._eta = math.inf
        self._threshold = np.zeros(len(self._budget))
        self._broadcasts = 0
        self._review_at = _FIRST_REVIEW_SLOTS

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        squared = gain * gain
        if math.isinf(self._eta):
            return Decision(np.zeros(len(gain)), math.inf)
        limit = np.minimum(self._peak, self._account.headroom() * self._budget)
        sends = (squared >= self._threshold) & (squared > 0)
        power = np.divide(self._eta, squared, out=np.zeros(len(gain)), where=sends)
        if not self.setup.fading:
            return Decision(np.minimum(power, limit), self._eta)
        return Decision(power * (power <= limit), self._eta)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        solved = solve_truncated(gains, self._budget, noise_var, peak_power=self._peak)
        eta, threshold = float(np.min(solved.eta)), solved.threshold

        def rule(gain: FloatArray) -> Decision:
            squared = np.square(gain, dtype=float)
            sends = squared >= threshold
            return Decision(np.divide(eta, squared, out=np.zeros(len(gain)), where=sends), eta)

        return rule

    def signalling(self) -> Signalling:
        return Signalling(uplink_per_slot=0, downlink_per_slot=0, once=max(self._broadcasts, 1))

    def _fit(self) -> None:
        self._review_eta()

    def _refit(self, changed: bool) -> None:
        if changed or math.isinf(self._eta):
            self._review_at = min(self._review_at, self._slots + _SETTLING_SLOTS)
        if self._slots >= self._review_at:
            self._review_at = self._slots + min(self._slots, 8192)
            self._review_eta()
        if math.isinf(self._eta):
            return
        with np.errstate(divide="ignore", invalid="ignore"):
            largest = np.nan_to_num(self._eta / self._threshold / self._budget)
        target = self._account.target(np.minimum(largest, 1e6))
        fresh = self._thresholds(self._states(_REFIT_STATES), target * self._budget)
        self._threshold += (fresh - self._threshold) * (0.7 if changed else _STEP)

    def _review_eta(self) -> None:
        """Broadcast a new η if there is none yet, or if the present one has become poor."""
        states = self._states(max(_REFIT_STATES, _DESIGN_VALUES // len(self._budget)))
        _, ceilings = eta_ceilings(states, self._budget, self._peak)
        best = best_eta(ceilings, self._noise_var)

        def error(eta: float) -> float:
            return np.count_nonzero(ceilings < eta) / len(states) + self._noise_var / eta

        if not self._broadcasts or error(self._eta) > _WORTH_A_BROADCAST * error(best):
            self._eta = best
            self._broadcasts += 1
            if best < math.inf:
                self._threshold = self._thresholds(states, self._budget)

    def _states(self, count: int) -> FloatArray:
        if self.setup.fading:
            return self._history.draw_squared(count)
        return self._history.mean_square()[None]

    def _thresholds(self, states: FloatArray, budget: FloatArray) -> FloatArray:
        """ξ [K]; each column is worked out from that device's states and budget alone."""
        steady = self._eta / np.where(budget > 0, budget, 1.0)
        if not self.setup.fading:
            return steady / _HELD_MARGIN
        squared, ceilings = eta_ceilings(states, budget, np.full(len(budget), np.inf))
        found = np.where(ceilings[:, -1] >= self._eta, 0.0, thresholds(squared, ceilings, self._eta))
        # A state that costs no more than the budget is always affordable.
        return np.minimum(found, steady)
