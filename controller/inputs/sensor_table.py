"""Reads sensor readings from a text table or a `.npy` file. docs/data.md gives the rules."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES, MAX_TABLE_BYTES

from .cells import plain
from .files import NPY_MAGIC, fold, load_array, read_bytes
from .grid import Grid
from .long_form import find_device_column, pivot
from .numbers import check_decimal, marker_numbers, read_numbers
from .roles import Column, Role, find_roles, quantity_of
from .selection import find_column, listed, mixed_quantities, named_columns, sensor_columns

# What loggers commonly write for a failed reading.
_SENTINELS = (-9999.0, -999.9, -999.0, -127.0, 9999.0, 65535.0, -32768.0)


@dataclass
class SensorTable:
    values: FloatArray
    """[K, rows], NaN where a device has no reading."""
    names: list[str]
    time_name: str | None = None
    times: Sequence[str] | None = None
    """One for each row, as the file writes them."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_sensors(
    path: Path,
    columns: Sequence[str] | None = None,
    *,
    device_column: str | None = None,
    time_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
) -> SensorTable:
    """Read a table with a column for each device, or a row for each reading.

    Args:
        columns: Names, or numbers from 1. By default, every column that holds readings.
        device_column: The column that names each row's device, or "none".
        time_column: The column carried into the output, or "none".
        encoding: The text encoding, where the file does not show it.
        decimal: "." or ",", where the numbers do not show it.
        missing: Further texts or numbers that mark a missing reading.
    """
    path = Path(path)
    wanted = [name for name in _texts(columns or ()) if name.strip()]
    markers = [plain(marker) for marker in _texts(missing)]
    decimal = check_decimal(decimal)
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(NPY_MAGIC):
        if device_column or time_column:
            raise InputError(
                f"{path} is an array with a column for each device, so --device-column and "
                "--time-column do not apply. Choose its columns by number with --columns."
            )
        table, marks = _from_array(path, data, wanted, markers)
    else:
        grid = Grid(path, data, encoding, decimal, markers)
        del data
        table, marks = _from_grid(grid, wanted, device_column, time_column, decimal)
    if np.isnan(table.values).all():
        raise InputError(f"{path} has no readings in {listed(table.names)}: every one is missing.")
    _report_missing(table, marks)
    _warn_of_odd_values(table, chosen_by_user=bool(wanted))
    return table


def _texts(items: Sequence[str]) -> list[str]:
    return [items] if isinstance(items, str) else [str(item) for item in items]


def _check_devices(path: Path, devices: int) -> None:
    if devices > MAX_DEVICES:
        raise InputError(
            f"{path} has {devices:,} columns of readings, above the limit of {MAX_DEVICES} "
            "devices. Choose some with --columns, or transpose it if its rows are the devices."
        )


def _from_array(
    path: Path, data: bytes, wanted: list[str], markers: list[str]
) -> tuple[SensorTable, Counter[str]]:
    array = load_array(path, data)
    if array.dtype.kind == "c":
        raise InputError(f"{path} is complex, but readings must be real. Gains go to --channel.")
    array = array.reshape(len(array), -1)
    if not wanted:
        _check_devices(path, array.shape[1])
    columns = [
        Column(i, f"column {i + 1}", Role.SENSOR) for i in range(min(array.shape[1], 1 << 14))
    ]
    chosen = named_columns(path, columns, wanted) if wanted else columns
    _check_devices(path, len(chosen))
    with np.errstate(all="ignore"):
        picked = array.T[[column.position for column in chosen]]
        values = np.ascontiguousarray(picked, dtype=np.float64)
        if array.dtype.kind == "f":
            values[np.isin(picked, np.array(marker_numbers(markers), array.dtype))] = np.nan
    values[np.isin(values, marker_numbers(markers))] = np.nan
    if np.isinf(values).any():
        device, row = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{path}, row {row + 1}, {chosen[device].name}: {values[device, row]} is not finite. "
            f"If it marks a missing reading, add --missing={values[device, row]}."
        )
    table = SensorTable(values, [column.name for column in chosen])
    table.notes.append(f"Devices, one a column: {listed(table.names)}.")
    if len(array) < len(chosen):
        table.warnings.append(
            f"The array has more columns ({len(chosen)}) than rows ({len(array)}). Columns were "
            "read as devices: transpose it if its rows are the devices."
        )
    return table, Counter()


def _from_grid(
    grid: Grid,
    wanted: list[str],
    device_column: str | None,
    time_column: str | None,
    decimal: str | None,
) -> tuple[SensorTable, Counter[str]]:
    path, notes, warnings = grid.path, grid.notes, grid.warnings
    columns = find_roles(grid)
    chosen = _named_columns(grid, columns, wanted)
    device = _optional_column(path, columns, device_column, "--device-column")
    time = _optional_column(path, columns, time_column, "--time-column")
    taken = [column for column in (*chosen, device, time) if column]
    if len(set(taken)) < len(taken):
        raise InputError(
            "--columns, --device-column and --time-column must name different columns."
        )
    free = [column for column in columns if column not in taken]
    clocks = [time] if time else [] if time_column else _clock_columns(grid, free)
    times = _join_times(grid, clocks)
    if device_column is None:
        device = find_device_column(grid, [c for c in free if c not in clocks], times)
    free = [column for column in free if column != device and column not in clocks]
    if not chosen:
        chosen = sensor_columns(path, free)
    elif mixed := mixed_quantities(chosen):
        warnings.append(f"The chosen columns mix {' and '.join(mixed)}.")
    if device and len(chosen) > 1:
        raise InputError(
            f"{path} has a row for each reading, with the device in {device.name!r}, so choose "
            f"one of {listed(column.name for column in chosen)} with --columns. If each of "
            "them is a device, add --device-column none."
        )
    _check_devices(path, len(chosen))
    numbers = read_numbers(grid, [column.position for column in chosen], decimal)
    values, names = numbers.values, _distinct([column.name for column in chosen])
    time_name = " ".join(column.name for column in clocks)
    if device:
        lined_up = pivot(grid, device, values[0], times)
        if times and not lined_up.times and clocks[0].role is not Role.INDEX:
            warnings.append(
                f"The devices share few values of {time_name!r}, so their readings were lined up "
                "by order. Readings in one row may be from different moments."
            )
        values, times = lined_up.values, lined_up.times
        names = [f"{device.name} {name}" if name.isdigit() else name for name in lined_up.names]
        how = repr(time_name) if times else "their order"
        summary = (
            f"Readings of {chosen[0].name!r}, one a row, lined up by {how}. "
            f"Devices, from {device.name!r}: {listed(lined_up.names)}."
        )
    else:
        summary = f"Devices, one a column: {listed(names)}."
        if times and len(set(times)) <= len(times) / 2:
            warnings.append(
                f"Values of {time_name!r} repeat. If each row is one device's reading, name the "
                "devices' column with --device-column."
            )
        if times and clocks[0].role is Role.INDEX and not time:
            free, times = [*clocks, *free], None
        elif times:
            summary += f" Time: {time_name!r}."
    table = SensorTable(values, names, time_name if times else None, times, [summary], warnings)
    _report_columns(table, grid, chosen, [*free, *clocks] if times else free, clocks, bool(wanted))
    table.notes += notes + numbers.notes
    return table, numbers.marks


def _named_columns(grid: Grid, columns: list[Column], wanted: list[str]) -> list[Column]:
    try:
        return named_columns(grid.path, columns, wanted)
    except InputError as error:
        if not grid.guessed_encoding:
            raise
        raise InputError(
            f"{error} The file is not UTF-8: if these names look wrong, give its --encoding, "
            "such as cp1251, gbk or shift_jis."
        ) from None


def _optional_column(
    path: Path, columns: list[Column], name: str | None, flag: str
) -> Column | None:
    if name is None or fold(name) == "none":
        return None
    return find_column(path, columns, name, flag)


def _clock_columns(grid: Grid, columns: list[Column]) -> list[Column]:
    """The time column, with those that complete it (a date, then a time of day), or an index."""
    times = [column for column in columns if column.role is Role.TIME]
    if not times:
        indexes = [column for column in columns if column.role is Role.INDEX]
        # One that repeats is what lines up a table with a row for each reading.
        return sorted(indexes, key=lambda c: len(set(grid.cells(c.position))) == len(grid.lines))[
            :1
        ]
    first = grid.cells(times[0].position)
    if len(times) == 1 or (":" in first[0] and len(first[0]) > 15) or len(set(first)) == len(first):
        return times[:1]
    return times


def _join_times(grid: Grid, clocks: list[Column]) -> list[str] | None:
    parts = [list(map(str.strip, grid.cells(column.position))) for column in clocks]
    if len(parts) < 2:
        return parts[0] if parts else None
    return [" ".join(cells).strip() for cells in zip(*parts, strict=True)]


def _distinct(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [f"{name} ({i + 1})" if counts[name] > 1 else name for i, name in enumerate(names)]


def _report_columns(
    table: SensorTable,
    grid: Grid,
    chosen: list[Column],
    others: list[Column],
    clocks: list[Column],
    by_user: bool,
) -> None:
    skipped: dict[str, list[str]] = {}
    for column in others:
        named = bool(grid.names[column.position])
        if column in chosen or (column.role is Role.EMPTY and not named and grid.has_header):
            continue
        if not by_user and (column.doubt or column.role is Role.EMPTY):
            why = column.doubt or "it has no readings"
            table.warnings.append(
                f"{column.name!r} was not used as a device: {why}. To use it, name it in --columns."
            )
        elif column not in clocks or not table.times:
            reason = "not in --columns" if column.role is Role.SENSOR else column.role.value
            skipped.setdefault(reason, []).append(column.name)
    if skipped:
        groups = (f"{listed(names, 6)} ({reason})" for reason, names in skipped.items())
        table.notes.append(f"Not used: {'; '.join(groups)}.")
    for column in chosen:
        if column.role in (Role.TIME, Role.INDEX) and not column.doubt:
            table.warnings.append(
                f"{column.name!r} looks like {column.role.value}, but was used as --columns asks."
            )
        elif column.doubt and not by_user:
            table.warnings.append(
                f"{column.name!r} was used as a device, but {column.doubt}. "
                "To leave it out, name the others in --columns."
            )
    strangers = [column.name for column in chosen if not quantity_of(column.name)]
    if not by_user and 0 < len(strangers) < len(chosen):
        table.warnings.append(
            f"The names do not say that {listed(strangers)} measure what the other columns do. "
            "Choose with --columns."
        )
    if not grid.has_header:
        table.notes.append("The table has no header, so its columns are numbered from 1.")
    if grid.guessed_encoding:
        table.notes.append(
            "The file is not UTF-8, and was read as Windows-1252. The numbers do not depend on "
            "this; if names look wrong, give --encoding."
        )


def _report_missing(table: SensorTable, marks: Counter[str]) -> None:
    absent = np.isnan(table.values)
    missing = int(absent.sum())
    if not missing:
        table.notes.insert(1, f"Rows: {absent.shape[1]:,}. No reading is missing.")
        return
    causes = [f"{count:,} {mark[:20]}" for mark, count in marks.most_common(4)]
    if marks and missing > marks.total():
        causes.append(f"{missing - marks.total():,} with no row")
    note = f"Rows: {absent.shape[1]:,}. Missing readings: {missing:,} of {absent.size:,}"
    note += f" ({', '.join(causes)})." if causes else "."
    note += " Each row's result is over the readings present."
    if empty := int(absent.all(axis=0).sum()):
        note += f" Rows with no reading, and so no result: {empty:,}."
    table.notes.insert(1, note)
    silent = [name for name, dead in zip(table.names, absent.all(axis=1), strict=True) if dead]
    if silent:
        table.warnings.append(f"No readings at all from {listed(silent)}.")


def _warn_of_odd_values(table: SensorTable, chosen_by_user: bool) -> None:
    values = table.values
    for sentinel in _SENTINELS:
        hits = values == sentinel
        if hits.any() and not (np.abs(values[~hits] - sentinel) < abs(sentinel) / 2).any():
            table.warnings.append(
                f"{sentinel:g} was taken as a reading ({int(hits.sum()):,} in all), but loggers "
                f"often write it for a failed one. If so, add --missing={sentinel:g}."
            )
    live = np.flatnonzero(~np.isnan(values).all(axis=1))
    lowest = np.fmin.reduce(np.abs(values[live]), axis=1)
    highest = np.fmax.reduce(np.abs(values[live]), axis=1)
    if not chosen_by_user and values.shape[1] >= 5 and lowest.max() / 20 > highest.min() > 0:
        large, small = table.names[live[lowest.argmax()]], table.names[live[highest.argmin()]]
        table.warnings.append(
            f"Every reading of {large!r} is over 20 times any of {small!r}. If they are different "
            "quantities, choose with --columns."
        )
