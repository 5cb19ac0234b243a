"""Tables with one row for each reading: finds the device column and lines the devices up."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES, MAX_TABLE_BYTES

from .files import fold, tidy
from .grid import Grid
from .roles import Column, Role, as_floats, may_name_device, names_device
from .selection import listed, mixed_quantities

Codes = NDArray[np.intp]
_DESCRIBES_READING = re.compile(
    r"units?|(.*[ _])?(quantity|variable|metric|measure(ment)?"
    r"|parameter|type|kind|field|name)|sensor"
)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


@dataclass(frozen=True)
class Pivot:
    values: FloatArray
    names: list[str]
    times: list[str] | None
    """None if the readings were lined up by their order."""


def find_device_column(
    grid: Grid, columns: Sequence[Column], times: Sequence[str] | None, sensors: int
) -> Column | None:
    """Which of `columns` says which device a row is from. The table has `sensors` of numbers."""
    times = times or []
    moments = count_distinct(times)
    stamps_repeat = 0 < moments <= 0.75 * len(times)
    named, others = [], []
    for column in columns:
        name = grid.names[column.position]
        numeric = column.role is Role.SENSOR
        hinted = may_name_device(name) and sensors - numeric <= 1
        if column.role in (Role.TIME, Role.EMPTY, Role.VOTES) or (numeric and sensors == 1):
            continue
        if not (names_device(name) or hinted or stamps_repeat):
            continue
        cells = grid.head(column.position, 1000)
        if any(re.fullmatch(r"\s*-?\d*[.,]0*[1-9]\d*\s*", cell) for cell in cells):
            continue
        codes, labels = _devices(grid.cells(column.position))
        if len(labels) < 2:
            continue
        if names_device(name):
            named.append((column, codes))
        elif stamps_repeat:
            # Unnamed numbers count only if nearly every one of them comes at every time.
            plausible = column.role is Role.TEXT or may_name_device(name)
            full = len(labels) * moments <= 1.25 * len(codes)
            if not (plausible or full):
                continue
            if len(np.unique(_encode(times)[0] * len(labels) + codes)) == len(codes):
                others.append((column, codes))
        elif len(labels) < len(codes):
            others.append((column, codes))
    candidates = named or others
    if not candidates:
        return None
    if any(not np.array_equal(codes, candidates[0][1]) for _, codes in candidates):
        raise InputError(
            f"{grid.path} has a row for each reading, but any of "
            f"{listed(column.name for column, _ in candidates)} may name the device. "
            "Choose with --device-column."
        )
    return candidates[0][0]


def pivot(grid: Grid, device: Column, readings: FloatArray, times: Sequence[str] | None) -> Pivot:
    """Line up `readings` [rows] by their times where the devices share them, else by order."""
    codes, names = _devices(grid.cells(device.position))
    if "" in names:
        row = int((codes == names.index("")).argmax())
        raise InputError(f"{grid.place(row, device.position)}: the row names no device.")
    if len(names) > MAX_DEVICES:
        raise InputError(
            f"{grid.path}: column {device.name!r} names {len(names):,} devices, above the limit "
            f"of {MAX_DEVICES}. Check --device-column."
        )
    rows, stamps = _rows_by_time(grid, codes, names, times) if times else (None, None)
    if rows is None:
        order = np.argsort(codes, kind="stable")
        rows = np.empty_like(codes)
        rows[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    length = int(rows.max()) + 1
    if 8 * length * len(names) > MAX_TABLE_BYTES:
        raise InputError(
            f"{grid.path}: {len(names)} devices by {length:,} rows is above the limit of "
            f"{MAX_TABLE_BYTES >> 20:,} MiB. Split the file."
        )
    values = np.full((len(names), length), np.nan)
    values[codes, rows] = readings
    # By name, so that --weights does not depend on which device happened to report first.
    ranked = sorted(range(len(names)), key=lambda code: _natural(names[code]))
    return Pivot(values[ranked], [names[code] for code in ranked], stamps)


def _rows_by_time(
    grid: Grid, codes: Codes, names: list[str], times: Sequence[str]
) -> tuple[Codes | None, list[str] | None]:
    rows, stamps = _encode(times)
    if "" in stamps:
        line = grid.lines[int((rows == stamps.index("")).argmax())]
        raise InputError(f"{grid.path}, line {line}: the row has no time to line it up by.")
    numbers = as_floats(stamps)
    if numbers is not None or all(_ISO_TIME.match(stamp) for stamp in stamps):
        keys = (
            np.array([s.replace("T", " ") for s in stamps], object) if numbers is None else numbers
        )
        _, first, rank = np.unique(keys, return_index=True, return_inverse=True)
        rows, stamps = rank[rows], [stamps[i] for i in first]
    else:
        rows, stamps = _merge_orders(rows, stamps, codes)
    shared = np.bincount(rows)[rows] > 1
    if len(names) > 1 and shared.mean() < 0.5:
        return None, None
    pairs = rows * len(names) + codes
    order = np.argsort(pairs, kind="stable")
    repeats = np.flatnonzero(np.diff(pairs[order]) == 0)
    if len(repeats):
        earlier, later = order[repeats[0]], order[repeats[0] + 1]
        raise InputError(
            f"{grid.path}, line {grid.lines[later]}: device {names[codes[later]]!r} already has a "
            f"reading for {stamps[rows[later]]!r}, on line {grid.lines[earlier]}. Remove one, or "
            "add --time-column none to line the readings up by their order."
        )
    return rows, stamps


def _merge_orders(rows: Codes, stamps: list[str], codes: Codes) -> tuple[Codes, list[str]]:
    """Order times such as 1/2/2024, which cannot be parsed safely, as each device lists them."""
    order = np.argsort(codes, kind="stable")
    same_device = np.diff(codes[order]) == 0
    before, after = rows[order][:-1][same_device], rows[order][1:][same_device]
    if (before <= after).all():
        return rows, stamps
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(stamps)), ()))
    for earlier, later in zip(before.tolist(), after.tolist(), strict=True):
        sorter.add(later, earlier)
    try:
        merged = list(sorter.static_order())
    except CycleError:
        return rows, stamps
    return np.argsort(merged)[rows], [stamps[i] for i in merged]


def refuse_mixed_rows(grid: Grid, columns: Sequence[Column]) -> None:
    """Refuse a table in which one of `columns` shows that rows differ in quantity or unit."""
    for column in columns:
        name = fold(column.name)
        if column.role is not Role.TEXT or not _DESCRIBES_READING.fullmatch(name):
            continue
        labels = [label for label in _devices(grid.cells(column.position))[1] if label]
        if len(labels) > 1 and (name.startswith("unit") or mixed_quantities(labels[:100])):
            raise InputError(
                f"{grid.path}: column {column.name!r} mixes {listed(labels, 4)}, which should not "
                "be combined. Keep the rows of one, or confirm the devices with --device-column."
            )


def count_distinct(cells: Sequence[str]) -> int:
    """Sorting hashes is several times faster than a set of a million strings."""
    hashes = np.sort(np.fromiter(map(hash, cells), np.int64, len(cells)))
    return len(cells) - int((hashes[1:] == hashes[:-1]).sum())


def _encode(cells: Sequence[str]) -> tuple[Codes, list[str]]:
    """Number the distinct texts in their order of appearance."""
    seen: dict[str, int] = {}
    codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells], dtype=np.intp)
    return codes, list(seen)


def _devices(cells: list[str]) -> tuple[Codes, list[str]]:
    """As `_encode`, with "A" and " a.", or "1" and "1.0", as one device."""
    codes, texts = _encode(cells)
    texts = [re.sub(r"^(\d+)[.,]0+$", r"\1", tidy(text)) for text in texts]
    merged, _ = _encode([fold(text).rstrip(".") for text in texts])
    return merged[codes], [texts[i] for i in np.unique(merged, return_index=True)[1]]


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), fold(name))
