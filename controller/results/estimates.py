"""estimates.csv: a data file's results, in its own units."""

from __future__ import annotations

import csv
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.functions import Gap

from ..loop.slots import Slot, State
from ..loop.sources import ArraySource
from ..settings.readings import Readings
from ..storage import replacing, text_cell

_SAVE_EVERY_S = 2.0
# Saving rewrites the file, so it waits this many times as long as it last took.
_SAVE_PATIENCE = 20
_CHUNK_ROWS = 10_000
# The air added little if it did not halve the squared error.
LITTLE_GAIN = 2.0


class Estimates:
    """The rows of a lost slot stay empty. Those of a partial one are marked, and not scored."""

    def __init__(
        self, folder: Path, readings: Readings, source: ArraySource, policies: Sequence[str]
    ) -> None:
        self._path = folder / "estimates.csv"
        self._readings, self._source = readings, source
        length = readings.computation.normalised.shape[1]
        self._means = {name: np.full(length, np.nan, np.float32) for name in policies}
        self._partial = np.zeros(length, bool)
        self._gaps: list[Gap] = []
        self._due_s = time.monotonic() + _SAVE_EVERY_S

    def add(self, slot: Slot) -> None:
        if slot.state is not State.LOST:
            span = self._source.span(slot.number)
            if slot.state is State.PARTIAL:
                self._partial[span] = True
                self._gaps.append((span, slot.present))
            for name, mean in self._means.items():
                mean[span] = slot.results[name].mean
        if time.monotonic() > self._due_s:
            began_s = time.monotonic()
            self.save()
            took_s = time.monotonic() - began_s
            self._due_s = time.monotonic() + max(_SAVE_EVERY_S, _SAVE_PATIENCE * took_s)

    def save(self) -> dict[str, dict[str, Any]]:
        """Write the file, and return each policy's error in the data's units."""
        computation = self._readings.computation
        results = {
            name: computation.recover(mean, self._gaps) for name, mean in self._means.items()
        }
        partial = self._partial.reshape(-1, computation.components).any(axis=1)
        self._write([computation.truth, *results.values()], set(np.flatnonzero(partial).tolist()))
        truth, deaf = computation.truth[~partial], computation.without_air()[~partial]
        return {name: errors(result[~partial], deaf, truth) for name, result in results.items()}

    def _write(self, columns: list[FloatArray], partial: set[int]) -> None:
        table, computation = self._readings.table, self._readings.computation
        several = computation.truth.ndim > 1
        outputs = [text_cell(name) for name in computation.output_names] if several else [""]
        header = ["row", "truth", *map(text_cell, self._means), *["output"] * several]
        header += ["status"] * bool(partial)
        if table.times is not None:
            name = text_cell(table.time_name or "time")
            header.append(f"{name} (time)" if name in header else name)
        numbers = np.stack([column.reshape(-1, len(outputs)) for column in columns], axis=-1)
        with replacing(self._path) as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(header)
            for first in range(0, len(numbers), _CHUNK_ROWS):
                for row, lines in enumerate(numbers[first : first + _CHUNK_ROWS].tolist(), first):
                    when = [] if table.times is None else [text_cell(table.times[row])]
                    status = ["partial" * (row in partial)] if partial else []
                    for output, line in zip(outputs, lines, strict=True):
                        cells = [repr(value) if value == value else "" for value in line]
                        writer.writerow([row + 1, *cells, *[output] * several, *status, *when])


def errors(result: FloatArray, without_air: FloatArray, truth: FloatArray) -> dict[str, Any]:
    """All are over the rows that have a result."""
    scored = np.isfinite(result - truth)
    rms, largest = error_sizes((result - truth)[scored])
    deaf_rms, _ = error_sizes((without_air - truth)[scored])
    return {"rms_error": rms, "max_error": largest, "rms_error_without_air": deaf_rms}


def air_warnings(policies: dict[str, dict[str, Any]]) -> list[str]:
    """From the policies' figures in a summary."""
    return [
        f"The air added little under the policy {name}: the RMS error is {rms:.3g}, and a receiver "
        f"that hears nothing, and is only told how the values are scaled, gets {deaf_rms:.3g}."
        for name, scores in policies.items()
        if (rms := scores.get("rms_error")) is not None
        and (deaf_rms := scores.get("rms_error_without_air")) is not None
        and rms * LITTLE_GAIN**0.5 >= deaf_rms
    ]


def error_sizes(error: FloatArray) -> tuple[float | None, float | None]:
    """The rms and the largest."""
    error = np.abs(error[np.isfinite(error)])
    if not error.size:
        return None, None
    largest = float(error.max())
    # Divided by the largest, so that no square overflows.
    rms = largest * float(np.sqrt(np.mean((error / largest) ** 2))) if largest else 0.0
    return rms, largest
