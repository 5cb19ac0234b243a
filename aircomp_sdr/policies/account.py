"""Each device's running energy account, which keeps an average budget over a run of any length.

Amounts are in slots' worth of the device's own budget.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ..arrays import BoolArray, FloatArray

_DOWN_AFTER_SLOTS = 8  # a device unheard for this long saves nothing until it returns
_TOLERANCE = 0.025  # how far a run of known length may end over its budget
_SWING = 0.3  # the furthest that the target moves from the budget: all that a slot can repay
_LARGEST_BALANCE = 1000.0  # either way
_LEAST_HEADROOM = 0.5  # an overdrawn device still repays, and need not fall silent to do so
# A balance is cleared over this many slots: fewer would chase each fade, and more let it linger.
_SHORTEST_HORIZON_SLOTS, _LONGEST_HORIZON_SLOTS = 100, 2000


class EnergyAccount:
    """Every slot pays in 1. The balance may go below 0, but only as far as the overdraft.

    A deep fade is worth up to hundreds of slots' budget, so being refused is costly. If the run's
    length is known, a device may borrow from the slots to come, and the limit binds at the end.
    """

    def __init__(self, devices: int) -> None:
        self._budget = np.ones(devices)
        self._remaining = 0
        self._balance = np.zeros(devices)
        self._paid_slots = np.zeros(devices)
        self._unheard_slots = np.zeros(devices)
        self._overdraft = self._next_overdraft()
        self._in_flight: deque[FloatArray] = deque()  # each slot's net cost, until it is measured
        self._promised = np.zeros(devices)

    def set_budget(self, budget: FloatArray) -> None:
        self._budget = np.where(budget > 0, budget, np.inf)

    def expect(self, slots: int) -> None:
        self._remaining = slots

    def promise(self, power: FloatArray) -> None:
        """A slot is to spend this mean power [K]."""
        self._in_flight.append(power / self._budget - 1)
        self._promised += self._in_flight[-1]

    def record(self, heard: BoolArray, power: FloatArray) -> None:
        """The oldest slot in flight has spent this."""
        if self._in_flight:
            self._promised -= self._in_flight.popleft()
        self._unheard_slots = np.where(heard, 0, self._unheard_slots + 1)
        present = self._unheard_slots <= _DOWN_AFTER_SLOTS
        self._paid_slots += present
        # Savings are bounded too, or a long quiet spell would pay for a long loud one.
        most_saved = np.minimum(150 + 0.05 * self._paid_slots, _LARGEST_BALANCE)
        self._balance = np.minimum(self._balance + present - power / self._budget, most_saved)

    def open_slot(self) -> FloatArray:
        """Count one slot of the run, and return the most [K] that it may spend."""
        self._overdraft = self._next_overdraft()
        self._remaining -= 1
        return np.maximum(self._balance - self._promised + self._overdraft + 1, _LEAST_HEADROOM)

    def target(self, largest_spend: FloatArray) -> FloatArray:
        """The mean spend that clears the balance and leaves room for `largest_spend` [..., K]."""
        if self._remaining > 0:
            surplus = self._balance - largest_spend
            horizon = np.full(len(self._balance), max(self._remaining, _SHORTEST_HORIZON_SLOTS))
        else:
            reserve = np.clip(largest_spend - self._overdraft, 0, self._overdraft)
            surplus, horizon = self._balance - reserve, 200 + self._paid_slots
        return 1 + np.clip(surplus / np.minimum(horizon, _LONGEST_HORIZON_SLOTS), -_SWING, _SWING)

    def _next_overdraft(self) -> FloatArray:
        paid = self._paid_slots
        if self._remaining > 0:
            allowed = _TOLERANCE * (paid + self._remaining) + _SWING * (self._remaining - 1)
        else:
            # 12% of the budget after 200 slots, 5.6% after 500 and 2.7% after 2,000.
            allowed = np.minimum(4 + paid / 4, 19 + 0.0175 * paid)
        return np.minimum(allowed, _LARGEST_BALANCE)
