"""The dual problem (D1): Newton's method for the multipliers, in the units of `regularized`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray
from .regularized import MU_FLOOR, SNR_FLOOR, power_sensitivity, respond
from .static import solve_static

_BLOCK_VALUES = 16384  # a block and its temporaries stay in the processor's cache


class DualPoint(NamedTuple):
    """The Lagrangian's minimiser at `mu`, averaged over the states."""

    mu: FloatArray  # [K]
    error: float  # the objective of (P1)
    spent: FloatArray  # [K], mean power
    sensitivity: FloatArray  # [K, K], −∂spent/∂mu
    gammas: list[FloatArray]  # by block, for the next evaluation to start from


def state_blocks(snr: FloatArray) -> list[FloatArray]:
    """States [N, K] as the contiguous [K, n] pieces that `respond` takes."""
    rows = max(128, _BLOCK_VALUES // snr.shape[1])
    return [
        np.maximum(snr[start : start + rows].T, SNR_FLOOR, order="C")
        for start in range(0, len(snr), rows)
    ]


class DualProblem:
    """Equally likely states `snr` [N, K], with peak caps [K] and mean-power targets [K].

    Only `limited` devices have a multiplier; the others invert their channels up to the cap.
    """

    def __init__(
        self, snr: FloatArray, cap: FloatArray, limited: BoolArray, target: FloatArray
    ) -> None:
        self._snr = snr
        self._blocks = state_blocks(snr)
        self._cap = cap
        self._limited = limited
        self._target = target

    def first_guess(self) -> FloatArray:
        """From the multipliers of the static solution, a(1 − a) for an arrival amplitude a."""
        stride = max(1, len(self._snr) // 500)  # some hundreds of states do for a guess
        gains = np.sqrt(self._snr[::stride])
        static = solve_static(gains, 1.0, 1.0)
        arrival = gains * np.sqrt(static.power / static.eta[:, None])
        mu = (arrival * (1 - arrival)).mean(axis=0)
        # Steps are relative, so a multiplier that began at 0 would stay there.
        return np.maximum(mu, max(0.02 * mu.mean(), 1e-16)) * self._limited

    def evaluate(self, mu: FloatArray, near: DualPoint | None = None) -> DualPoint:
        devices, states = len(mu), len(self._snr)
        error, spent, sensitivity = 0.0, np.zeros(devices), np.zeros((devices, devices))
        gammas = []
        for index, snr in enumerate(self._blocks):
            response = respond(snr, mu, self._cap, near.gammas[index] if near else None)
            error += float(np.vdot(response.miss, response.miss) + response.gamma.sum())
            spent += response.power.sum(axis=1)
            sensitivity += power_sensitivity(snr, response)
            gammas.append(response.gamma)
        return DualPoint(mu, error / states, spent / states, sensitivity / states, gammas)

    def value(self, point: DualPoint) -> float:
        """The dual function, a lower bound on the objective of (P1)."""
        return point.error + float(point.mu @ self.overspend(point))

    def overspend(self, point: DualPoint) -> FloatArray:
        """The dual function's gradient."""
        return np.where(self._limited, point.spent - self._target, 0.0)

    def settled(self, point: DualPoint, tolerance: float) -> bool:
        """Whether the budgets and complementary slackness hold."""
        over = self.overspend(point)
        slackness = float(point.mu @ np.abs(over))
        return float(over.max()) <= tolerance and slackness <= tolerance * point.error

    def newton_step(self, point: DualPoint) -> FloatArray:
        """The relative change of each multiplier.

        The damping vanishes at a tight budget, which keeps convergence quadratic. At a slack one
        it sends the step to −1, so the multiplier falls to 0 without crossing it.
        """
        over, root = self.overspend(point), np.sqrt(point.mu)
        matrix = root[:, None] * point.sensitivity * root
        matrix[np.diag_indices(len(root))] += np.maximum(-over, 0.05 * over) + 1e-12
        return np.linalg.solve(matrix, root * over) / np.where(root > 0, root, 1.0)

    def maximise(self, mu: FloatArray, tolerance: float, max_steps: int) -> DualPoint:
        """Climb from `mu`, and return the best point reached whether or not it is settled."""
        point = self.evaluate(mu)
        for _ in range(max_steps):
            better = None if self.settled(point, tolerance) else self._climb(point)
            if better is None:
                break
            point = better
        return point

    def _climb(self, point: DualPoint) -> DualPoint | None:
        """Armijo's rule: halve the step until it gains a share of what the gradient promised."""
        step, value = self.newton_step(point), self.value(point)
        for _ in range(40):
            mu = np.maximum(point.mu * np.clip(1 + step, 0.01, 30), MU_FLOOR) * self._limited
            trial = self.evaluate(mu, point)
            promised = max(0.0, self.overspend(point) @ (mu - point.mu))
            if self.value(trial) - value >= 0.05 * promised - 1e-13 * point.error:
                return trial
            step /= 2
        return None
