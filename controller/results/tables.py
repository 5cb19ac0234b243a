"""slots.csv, devices.csv and trace.csv: written slot by slot, and read back in bounded memory."""

from __future__ import annotations

import csv
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError

from ..loop.slots import State
from ..storage import AppendFile, csv_line, number_cell, reading, text_cell
from .scoring import PolicyScore, SlotScore

SLOT_COLUMNS = ("slot", "time_s", "status", "cause", "values", "noise_var", "true_noise_var")
# Then come each policy's scores, and then these. Earlier formats lack the last of both.
_LAST_COLUMNS = "frame_s", "mse_paper"
# Each is followed by `power:<policy>`, measured from the samples sent.
DEVICE_COLUMNS = (
    "slot",
    "device",
    "gain_re",
    "gain_im",
    "aligned_re",
    "aligned_im",
    "true_gain",
    "delay_samples",
    "frequency_hz",
    "pilot_energy",
)
_TRACE_VALUES, _TRACE_VALUES_A_SLOT = 400, 20
_CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class SlotRow:
    slot: int
    time_s: float  # on the fusion centre's clock, from the first slot
    status: str  # good, lost, or partial: with devices missing
    cause: str
    values: int
    noise_var: float
    true_noise_var: float
    policies: list[PolicyScore]
    frame_s: float = math.nan  # from the start of its first frame to the end of its last
    mse_paper: float = math.nan

    @classmethod
    def of(cls, score: SlotScore, first_samples: int, rate_hz: float) -> SlotRow:
        """`first_samples` is when the run's first slot began."""
        slot, start_samples = score.slot, score.slot.passes[0].frame.start_samples
        return cls(
            slot.number,
            (start_samples - first_samples) / rate_hz,
            slot.state.value,
            slot.explanation,
            slot.batch.count,
            slot.first.forecast.noise_var,
            score.true_noise_var,
            list(score.policies.values()),
            (slot.last.frame.end_samples - start_samples) / rate_hz,
            score.mse_paper,
        )

    def line(self) -> bytes:
        numbers = [
            self.noise_var,
            self.true_noise_var,
            *itertools.chain(*self.policies),
            self.frame_s,
            self.mse_paper,
        ]
        facts = [self.slot, f"{self.time_s:.6f}", self.status, text_cell(self.cause), self.values]
        return csv_line([*facts, *map(number_cell, numbers)])


def slots_header(policies: Sequence[str]) -> bytes:
    scores = [f"{field}:{name}" for name in policies for field in PolicyScore._fields]
    return csv_line([*SLOT_COLUMNS, *scores, *_LAST_COLUMNS])


class TableWriter:
    def __init__(self, folder: Path, policies: Sequence[str], rate_hz: float) -> None:
        self._policies = policies
        self._rate_hz = rate_hz
        self._first_samples: int | None = None
        self._traced = 0
        self._slots = AppendFile(folder / "slots.csv")
        self._devices = AppendFile(folder / "devices.csv")
        self._trace = AppendFile(folder / "trace.csv")
        self._slots.append(slots_header(policies))
        self._devices.append(csv_line([*DEVICE_COLUMNS, *(f"power:{name}" for name in policies)]))
        self._trace.append(csv_line(["truth", *map(text_cell, policies)]))
        # A HackRF's delay runs to millions of samples, and its fraction still matters.
        cells = [",%.12g" if name == "delay_samples" else ",%.7g" for name in DEVICE_COLUMNS[2:]]
        self._device_format = "%d,%d" + "".join(cells) + ",%.7g" * len(policies) + "\n"

    def add(self, score: SlotScore) -> None:
        # slots.csv goes last: a slot that stands there is whole in the others.
        self._add_devices(score)
        self._add_trace(score)
        if self._first_samples is None:
            self._first_samples = score.slot.passes[0].frame.start_samples
        self._slots.append(SlotRow.of(score, self._first_samples, self._rate_hz).line())

    def close(self) -> None:
        for file in self._slots, self._devices, self._trace:
            file.close()

    def _add_devices(self, score: SlotScore) -> None:
        slot, frame, first = score.slot, score.slot.first.frame, self._policies[0]
        devices = frame.active.size
        gain = slot.first.forecast_gains(first)[:, frame.waveform.carriers // 2]
        table = np.array(
            [
                np.full(devices, slot.number),
                np.arange(1, devices + 1),
                gain.real,
                gain.imag,
                score.aligned.real,
                score.aligned.imag,
                np.sqrt(np.mean(score.true_gains[first][0] ** 2, axis=1)),
                frame.offsets.delay_samples,
                frame.offsets.cycles_per_sample * self._rate_hz,
                sum(each.energies[:, len(each.decisions) :].sum(axis=1) for each in slot.passes),
                *(slot.power_used(name) for name in self._policies),
            ]
        )
        lines = (self._device_format * devices) % tuple(table.T.ravel().tolist())
        self._devices.append(lines.encode())

    def _add_trace(self, score: SlotScore) -> None:
        """A few values from each of the first slots, so that the sample spans many channels."""
        if self._traced >= _TRACE_VALUES or score.slot.state is not State.GOOD:
            return
        columns = [score.target, *(score.slot.results[name].mean for name in self._policies)]
        rows = np.array([column[:_TRACE_VALUES_A_SLOT] for column in columns]).T
        self._traced += len(rows)
        self._trace.append(b"".join(csv_line(number_cell(v, 6) for v in row) for row in rows))


def read_slots(folder: Path) -> Iterator[SlotRow]:
    path = folder / "slots.csv"
    rows = csv.reader(whole_lines(path))
    header = next(rows, [])
    last_columns = sum(name in header for name in _LAST_COLUMNS)
    width = len({name.partition(":")[0] for name in header if ":" in name})
    for line, cells in enumerate(rows, 2):
        try:
            slot, time_s, status, cause, values = cells[:5]
            noise_var, true_noise_var, *rest = (float(cell or "nan") for cell in cells[5:])
            last = [rest.pop() for _ in range(last_columns)][::-1]
            scores = [PolicyScore(*rest[at : at + width]) for at in range(0, len(rest), width)]
            yield SlotRow(
                int(slot),
                float(time_s),
                status,
                cause,
                int(values),
                noise_var,
                true_noise_var,
                scores,
                *last,
            )
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"{path}, line {line} is damaged: {error}") from error


def read_devices(folder: Path, devices: int) -> Iterator[FloatArray]:
    """Each slot's rows, as [K, DEVICE_COLUMNS and a power for each policy]."""
    path = folder / "devices.csv"
    lines = whole_lines(path)
    next(csv.reader(lines), None)
    while chunk := list(itertools.islice(lines, max(_CHUNK_ROWS // devices, 1) * devices)):
        if whole := chunk[: len(chunk) - len(chunk) % devices]:
            with reading(path):
                table = np.loadtxt(whole, delimiter=",", ndmin=2)
            yield from table.reshape(-1, devices, table.shape[1])


def whole_lines(path: Path) -> Iterator[str]:
    """Without a last line that a power cut left unfinished."""
    with reading(path), path.open(encoding="utf-8", errors="replace", newline="") as stream:
        yield from (line for line in stream if line.endswith("\n"))
