"""Theorems 2 and 4 in the loop, with multipliers learned from the soundings."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..limits import DEFAULT_PEAK_OVER_BUDGET
from ..power.dual import DualProblem
from ..power.fading import relative_cap, solve_fading
from ..power.regularized import SNR_FLOOR, Response, respond
from ..power.solution import Solution
from ..power.static import solve_static
from .base import Decision, PolicySetup, Rule, Signalling, as_rule
from .learning import Learning, are_one_state

# Drawn from the history. A refit comes every few slots and moves little, so it needs fewer.
_FIT_STATES, _REFIT_STATES = 4096, 768
_STEP = 0.25  # of a Newton step, which averages out the noise of each draw
_SURE_STEP = 0.7  # where the states are known, or a link has moved and must be followed
_LEAST_MU = 1e-4  # of the largest, so that a slack device can soon be held back again
_HEADROOM_SHARE = 0.6  # the most that one fade may take, so that some is left for the next
_REPRICINGS = 5  # each solves the slot again; after these the powers are simply capped
_NOTABLE_DOUBT = 0.05  # of the price; less is not worth solving the slot again
_HIGHEST_SNR = 1e12  # the solver divides by the noise, which a simulation may lack


class Regularized(Learning):
    """Regularized channel inversion over slots and carriers. On one state it is Theorem 1."""

    exceeds_budget_in_a_slot = True

    def __init__(self, setup: PolicySetup) -> None:
        super().__init__(setup)
        self._mu = self._limited / len(self._unit)

    def _derive(self) -> None:
        super()._derive()
        self._peak = self._peak_power()
        self._budget = np.where(self.budgeted(), self.setup.budget, np.inf)
        self._unit = np.minimum(self._budget, self._peak)
        self._cap = relative_cap(self._peak, self._unit)
        self._limited = (self._budget < self._peak) & (self._unit > 0)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        if are_one_state(gains):
            return self._static(noise_var)
        return as_rule(solve_fading(gains, self._budget, noise_var, peak_power=self._peak).apply)

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        if are_one_state(gains):
            return solve_static(gains, self._unit, noise_var)
        return solve_fading(gains, self._budget, noise_var, peak_power=self._peak)

    def signalling(self) -> Signalling:
        # The FC collects every gain and broadcasts η; each device is also told its multiplier.
        once = 0 if self._one_state else int(self._limited.sum())
        return Signalling(uplink_per_slot=len(self._unit), downlink_per_slot=1, once=once)

    def _peak_power(self) -> FloatArray:
        return self._peak

    def _static(self, noise_var: float) -> Rule:
        return as_rule(lambda states: solve_static(states, self._unit, noise_var))

    def _decide(self, gain: FloatArray, noise_var: float, headroom: FloatArray) -> Decision:
        if self._one_state:
            return self._static(noise_var)(gain)
        received = self._unit[:, None] * gain * gain
        if not received.any():
            return Decision(np.zeros(gain.shape), np.full(gain.shape[1], math.inf))
        noise_var = max(noise_var, float(received.max()) / _HIGHEST_SNR)
        snr = np.maximum(received / noise_var, SNR_FLOOR)
        headroom = np.maximum(np.minimum(headroom, 1), _HEADROOM_SHARE * headroom)
        response = self._affordable(snr, headroom, self._mu)
        # A gain's error costs p·v/η, just as a higher price of power would.
        doubt = response.gamma.mean() * self._error_var * self._unit / noise_var
        if (doubt > _NOTABLE_DOUBT * self._mu).any():
            response = self._affordable(snr, headroom, self._mu + doubt)
        power = np.minimum(response.power * self._unit[:, None], self._peak[:, None])
        eta = np.full(gain.shape[1], math.inf)
        np.divide(noise_var, response.gamma, out=eta, where=response.gamma > 0)
        return Decision(power * (received > 0), eta)

    def _affordable(self, snr: FloatArray, headroom: FloatArray, mu: FloatArray) -> Response:
        """Theorem 2 within what the accounts can pay, so that the other devices adapt to that."""
        # One carrier may take more than the headroom, as long as the slot as a whole does not.
        for _ in range(_REPRICINGS if snr.shape[1] > 1 else 0):
            response = respond(snr, mu, self._cap)
            over = response.power.mean(axis=1) * self._limited / headroom
            if over.max() <= 1:
                return response
            # Power falls about as 1/√μ. The margin is there to end the search in a few rounds.
            mu = mu * np.where(over > 1, 1.3 * over**2, 1)
        return respond(snr, mu, np.where(self._limited, np.minimum(self._cap, headroom), self._cap))

    def _fit(self) -> None:
        problem = self._problem(_FIT_STATES, np.ones(len(self._mu)))
        if problem is not None:
            mu = problem.maximise(problem.first_guess(), tolerance=1e-2, max_steps=30).mu
            self._set_mu(np.where(self._heard, mu, mu.max()))

    def _refit(self, changed: BoolArray) -> None:
        # Regularized inversion never asks for more than 1/(4μ).
        largest = np.minimum(self._cap, 1 / (4 * np.maximum(self._mu, 1e-12)))
        target = self._account.target(largest * self._motion.moves)
        problem = self._problem(_REFIT_STATES, target)
        if problem is not None:
            step = np.clip(problem.newton_step(problem.evaluate(self._mu)), -1, 3)
            sure = changed.any() or not self._motion.moves
            self._set_mu(self._mu * (1 + step * (_SURE_STEP if sure else _STEP)))

    def _problem(self, states: int, target: FloatArray) -> DualProblem | None:
        """The dual problem on the states to expect, if there is anything to learn."""
        limited = self._limited & self._heard
        if self._one_state or not limited.any():
            return None
        received = self._states(states) * self._unit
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
        return np.where(unbounded, DEFAULT_PEAK_OVER_BUDGET * self.setup.budget, self._peak)
