"""What the policies that learn the channel's distribution have in common."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..power.arguments import peak_limits, per_device
from .account import EnergyAccount
from .base import Policy, PolicySetup
from .history import GainHistory

_WARMUP_SOUNDINGS = 256
_REFIT_SLOTS = 16


class Learning(Policy):
    """Keeps a history and an energy account, and refits itself to them every few slots."""

    needs_distribution = True

    def __init__(self, setup: PolicySetup) -> None:
        super().__init__(setup)
        devices = len(setup.budget)
        self.warmup_soundings = _WARMUP_SOUNDINGS if setup.fading else 1
        self._peak = peak_limits(setup.peak_power, devices)
        self._history = GainHistory(devices)
        self._account = EnergyAccount(per_device(setup.budget, devices, "budget"), setup.slots)
        self._noise_var = 0.0
        self._slots = 0

    def prime(self, gains: FloatArray, noise_var: float) -> None:
        for gain in np.atleast_2d(gains):
            self._history.add(gain)
        self._noise_var = noise_var
        self._fit()

    def learn(self, gain: FloatArray, noise_var: float, power: FloatArray) -> None:
        self._history.add(gain)
        self._account.record(gain, power)
        self._noise_var += (noise_var - self._noise_var) / _REFIT_SLOTS
        self._slots += 1
        if self._slots % _REFIT_SLOTS == 0:
            self._refit(changed=self._history.follow_changes())

    @abstractmethod
    def _fit(self) -> None:
        """Make the first design, from the warm-up soundings."""

    @abstractmethod
    def _refit(self, changed: BoolArray) -> None:
        """Move the design towards the history; `changed` [K] marks links whose level has moved."""
