"""The controller's dealings with the simulator. `Truth` goes to scoring and nowhere else."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from aircomp_sdr.arrays import ComplexArray

from ..settings.experiment import Experiment
from ..settings.nodes import NodePlan
from .switchboard import Link, Switchboard, Ticket


@dataclass(frozen=True)
class Truth:
    """From a symbol at a device's converter to one at the fusion centre's."""

    gains: ComplexArray
    noise_var: float


class Simulator:
    """Sets up the virtual radios and the channel, and tells the channel of each frame."""

    def __init__(self, experiment: Experiment, board: Switchboard, link: Link, air: str) -> None:
        self.link = link
        self._experiment = experiment
        self._board = board
        self._air = air
        self._epoch_s = time.monotonic() if experiment.settings.realtime else None

    def begin_channel(self) -> Ticket:
        experiment, fading = self._experiment, self._experiment.fading
        if experiment.settings.emulate_fading:
            fading = replace(fading, model="table", table=np.ones((1, fading.devices), complex))
            fading = replace(fading, steps=())
        noise_var = experiment.nominal_noise_var
        if not experiment.ideal:
            # The link is fixed, as a room's is. The controller must back off to reach snr_db.
            noise_var = fading.mean_gain * 10 ** (-experiment.settings.link_snr_db / 10)
        fields = {
            "air": self._air,
            "devices": fading.devices,
            "model": fading.model,
            "seed": fading.seed,
            "rician_k_db": fading.rician_k_db,
            "steps": fading.steps,
            "noise_var": noise_var,
        }
        arrays = {} if fading.table is None else {"table": fading.table.ravel()}
        return self._board.begin(self.link, fields, arrays)

    def radio_orders(self, node: NodePlan) -> dict[str, Any]:
        return {
            "air": self._air,
            "device": node.index,
            "seed": self._experiment.settings.seed,
            "profile": asdict(node.profile),
            "faults": node.faults,
            "epoch_s": self._epoch_s,
        }

    def announce(
        self, frame: int, devices: list[int], blocks: tuple[int, int], switch_samples: int
    ) -> Ticket:
        fields = {
            "frame": frame,
            # In real time the air waits for nobody.
            "devices": devices if self._epoch_s is None else [],
            "block": blocks[0],
            "next_block": blocks[1],
            "switch": switch_samples,
        }
        return self._board.send(self.link, "plan", fields)

    def drop(self, device: int) -> None:
        self._board.send(self.link, "drop", {"device": device})


def open_truth(ticket: Ticket) -> Truth:
    """The truth of the frame that `ticket` announced."""
    return Truth(ticket.answer.arrays["gains"], ticket.answer.number("noise_var"))
