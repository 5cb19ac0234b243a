"""passes.csv: each policy's error after each pass, in a run that has several."""

from __future__ import annotations

import csv
import itertools
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.errors import InputError

from ..loop.faults import describe
from ..storage import AppendFile, csv_line, number_cell, text_cell
from .scoring import SlotScore, mean_square
from .tables import SlotRow, whole_lines

FILE = "passes.csv"


class PassWriter:
    """A lost pass has its cause, and no errors."""

    def __init__(self, folder: Path) -> None:
        self._file = AppendFile(folder / FILE)
        self._file.append(csv_line(["slot", "pass", "cause", "policy", "mse", "mse_predicted"]))

    def add(self, score: SlotScore) -> None:
        lines = []
        for number, sent in enumerate(score.slot.passes, 1):
            where = [score.slot.number, number, text_cell(describe(sent.faults))]
            for name, result in sent.results.items():
                errors = mean_square(result.mean - score.target), sum(result.expected)
                cells = ["", ""] if sent.faults else map(number_cell, errors)
                lines.append(csv_line([*where, text_cell(name), *cells]))
        self._file.append(b"".join(lines))

    def close(self) -> None:
        self._file.close()


class PassSums:
    """Is given the rows of slots.csv in order, and reads along in passes.csv if there is one."""

    def __init__(self, folder: Path, most_passes: int) -> None:
        self._path = folder / FILE
        rows = csv.reader(whole_lines(self._path) if most_passes > 1 else ())
        self._slots = itertools.groupby(itertools.islice(rows, 1, None), key=lambda row: row[0])
        self._sums: dict[str, Any] = defaultdict(lambda: np.zeros(most_passes))
        self._values = self._most = self.lost = 0

    def add(self, slot: SlotRow) -> None:
        _, group = next(self._slots, ("", ()))
        rows = list(group)
        errors: dict[str, list[float]] = defaultdict(list)
        try:
            self.lost += len({number for _, number, cause, *_ in rows if cause})
            for _, _, cause, policy, mse, _ in rows if slot.status == "good" else ():
                errors[policy] += [] if cause else [float(mse)]
        except ValueError as error:
            raise InputError(f"{self._path} is damaged at slot {slot.slot}: {error}") from error
        self._values += slot.values * bool(errors)
        for policy, each in errors.items():
            # A slot that needed no more passes keeps its last error.
            sums = self._sums[policy]
            sums += slot.values * np.pad(each, (0, sums.size - len(each)), mode="edge")
            self._most = max(self._most, len(each))

    def mse_by_pass(self, policy: str) -> list[float] | None:
        if not self._values:
            return None
        return (self._sums[text_cell(policy)][: self._most] / self._values).tolist()
