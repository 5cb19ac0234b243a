"""Each device's own count of what its values have cost, which makes an average budget exact."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.policies import Decision, Policy

from .sources import Batch

_TOLERANCE = 1.01
# Of its budget is kept for the values to come, so that a device need not fall silent at the end.
_RESERVE = 0.25


class EnergyMeter:
    """A policy that saves up plans with the values' mean square, and a slot's few values can be
    louder. A device knows its own, and turns itself down where it could not pay for them.
    """

    def __init__(
        self,
        policy: Policy,
        budget: FloatArray,
        batches: Iterable[Batch],
        savings: FloatArray | float = 0.0,
    ) -> None:
        """`budget` [K] is the energy for each value in `batches`. `savings` [K] come on top."""
        self._power = policy.setup.budget
        self._unsent, count = np.zeros(len(budget)), 0
        for batch in batches:
            self._unsent += np.square(batch.values, dtype=float).sum(axis=1)
            count += batch.count
        allowed = _TOLERANCE * budget * count + savings
        self._left = np.where(policy.budgeted(), allowed, np.inf)

    def afford(self, decision: Decision, batch: Batch) -> Decision:
        squares = np.square(batch.values, dtype=float)
        carrier = np.arange(squares.shape[1]) // 2 % decision.power.shape[1]
        cost = np.einsum("kn,kn->k", decision.power[:, carrier], squares)
        self._unsent -= squares.sum(axis=1)
        most = np.maximum(self._left - _RESERVE * self._power * self._unsent, 0)
        share = np.divide(most, cost, out=np.ones(len(cost)), where=cost > most)
        self._left -= share * cost
        return Decision(decision.power * share[:, None], decision.eta)
