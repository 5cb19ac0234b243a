"""carriers.csv: each link's response across the subcarriers, with the powers and η over it."""

from __future__ import annotations

import csv
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray

from ..loop.slots import Slot, State
from ..storage import AppendFile, csv_line, reading
from .tables import whole_lines

FILE = "carriers.csv"
_MOST_SLOTS, _MOST_DEVICES = 200, 8  # enough for the plots, however large the run


@dataclass(frozen=True)
class Carriers:
    frequencies_hz: FloatArray  # [carriers], from the tuned one
    slots: FloatArray  # [N]
    quantities: dict[str, FloatArray]  # each [N, devices kept, carriers]; η has one device


class CarrierWriter:
    """Evenly spaced good slots of the first few devices."""

    def __init__(
        self, folder: Path, policies: Sequence[str], frequencies_hz: FloatArray, slots: int
    ) -> None:
        self._policies = policies
        self._stride, self._due = math.ceil(slots / _MOST_SLOTS), 0
        self._cells = ",%.5g" * frequencies_hz.size + "\n"
        self._file = AppendFile(folder / FILE)
        self._file.append(csv_line(["slot", "device", "quantity", *frequencies_hz.tolist()]))

    def add(self, slot: Slot) -> None:
        if slot.state is not State.GOOD or slot.number < self._due:
            return
        self._due = slot.number + self._stride
        rows = {"gain": np.abs(slot.first.forecast_gains(self._policies[0]))}
        for name in self._policies:
            power, eta = slot.first.decisions[name]
            rows |= {f"power:{name}": power, f"eta:{name}": np.atleast_2d(eta)}
        lines = []
        for quantity, table in rows.items():
            label = csv_line([quantity]).decode().rstrip("\n")
            shared = quantity.startswith("eta:") and len(table) == 1
            for device, row in enumerate(table[:_MOST_DEVICES].tolist(), 1):
                who = "" if shared else device
                lines.append(f"{slot.number},{who},{label}{self._cells % tuple(row)}")
        self._file.append("".join(lines).encode())

    def close(self) -> None:
        self._file.close()


def read_carriers(folder: Path) -> Carriers | None:
    """None for a run on the single carrier, or with no good slot."""
    path, rows = folder / FILE, defaultdict(list)
    slots: dict[int, None] = {}
    if not path.exists():
        return None
    with reading(path):
        header, *table = csv.reader(whole_lines(path))
        for slot, _, quantity, *cells in table:
            slots[int(slot)] = None
            rows[quantity].append(cells)
        shape = len(slots), -1, len(header) - 3
        quantities = {name: np.array(cells, float).reshape(shape) for name, cells in rows.items()}
        frequencies_hz = np.array(header[3:], float)
    return Carriers(frequencies_hz, np.array([*slots]), quantities) if slots else None
