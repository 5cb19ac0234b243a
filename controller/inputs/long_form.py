"""Tables with one row for each reading: finds the device column and lines the devices up."""

import contextlib
import re
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
from pandas import Series

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES
from aircomp_sdr.spelling import setting

from .cells import fold, listed
from .files import is_too_sparse
from .grid import Grid
from .names import DEVICE, MAYBE_DEVICE, mixed, quantity_of, spelt
from .roles import Column, Role, as_floats
from .selection import labels_of
from .table import SensorTable

_NAMES_QUANTITY = re.compile(r"(.* )?(quantity|variable|metric|measure(ment)?|parameter|field)")
_MAY_NAME_QUANTITY = re.compile(rf"{_NAMES_QUANTITY.pattern}|(.* )?(type|kind|name)|sensor")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d")


def find_device_column(
    grid: Grid, columns: Sequence[Column], times: Series | None, sensors: int
) -> Column | None:
    """Which of `columns` says which device a row is from. The table has `sensors` of numbers."""
    moments = 0 if times is None else times.nunique()
    stamps_repeat = 0 < moments <= 0.75 * len(grid.lines)
    found: dict[bool, list[tuple[Column, np.ndarray]]] = {True: [], False: []}
    for column in columns:
        name, numeric = spelt(grid.names[column.position]), column.role is Role.SENSOR
        hinted = MAYBE_DEVICE.fullmatch(name)
        if column.role in (Role.TIME, Role.EMPTY, Role.VOTES) or (numeric and sensors == 1):
            continue
        if not (DEVICE.fullmatch(name) or (hinted and sensors - numeric <= 1) or stamps_repeat):
            continue
        cells = grid.head(column.position, 1000)
        if any(re.fullmatch(r"\s*-?\d*[.,]0*[1-9]\d*\s*", cell) for cell in cells):
            continue
        codes, labels = labels_of(grid, column)
        fits = len(labels) < len(codes)
        if times is not None and stamps_repeat:
            # Unnamed numbers count only if nearly every one of them comes at every time.
            full = len(labels) * moments <= 1.25 * len(codes)
            once = not times.to_frame().assign(device=codes).duplicated().any()
            fits = once and bool(column.role is Role.TEXT or hinted or full)
        if len(labels) > 1 and (fits or DEVICE.fullmatch(name)):
            found[bool(DEVICE.fullmatch(name))].append((column, codes))
    # A name such as "sensor" wins. InfluxDB's "table" is the last choice.
    candidates = sorted(found[True] or found[False], key=lambda pair: pair[0].name == "table")
    if any(not np.array_equal(codes, candidates[0][1]) for _, codes in candidates):
        raise InputError(
            f"{grid.path} has a row for each reading, but any of "
            f"{listed(column.name for column, _ in candidates)} may name the device. "
            f"Choose with {setting('device_column')}."
        )
    return candidates[0][0] if candidates else None


def check_one_quantity(
    grid: Grid, columns: Sequence[Column], device: Column | None, confirmed: bool
) -> None:
    """Refuse rows of several quantities or units, or warn where the user may have meant them."""
    devices, names = labels_of(grid, device) if device else (0, [])
    for column in (column for column in columns if column.role is Role.TEXT):
        name, (codes, texts) = spelt(column.name), labels_of(grid, column)
        labels = [text for text in texts[:100] if text]
        if len(labels) < 2:
            continue
        # Whether one device has rows of several labels.
        shared = device and len(np.unique(codes * len(names) + devices)) > len(names)
        telling = _MAY_NAME_QUANTITY.fullmatch(name) or (shared and all(map(quantity_of, texts)))
        unit = re.fullmatch(r"units?( of measure(ment)?)?|uom", name)
        if unit or (telling and mixed(labels)) or (shared and _NAMES_QUANTITY.fullmatch(name)):
            label = next((x for x in labels if quantity_of(x) == "temperature"), labels[0])
            message = (
                f"{column.name!r} mixes {listed(labels, 4)}, which should not be combined. Keep "
                f"the rows of one, as with {setting('where', [f'{column.name}={label}'])}."
            )
            if device and (shared or not confirmed):
                raise InputError(f"{grid.path}: column {message}")
            grid.warnings.append(f"Column {message}")


def pivot(grid: Grid, device: Column, readings: FloatArray, times: Series | None) -> SensorTable:
    """Line up `readings` [rows] by their times where the devices share them, else by order."""
    codes, names = labels_of(grid, device)
    if "" in names:
        row = int((codes == names.index("")).argmax())
        raise grid.fault(row, device.position, "the row names no device.")
    if len(names) > MAX_DEVICES:
        raise InputError(
            f"{grid.path}: column {device.name!r} names {len(names):,} devices, above the limit "
            f"of {MAX_DEVICES}. Check {setting('device_column')}, or choose rows with "
            f"{setting('where')}."
        )
    rows, stamps = (None, None) if times is None else _rows_by_time(grid, codes, names, times)
    if rows is None:
        rows = grid.cells(device.position).groupby(codes).cumcount().to_numpy()
    length, counts = int(rows.max()) + 1, np.bincount(codes)
    if is_too_sparse(length * len(names), len(readings)):
        busiest = setting("where", [f"{device.name}!={names[counts.argmax()]}"])
        remedy = f"Leave the busiest device out with {busiest}, or thin its readings"
        if not is_too_sparse(counts.max() * len(names), len(readings)):
            remedy = f"Add {setting('time_column', 'none')} to line them up by their order"
        raise InputError(
            f"{grid.path}: lined up, its {len(readings):,} readings would leave {len(names)} "
            f"devices by {length:,} rows nearly empty. {remedy}."
        )
    # By name, so that `weights` does not depend on which device happened to report first.
    natural = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), fold(name)) for name in names]
    ranked = sorted(range(len(names)), key=natural.__getitem__)
    values = np.full((len(names), length), np.nan)
    values[np.argsort(ranked)[codes], rows] = readings
    return SensorTable(values, [names[code] for code in ranked], times=stamps)


def _rows_by_time(
    grid: Grid, codes: np.ndarray, names: list[str], times: Series
) -> tuple[np.ndarray | None, list[str] | None]:
    if (times == "").any():
        line = grid.lines[(times == "").argmax()]
        raise InputError(f"{grid.path}, line {line}: the row has no time to line it up by.")
    rows, stamps = times.factorize()
    keys = as_floats(list(stamps))
    if keys is None and all(map(_ISO_TIME.match, stamps)):
        keys = stamps.str.replace("T", " ").to_numpy()
    elif keys is None:
        keys = _places_as_listed(rows, codes)
    _, first, rank = np.unique(keys, return_index=True, return_inverse=True)
    table = times.to_frame().assign(row=rank[rows], device=codes)[["row", "device"]]
    if len(names) > 1 and table["row"].duplicated(keep=False).mean() < 0.5:
        return None, None
    if (repeats := table.duplicated()).any():
        earlier, later = np.flatnonzero((table == table.iloc[repeats.argmax()]).all(axis=1))[:2]
        raise InputError(
            f"{grid.path}, line {grid.lines[later]}: device {names[codes[later]]!r} already has a "
            f"reading for {times[later]!r}, on line {grid.lines[earlier]}. If another column "
            f"tells them apart, choose with {setting('where', ['COLUMN=VALUE'])}. Otherwise remove "
            f"one, or add {setting('time_column', 'none')} to line the readings up by their order."
        )
    return rank[rows], list(stamps[first])


def _places_as_listed(rows: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Order times such as 1/2/2024, which cannot be parsed safely, as each device lists them."""
    order = np.argsort(codes, kind="stable")
    same_device = np.diff(codes[order]) == 0
    before, after = rows[order][:-1][same_device], rows[order][1:][same_device]
    if (before > after).any():
        sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(rows.max() + 1), ()))
        for earlier, later in zip(before.tolist(), after.tolist(), strict=True):
            sorter.add(later, earlier)
        with contextlib.suppress(CycleError):
            return np.argsort(list(sorter.static_order()))
    return np.arange(rows.max() + 1)
