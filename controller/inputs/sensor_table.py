"""Reads sensor readings from a text table or a `.npy` file. docs/data.md gives the rules."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES, MAX_TABLE_BYTES

from .cells import plain
from .files import NPY_MAGIC, fold, load_array, read_bytes
from .grid import Grid
from .long_form import count_distinct, find_device_column, pivot, refuse_mixed_rows
from .numbers import check_decimal, marker_numbers, read_numbers
from .remarks import report_columns, report_missing, warn_of_odd_values
from .roles import Column, Role, find_roles
from .selection import find_column, listed, mixed_quantities, named_columns, sensor_columns
from .table import SensorTable

__all__ = ["SensorTable", "read_sensors"]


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
        grid = Grid(path, data, encoding, decimal, markers, None if wanted else MAX_DEVICES)
        del data
        table, marks = _from_grid(grid, wanted, device_column, time_column, decimal)
    if np.isnan(table.values).all():
        raise InputError(f"{path} has no readings in {listed(table.names)}: every one is missing.")
    report_missing(table, marks)
    warn_of_odd_values(table, chosen_by_user=bool(wanted))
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
    path = grid.path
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
        sensors = len({c for c in (*chosen, *free) if c.role is Role.SENSOR or c in chosen})
        device = find_device_column(grid, [c for c in free if c not in clocks], times, sensors)
    free = [column for column in free if column != device and column not in clocks]
    chosen = chosen or sensor_columns(path, free)
    if device and len(chosen) > 1:
        raise InputError(
            f"{path} has a row for each reading, with the device in {device.name!r}, so choose "
            f"one of {listed(column.name for column in chosen)} with --columns. If each of "
            "them is a device, add --device-column none. If each row is a whole series, transpose "
            "the table."
        )
    if device and not device_column:
        refuse_mixed_rows(grid, free)
    _check_devices(path, len(chosen))
    numbers = read_numbers(grid, [column.position for column in chosen], decimal)
    if device:
        table = _by_rows(grid, chosen[0], device, numbers.values[0], clocks, times)
    else:
        # An index only lines devices up, and is not worth carrying into the output.
        carried = times if time or (clocks and clocks[0].role is Role.TIME) else None
        table = _by_columns(chosen, numbers.values, clocks, carried)
    if mixed := mixed_quantities(table.names):
        if device and not device_column:
            raise InputError(
                f"{path}: column {device.name!r} mixes {' and '.join(mixed)}, which should not be "
                "combined. Keep the rows of one, or confirm it with --device-column."
            )
        table.warnings.append(f"The devices' names mix {' and '.join(mixed)}.")
    report_columns(table, grid, chosen, [*clocks, *free], clocks, bool(wanted))
    table.notes += grid.notes + numbers.notes
    table.warnings += grid.warnings
    return table, numbers.marks


def _by_columns(
    chosen: list[Column], values: FloatArray, clocks: list[Column], times: list[str] | None
) -> SensorTable:
    table = SensorTable(values, _distinct([column.name for column in chosen]))
    table.notes.append(f"Devices, one a column: {listed(table.names)}.")
    if times:
        table.time_name, table.times = _time_name(clocks), times
        table.notes[0] += f" Time: {table.time_name!r}."
        if count_distinct(times) <= len(times) / 2:
            table.warnings.append(
                f"Values of {table.time_name!r} repeat. If each row is one device's reading, "
                "name the devices' column with --device-column."
            )
    return table


def _by_rows(
    grid: Grid,
    reading: Column,
    device: Column,
    values: FloatArray,
    clocks: list[Column],
    times: list[str] | None,
) -> SensorTable:
    lined_up = pivot(grid, device, values, times)
    time_name = _time_name(clocks)
    names = [f"{device.name} {name}" if name.isdigit() else name for name in lined_up.names]
    table = SensorTable(
        lined_up.values, names, time_name if lined_up.times else None, lined_up.times
    )
    table.notes.append(
        f"Readings of {reading.name!r}, one a row, lined up by "
        f"{repr(time_name) if table.times else 'their order'}. "
        f"Devices, from {device.name!r}: {listed(lined_up.names)}."
    )
    if times and not table.times and clocks[0].role is not Role.INDEX:
        table.warnings.append(
            f"The devices share few values of {time_name!r}, so their readings were lined up "
            "by order. Readings in one row may be from different moments."
        )
    return table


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
        return sorted(
            indexes, key=lambda c: count_distinct(grid.cells(c.position)) == len(grid.lines)
        )[:1]
    first = grid.head(times[0].position, 5000)
    if len(times) > 1 and ":" not in first[0] and ":" in grid.head(times[1].position, 1)[0][:3]:
        return times[:2]
    whole = (":" in first[0] and len(first[0]) > 15) or len(set(first)) == len(first)
    return times[:1] if whole else times


def _time_name(clocks: list[Column]) -> str:
    named = [column.name for column in clocks if column.name != f"column {column.position + 1}"]
    return " ".join(named) or "time"


def _join_times(grid: Grid, clocks: list[Column]) -> list[str] | None:
    parts = [list(map(str.strip, grid.cells(column.position))) for column in clocks]
    if len(parts) < 2:
        return parts[0] if parts else None
    return [" ".join(cells).strip() for cells in zip(*parts, strict=True)]


def _distinct(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [f"{name} ({i + 1})" if counts[name] > 1 else name for i, name in enumerate(names)]
