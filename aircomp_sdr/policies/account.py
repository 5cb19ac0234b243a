"""Each device's running energy account, which keeps an average budget over a run of any length.

Amounts are in slots' worth of the device's own budget.
"""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from .base import PolicySetup

_DOWN_AFTER_SLOTS = 8  # a device unheard for this long saves nothing until it returns
_LEAST_SYMBOL_ENERGY = 0.05
RESERVE=1.5
HORIZON=(200,1.0,2000)
SWING=0.3


def symbol_budget(setup: PolicySetup) -> FloatArray:
    """The mean p [K] that spends the budget on data whose mean |s|² need not be 1."""
    budget = np.asarray(setup.budget, dtype=float)
    if setup.second_moments is None:
        return budget
    return budget / np.maximum(np.diag(setup.second_moments), _LEAST_SYMBOL_ENERGY)


class EnergyAccount:
    """Every slot pays in 1. The balance may go below 0, but only as far as the overdraft."""

    def __init__(self, budget: FloatArray) -> None:
        self._budget = np.where(budget > 0, budget, np.inf)
        self._balance = np.zeros(len(budget))
        self._slots = np.zeros(len(budget))
        self._unheard = np.zeros(len(budget))
        self._overdraft = _overdraft(self._slots)

    def record(self, gain: FloatArray, power: FloatArray) -> None:
        self._unheard = np.where(gain > 0, 0, self._unheard + 1)
        present = self._unheard <= _DOWN_AFTER_SLOTS
        self._slots += present
        self._overdraft = _overdraft(self._slots)
        # Savings are bounded too, or a long quiet spell would pay for a long loud one.
        self._balance = np.minimum(
            self._balance + present - power / self._budget, 3 * self._overdraft
        )

    def headroom(self) -> FloatArray:
        """The most [K] that the next slot may spend."""
        return np.maximum(self._balance + self._overdraft + 1, 1e-3)

    def target(self, largest_spend: FloatArray) -> FloatArray:
        """The mean spend [K] that steers the balance to 0, or to room for `largest_spend` [K]."""
        wanted = np.clip(RESERVE * largest_spend - self._overdraft, 0, self._overdraft)
        horizon = np.minimum(HORIZON[0] + HORIZON[1]*self._slots, HORIZON[2])
        return 1 + np.clip((self._balance - wanted) / horizon, -SWING, SWING)


def _overdraft(slots: FloatArray) -> FloatArray:
    """12% of the budget after 200 slots, 5.6% after 500 and 2.7% after 2,000."""
    return np.minimum(np.minimum(4 + slots / 4, 19 + 0.0175 * slots), 1000)
