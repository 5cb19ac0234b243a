"""A count of what each device's values have cost, which makes an average budget exact."""

from __future__ import annotations

import numpy as np

from ..arrays import FloatArray
from .base import Decision

_TOLERANCE = 0.01  # of the budget, which a device may borrow
# Of its budget is kept for the values to come, so that a device need not fall silent at the end.
_RESERVE = 0.25


class EnergyMeter:
    """A policy that saves up plans with the values' mean square, and a slot's few values can be
    louder. So a device is turned down where it could not pay for them.

    Any set of values may be the last, so it may spend earlier savings, but borrow from no later.
    """

    def __init__(self, budget: FloatArray) -> None:
        """`budget` [K] is the energy for each value, or infinity."""
        self._budget = budget
        self._left, self._unsent, self._lent = np.zeros((3, len(budget)))

    def open(self, count: int, squares: FloatArray) -> None:
        """Each device has `count` values to send, whose squares add up to `squares` [K]."""
        lent = np.where(np.isfinite(self._budget), _TOLERANCE * self._budget * count, 0)
        self._left += lent - self._lent
        self._lent = lent
        self.add(count, squares)

    def add(self, count: int, squares: FloatArray) -> None:
        self._left += self._budget * count
        self._unsent += squares

    def afford(self, decision: Decision, energy: FloatArray, usual_power: FloatArray) -> Decision:
        """`energy` [K, carriers] is that of the slot's values."""
        cost = np.einsum("kc,kc->k", decision.power, energy)
        self._unsent -= energy.sum(axis=1)
        most = np.maximum(self._left - _RESERVE * usual_power * self._unsent, 0)
        share = np.divide(most, cost, out=np.ones(len(cost)), where=cost > most)
        self._left -= share * cost
        return Decision(decision.power * share[:, None], decision.eta)
