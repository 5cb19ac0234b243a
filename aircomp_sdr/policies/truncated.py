"""The low-complexity design in the loop: one broadcast η, and thresholds that devices learn."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..power.truncated import TruncatedSolution, best_eta, eta_ceilings, solve_truncated
from .base import Decision, Denoising, PolicySetup, Rule, Signalling, as_rule
from .learning import Learning

_DESIGN_VALUES = 200_000  # drawn to choose η, over all the devices
_REFIT_STATES = 1024  # few enough for a refit between two slots
_STEP = 0.1  # the weight of each new draw, which averages out their noise
_SURE_STEP = 0.7  # for a link that has moved, and must be followed
_ETA_DOUBT = np.linspace(0.97, 1.06, 7)  # too high an η costs far more than too low a one
# What inverting a state costs is sorted into levels, from half a budget to 2,048 budgets.
_LEVELS_PER_OCTAVE = 4
_LEVELS = 12 * _LEVELS_PER_OCTAVE
_LEVEL_SPENDS = 2 ** (np.arange(_LEVELS) / _LEVELS_PER_OCTAVE - 1)
# η is reviewed each time that the run has doubled, since only then is much more known.
_FIRST_REVIEW_SLOTS, _LONGEST_REVIEW_SLOTS = 512, 8192
_SETTLING_SLOTS = 128  # after a link has moved, before η is reviewed
_WORTH_A_BROADCAST = 1.15  # the ratio of the present MSE to the best
_HELD_MARGIN = 1.25  # on a held channel the weakest sender is exactly on its threshold


class Truncated(Learning):
    """A device inverts its channel if that is above its threshold and its account can pay."""

    exceeds_budget_in_a_slot = True
    denoising = Denoising.FIXED

    def __init__(self, setup: PolicySetup) -> None:
        super().__init__(setup)
        self._eta = math.inf
        # The threshold ξ, held as the most that a slot may cost: η/(ξ·P̄).
        self._largest_spend: FloatArray = np.ones(len(self._budget))
        self._costs = np.zeros((len(self._budget), _LEVELS))
        self._broadcasts = 0
        self._review_at = _FIRST_REVIEW_SLOTS

    def _derive(self) -> None:
        super()._derive()
        self._budget = np.asarray(self.setup.budget, dtype=float)

    def _decide(self, gain: FloatArray, noise_var: float, headroom: FloatArray) -> Decision:
        eta = np.full(gain.shape[1], self._eta)
        if math.isinf(self._eta):
            return Decision(np.zeros(gain.shape), eta)
        squared = gain * gain
        sends = squared * (self._largest_spend * self._budget)[:, None] >= self._eta
        power = np.divide(self._eta, squared, out=np.zeros(gain.shape), where=sends)
        affordable = headroom * self._budget
        # One carrier may take more, as long as the slot as a whole can be paid for.
        too_dear = power.mean(axis=1) > affordable
        limit = np.minimum(self._peak, np.where(too_dear, affordable, np.inf))
        if not self._motion.moves:
            return Decision(np.minimum(power, limit[:, None]), eta)
        return Decision(power * (power <= limit[:, None]), eta)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        return as_rule(self.plan(gains, noise_var).apply)

    def plan(
        self, gains: FloatArray, noise_var: float, error_var: float = 0.0
    ) -> TruncatedSolution:
        return solve_truncated(gains, self._budget, noise_var, peak_power=self._peak)

    def signalling(self) -> Signalling:
        return Signalling(uplink_per_slot=0, downlink_per_slot=0, once=max(self._broadcasts, 1))

    def _fit(self) -> None:
        self._review_eta()

    def _refit(self, changed: BoolArray) -> None:
        if changed.any() or math.isinf(self._eta):
            self._review_at = min(self._review_at, self._slots + _SETTLING_SLOTS)
        if self._slots >= self._review_at:
            self._review_at = self._slots + min(self._slots, _LONGEST_REVIEW_SLOTS)
            self._review_eta()
        if self._eta < math.inf:
            weight = np.where(changed, _SURE_STEP, _STEP)
            self._set_limits(self._states(_REFIT_STATES), weight[:, None])

    def _review_eta(self) -> None:
        """Broadcast a new η if there is none yet, or if the present one has become poor."""
        states = self._states(max(_REFIT_STATES, _DESIGN_VALUES // len(self._budget)))
        _, ceilings = eta_ceilings(states, self._budget, self._peak)
        best = best_eta(ceilings, self._noise_var)
        ordered = np.sort(ceilings, axis=None)
        doubt = _ETA_DOUBT if self._motion.moves else np.ones(1)

        def risk(eta: FloatArray) -> FloatArray:
            """The error, if the power that η takes is only known to within `doubt`."""
            dropped = np.searchsorted(ordered, eta[:, None] * doubt).mean(axis=1)
            return dropped / len(states) + self._noise_var / eta

        candidates = best * np.linspace(1, 0.7, 31)
        risks = risk(candidates)
        present_risk = risk(np.array([self._eta]))[0] if self._broadcasts else math.inf
        if not self._broadcasts or present_risk > _WORTH_A_BROADCAST * risks.min():
            self._eta = float(candidates[risks.argmin()])
            self._broadcasts += 1
            if best < math.inf:
                self._set_limits(states, 1.0)

    def _set_limits(self, states: FloatArray, weight: FloatArray | float) -> None:
        """Each device's threshold, from its own column of `states` and its own account alone."""
        if not self._motion.moves:
            largest = _largest_affordable(self._eta, states, self._budget)
            self._largest_spend = _HELD_MARGIN * largest
            return
        with np.errstate(divide="ignore"):
            spends = self._eta / (states * self._budget)
        self._costs += (_cost_by_level(spends) - self._costs) * weight
        target = self._account.target(_LEVEL_SPENDS[:, None]).T
        # The levels, and the part of a level, that fit in the target when taken cheapest first.
        room = target - (self._costs.cumsum(axis=1) - self._costs)
        levels = (room / np.maximum(self._costs, 1e-12)).clip(0, 1).sum(axis=1)
        self._largest_spend = 2 ** (levels / _LEVELS_PER_OCTAVE - 1)


def _largest_affordable(eta: float, states: FloatArray, budget: FloatArray) -> FloatArray:
    """The dearest of the known states [N, K] that a device can pay for along with all cheaper."""
    with np.errstate(divide="ignore"):
        spends = np.sort(eta / (states * budget), axis=0)
    affordable = spends.cumsum(axis=0) <= 1.01 * len(states)
    largest = spends.max(axis=0, where=affordable, initial=1.0)
    if len(states) == 1:
        return largest
    # The margin must not let the next dearer state in.
    following = spends.min(axis=0, where=~affordable, initial=np.inf)
    return np.minimum(largest, np.sqrt(largest * following) / _HELD_MARGIN)


def _cost_by_level(spends: FloatArray) -> FloatArray:
    """The mean of `spends` [N, K] split by size as [K, levels], from half a budget upwards."""
    count, devices = spends.shape
    level = ((np.log2(spends) + 1) * _LEVELS_PER_OCTAVE).clip(0, _LEVELS).astype(np.intp)
    bins = level + (_LEVELS + 1) * np.arange(devices)
    totals = np.bincount(bins.ravel(), spends.ravel(), devices * (_LEVELS + 1))
    return totals.reshape(devices, -1)[:, :_LEVELS] / count
