"""A run folder, thinned as it is read, so that memory does not grow with the run."""

from __future__ import annotations

import csv
import itertools
import math
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import counted

from ...storage import reading
from ..summary import Summary
from ..tables import DEVICE_COLUMNS, SlotRow, read_slots, whole_lines

_MAX_SLOTS = 400
_MAX_DEVICE_ROWS = 20_000
_MAX_GAPS = 100
_MAX_ESTIMATES = 1500


@dataclass
class Gap:
    """Slots in a row that went unscored for one cause."""

    first: int
    last: int
    status: str
    cause: str


@dataclass
class History:
    """The run in spans of `stride` slots."""

    stride: int
    mse: FloatArray  # [spans, policies], over all of a span's good slots; NaN if it has none
    unscored: FloatArray  # [spans], how many slots were lost or partial
    gaps: list[Gap] = field(default_factory=list)
    gaps_left_out: int = 0
    rows: list[SlotRow] = field(default_factory=list)  # each span's first slot
    devices: FloatArray = field(default_factory=lambda: np.empty((0, 0, 0)))  # its rows

    @property
    def slots(self) -> FloatArray:
        return np.arange(len(self.mse), dtype=float) * self.stride

    @property
    def good(self) -> list[int]:
        return [span for span, row in enumerate(self.rows) if row.status == "good"]

    def column(self, name: str) -> FloatArray:
        """[spans, K]."""
        return self.devices[..., DEVICE_COLUMNS.index(name)]

    def phasors(self, name: str) -> np.ndarray:
        return self.column(f"{name}_re") + 1j * self.column(f"{name}_im")

    def power(self, policy: int) -> FloatArray:
        return self.devices[..., len(DEVICE_COLUMNS) + policy]


@dataclass(frozen=True)
class EstimateSample:
    """Every `stride`th row of the results, with NaN where there is none."""

    stride: int
    truth: FloatArray  # [rows, outputs]
    results: FloatArray  # [rows, outputs, policies]


def read_history(folder: Path, summary: Summary) -> History:
    slots, devices, policies = summary["slots"], summary["devices"], len(summary["policies"])
    stride = max(math.ceil(slots / min(_MAX_SLOTS, _MAX_DEVICE_ROWS // devices)), 1)
    spans = math.ceil(slots / stride)
    history = History(stride, np.zeros((spans, policies)), np.zeros(spans))
    values = np.zeros(spans)
    gap = None
    # A run that is still going may have grown since it was summed up.
    for index, row in enumerate(itertools.islice(read_slots(folder), slots)):
        span = index // stride
        if len(row.policies) != policies:
            raise InputError(f"{folder / 'slots.csv'}, line {index + 2} is damaged")
        if index % stride == 0:
            history.rows.append(row)
        if row.status == "good":
            history.mse[span] += [score.mse * row.values for score in row.policies]
            values[span] += row.values
            gap = None
            continue
        history.unscored[span] += 1
        if gap is not None and (gap.status, gap.cause) == (row.status, row.cause):
            gap.last = row.slot
            continue
        gap = Gap(row.slot, row.slot, row.status, row.cause)
        if len(history.gaps) < _MAX_GAPS:
            history.gaps.append(gap)
        else:
            history.gaps_left_out += 1
    history.mse /= np.where(values > 0, values, np.nan)[:, None]
    width = len(DEVICE_COLUMNS) + policies
    history.devices = _groups(folder / "devices.csv", devices, stride, spans, range(width))
    if not len(history.devices) == len(history.rows) == spans:
        wanted = counted(slots, "slot")
        raise InputError(f"{folder} is damaged: its tables hold fewer than {wanted}")
    return history


def read_estimates(folder: Path, summary: Summary) -> EstimateSample:
    """In the data's units if there is a data file, and else the normalised values of trace.csv."""
    data, width = summary["data"], 1 + len(summary["policies"])
    if in_data_units(folder, summary):
        outputs = max(len(data["outputs"]), 1)
        stride = math.ceil(data["rows"] / max(_MAX_ESTIMATES // outputs, 20))
        table = _groups(folder / "estimates.csv", outputs, stride, None, range(1, 1 + width))
    else:
        stride = 1
        table = _groups(folder / "trace.csv", 1, 1, _MAX_ESTIMATES, range(width))
    return EstimateSample(stride, table[..., 0], table[..., 1:])


def in_data_units(folder: Path, summary: Summary) -> bool:
    """A run killed in its first seconds has not saved its estimates yet."""
    return bool(summary["data"]) and (folder / "estimates.csv").exists()


def read_settings(folder: Path) -> str:
    path = folder / "settings.toml"
    with reading(path):
        return path.read_text(encoding="utf-8", errors="replace")


def _groups(path: Path, size: int, stride: int, limit: int | None, columns: range) -> FloatArray:
    """Every `stride`th group of `size` rows, as [groups, size, columns]."""
    lines = whole_lines(path)
    rows = csv.reader(lines)
    # Only estimates.csv has text, which may span lines. The other files are skipped unparsed.
    skipped = rows if path.name == "estimates.csv" else lines
    groups: list[list[list[float]]] = []
    with reading(path):
        next(rows, None)
        while len(groups) != limit and len(group := [*itertools.islice(rows, size)]) == size:
            groups.append([[float(row[at] or "nan") for at in columns] for row in group])
            deque(itertools.islice(skipped, (stride - 1) * size), maxlen=0)
    return np.array(groups, dtype=float).reshape(-1, size, len(columns))
