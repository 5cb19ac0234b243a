"""Which devices take part."""

from __future__ import annotations

import numpy as np

from aircomp_sdr.arrays import BoolArray

from ..network.rig import Rig
from ..settings.nodes import FC
from .clock import Clock


class Roster:
    def __init__(self, rig: Rig, clock: Clock) -> None:
        self._rig, self._clock = rig, clock
        self._devices = rig.connections[:FC]
        self._left_out = np.zeros(len(self._devices), bool)

    @property
    def active(self) -> BoolArray:
        """Those whose nodes are up, and that are in step."""
        return ~(self._left_out | self.down)

    @property
    def down(self) -> BoolArray:
        return np.array([device.down is not None for device in self._devices])

    def cause_of_fall(self, device: int) -> str | None:
        return self._devices[device].down

    def tolerate_loss(self) -> None:
        self._rig.tolerate_device_loss()

    def leave_out(self, device: int) -> None:
        self._left_out[device] = True

    def take_back(self, device: int) -> None:
        self._left_out[device] = False

    def restart_fallen(self) -> list[int]:
        """Without waiting. Returns those whose nodes are up again; they are still left out."""
        self._left_out |= self.down
        return self._rig.revive()

    def set_clocks(self, devices: list[int]) -> None:
        self._clock.join([self._devices[device] for device in devices])
