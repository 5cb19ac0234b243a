"""What the policies that learn the channel's distribution have in common."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..power.arguments import peak_limits, per_device
from .account import EnergyAccount
from .base import Decision, Policy, PolicySetup
from .history import GainHistory
from .motion import Motion

_SOUNDINGS_TO_SEE_MOTION = 16
_WARMUP_SOUNDINGS = 256  # if it moves. They give a Rayleigh link's mean gain to within 6%
_REFIT_SLOTS = 16  # a refit costs far more than a decision
_LEAST_MEAN_SQUARE = 0.05  # as `LEAST_LOUDNESS`, by which a quiet device's budget was raised
_NOTABLE_BUDGET_CHANGE = 0.1  # the refits follow a smaller one
_SHORT_HISTORY = 64  # up to here, each doubling of the history gets a new design
_CARRIER_STEP = 27  # visits every carrier, and neighbours seldom


def are_one_state(gains: FloatArray) -> bool:
    """Whether the states [N, K] are all the same, but for rounding."""
    return bool((np.ptp(gains, axis=0) <= 1e-5 * gains.max(axis=0)).all())


class Learning(Policy):
    """Keeps a history and an energy account, and refits itself to them every few slots.

    It is not told whether the channel moves. Until it does, the carriers are its only states.
    """

    needs_distribution = True

    def __init__(self, setup: PolicySetup) -> None:
        devices = len(setup.budget)
        self._motion = Motion()
        self._history = GainHistory(devices)
        self._account = EnergyAccount(devices)
        self._noise_var = 0.0
        self._error_var: FloatArray = np.zeros(devices)
        self._primed = self._slots = 0
        self._fitted_budget = setup.budget
        super().__init__(setup)

    def adopt(self, setup: PolicySetup) -> None:
        super().adopt(setup)
        if not np.allclose(setup.budget, self._fitted_budget, rtol=_NOTABLE_BUDGET_CHANGE, atol=0):
            self._fitted_budget = setup.budget
            self._fit()

    def _derive(self) -> None:
        setup, devices = self.setup, len(self.setup.budget)
        self._peak = peak_limits(setup.peak_power, devices)
        self._mean_square = np.ones(devices)
        if setup.second_moments is not None:
            self._mean_square = np.maximum(np.diag(setup.second_moments), _LEAST_MEAN_SQUARE)
        # The budget bounds p, and the account is in energy: p times the values' mean square.
        self._account.set_budget(per_device(setup.budget, devices, "budget") * self._mean_square)

    @property
    def soundings_wanted(self) -> int:
        wanted = _WARMUP_SOUNDINGS if self._motion.moves else _SOUNDINGS_TO_SEE_MOTION
        return max(wanted - self._primed, 0)

    def prime(self, gains: FloatArray, noise_var: float, error_var: FloatArray) -> None:
        self._noise_var, self._error_var = noise_var, error_var
        self._primed += len(gains)
        for gain in gains:
            self._observe(gain)
        if not self.soundings_wanted:
            self._fit()

    def expect(self, slots: int) -> None:
        self._account.expect(slots)

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        self._error_var = error_var
        decision = self._decide(gain, noise_var, self._account.open_slot())
        self._account.promise(decision.power.mean(axis=1) * self._mean_square)
        return decision

    def learn(self, gain: FloatArray, noise_var: float, power: FloatArray) -> None:
        added = self._observe(gain)
        self._account.record(gain.sum(axis=1) > 0, power)
        self._noise_var += (noise_var - self._noise_var) / _REFIT_SLOTS
        self._slots += 1
        size = self._history.size if added else 0
        if size <= _SHORT_HISTORY and size.bit_count() == 1:
            self._fit()
        elif self._slots % _REFIT_SLOTS == 0:
            self._refit(changed=self._history.follow_changes())

    @property
    def _one_state(self) -> bool:
        return not self._motion.moves and self._motion.mean.shape[1] == 1

    @property
    def _heard(self) -> BoolArray:
        return self._history.heard if self._motion.moves else self._motion.mean.sum(axis=1) > 0

    def _states(self, count: int) -> FloatArray:
        """|h|² [N, K] as the slots to come should meet it."""
        if self._motion.moves:
            return self._history.draw_squared(count)
        return self._motion.mean.T**2

    def _observe(self, gain: FloatArray) -> bool:
        """The history takes one carrier of each sounding that is news. True if this one was."""
        # If this sounding is the first to move, the state that held until now goes in before it.
        still = self._motion.mean.copy() if self._motion.seen and not self._motion.moves else None
        if not self._motion.take(gain, self._error_var):
            return False
        for state in (gain,) if still is None else (still, gain):
            carrier = self._history.size * _CARRIER_STEP % state.shape[1]
            self._history.add(state[:, carrier])
        return True

    @abstractmethod
    def _decide(self, gain: FloatArray, noise_var: float, headroom: FloatArray) -> Decision:
        """`headroom` [K] is the most that the slot may spend, in budgets."""

    @abstractmethod
    def _fit(self) -> None:
        """Make a design from nothing but the states."""

    @abstractmethod
    def _refit(self, changed: BoolArray) -> None:
        """Move the design towards the history; `changed` [K] marks links whose level has moved."""
