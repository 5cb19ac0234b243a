"""Which devices take part."""

from __future__ import annotations

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.errors import NodeError

from ..network.clock import Clock
from ..network.rig import Rig
from ..settings.nodes import FC


class Roster:
    def __init__(self, rig: Rig, clock: Clock) -> None:
        self._rig, self._clock = rig, clock
        self._devices = rig.connections[:FC]
        self.left_out = np.zeros(len(self._devices), bool)
        self.restarted: list[int] = []  # their nodes are up again, and they are still left out

    @property
    def active(self) -> BoolArray:
        """Those whose nodes are up, and that are in step."""
        return ~(self.left_out | self.down)

    @property
    def down(self) -> BoolArray:
        return np.array([device.down is not None for device in self._devices])

    def leave_out(self, device: int) -> None:
        self.left_out[device] = True
        if not self.active.any():
            raise NodeError("no device is left")

    def newly_fallen(self) -> dict[int, str]:
        """Each with its cause. All that are down are restarted, without waiting."""
        down = {n: device.down for n, device in enumerate(self._devices) if device.down}
        fallen = {device: cause for device, cause in down.items() if not self.left_out[device]}
        for device in fallen:
            self.leave_out(device)
        if down:
            self.restarted += self._rig.revive()
        return fallen

    def set_restarted_clocks(self) -> None:
        self._clock.join([self._devices[device] for device in self.restarted])
        self.restarted = []
