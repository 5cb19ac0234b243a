"""Opening a recording, and recovering each slot's averages from its samples."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import upfirdn

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.modem.combining import combine
from aircomp_sdr.modem.waveform import demodulate

from .format import ENDINGS, FORMAT, SAMPLE, STEM, TRUTH, files_of


@dataclass(frozen=True)
class ReplayedSlot:
    slot: int
    status: str
    truth: FloatArray  # the true normalised mean
    means: dict[str, FloatArray]  # each policy's, from the samples; empty for a lost slot
    run_mse: dict[str, float]  # what the run measured
    symbols: dict[str, ComplexArray]  # each policy's first pass: [1 or K turns, symbols]


class Recording:
    def __init__(self, path: Path) -> None:
        """`path` is a run folder, or any one of a recording's files."""
        self.files = files_of(_stem(path))
        with self._reading():
            document = json.loads(self.files.meta.read_bytes())
            self.header: dict[str, Any] = document["global"]
            self._check_format()
            self.policies = [str(name) for name in self.header["aircomp:policies"]]
            # Other tools may have added annotations of their own.
            self._annotations = [a for a in document["annotations"] if "aircomp:slot" in a]

    def was_altered(self) -> bool:
        """By the checksum, which only a run that completed has."""
        if "core:sha512" not in self.header:
            return False
        with self._reading(), self.files.data.open("rb") as file:
            return hashlib.file_digest(file, "sha512").hexdigest() != self.header["core:sha512"]

    def slots(self) -> Iterator[ReplayedSlot]:
        with self._reading():
            for _, group in itertools.groupby(self._annotations, lambda each: each["aircomp:slot"]):
                # A run that was killed may have recorded only some of its last slot's passes.
                if len(passes := list(group)) >= passes[0].get("aircomp:passes", 1):
                    yield self._replay(passes)

    def _check_format(self) -> None:
        version = self.header.get("aircomp:format")
        if version is None:
            raise InputError(f"{self.files.meta} is SigMF, but no run of aircomp recorded it")
        if version not in range(1, FORMAT + 1):
            raise InputError(
                f"{self.files.meta} has format {version!r}, and this release reads formats 1 "
                f"to {FORMAT}"
            )
        if self.header.get("aircomp:ofdm", ofdm_grid.DESCRIPTION) != ofdm_grid.DESCRIPTION:
            raise ValueError(f"its OFDM grid is not that of format {FORMAT}")
        if self.header["core:datatype"] != "cf32_le":
            raise InputError(f"{self.files.meta}: the samples must be cf32_le, as recorded")

    def _replay(self, passes: list[dict[str, Any]]) -> ReplayedSlot:
        """Each pass adds its share to a policy's mean."""
        first, per_symbol = passes[0], self.header.get("aircomp:values_per_symbol", 2)
        slot, status = int(first["aircomp:slot"]), first["aircomp:status"]
        count = first["aircomp:values"]
        truth = _read(self.files.truth, TRUTH, first["aircomp:truth_start"], count, slot)
        means: dict[str, FloatArray] = {}
        symbols: dict[str, ComplexArray] = {}
        for annotation in passes if status != "lost" else ():
            start, size = annotation["core:sample_start"], annotation["core:sample_count"]
            samples = _read(self.files.data, SAMPLE, start, size, slot)
            rows = self._rows(samples, annotation) / float(annotation["aircomp:scale"])
            length = math.ceil(count / (per_symbol * rows.shape[1]))
            for block in annotation["aircomp:blocks"]:
                name, places = block["policy"], block.get("turns_at", [block["at_symbol"]])
                received = np.array([rows[at:][:length] for at in places])
                gains = self._gains(block, (2, len(places), rows.shape[1]), slot)
                combined = combine(received, gains, annotation["aircomp:devices"])
                share = demodulate(combined, per_symbol)[:count].reshape(count)
                means[name] = share + means.get(name, 0)
                by_turn = received.reshape(len(places), -1)
                symbols.setdefault(name, by_turn[:, : math.ceil(count / per_symbol)])
        if status != "lost":
            means = {name: means[name] for name in self.policies}
        run_mse = {b["policy"]: float(b["mse"]) for each in passes for b in each["aircomp:blocks"]}
        return ReplayedSlot(slot, status, truth, means, run_mse, symbols)

    def _rows(self, samples: ComplexArray, annotation: dict[str, Any]) -> ComplexArray:
        """The window's symbols, [rows, carriers]."""
        if "aircomp:ofdm" in self.header:
            skipped = ofdm_grid.PREFIX_SAMPLES - ofdm_grid.EARLY_SAMPLES
            rows = samples.reshape(-1, ofdm_grid.ROW_SAMPLES)
            bodies = rows[:, skipped : skipped + ofdm_grid.FFT_SIZE]
            grid = ofdm_grid.from_spectra(np.fft.fft(bodies), annotation["aircomp:scrambler_row"])
            return grid[:, ofdm_grid.DATA_BINS]
        stored = self.header["aircomp:matched_filter"]
        step = int(self.header["aircomp:samples_per_symbol"])
        taps = np.array(stored["re"], float) + 1j * np.array(stored["im"], float)
        # The first symbol is the first output for which the filter is full.
        return upfirdn(taps, samples, down=step)[taps.size // step :, None]

    def _gains(self, block: dict[str, Any], shape: tuple[int, ...], slot: int) -> ComplexArray:
        if "gains_start" not in block:
            return np.full(shape, 0 if block["eta"] is None else block["eta"] ** -0.5, complex)
        gains = _read(self.files.gains, SAMPLE, block["gains_start"], math.prod(shape), slot)
        return gains.reshape(shape)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
        except KeyError as error:
            raise InputError(f"{self.files.meta} is damaged: {error} is missing") from error
        except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
            raise InputError(f"{self.files.meta} is damaged: {error}") from error


def _stem(path: Path) -> Path:
    if path.is_dir():
        if not files_of(path / STEM).meta.exists():
            raise InputError(f"{path} holds no recording; `aircomp run --record` makes one")
        return path / STEM
    stem = path.with_suffix("") if path.suffix in ENDINGS else path
    if not files_of(stem).meta.exists():
        if path.is_file() and re.search(r"\.sigmf(\.(gz|xz|zip))?$", path.name, re.IGNORECASE):
            raise InputError(
                f"{path} is a SigMF archive, and not one of ours: `aircomp run --record` writes "
                "a run folder, and replay reads only that. If this is such a recording, packed "
                "since, unpack it and give its .sigmf-meta file"
            )
        raise InputError(f"{path} is no run folder, and there is no {files_of(stem).meta}")
    return stem


def _read(path: Path, kind: np.dtype, start: int, count: int, slot: int) -> np.ndarray:
    if (start + count) * kind.itemsize > path.stat().st_size:
        raise InputError(f"{path} is cut short: it ends before slot {slot} does")
    if start < 0 or count < 1:
        raise ValueError(f"slot {slot} has a start or a count out of range")
    values = np.fromfile(path, kind, count, offset=start * kind.itemsize)
    if not np.isfinite(values).all():
        raise InputError(f"{path} is damaged: slot {slot} holds values that are not finite")
    return values
