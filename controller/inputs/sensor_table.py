"""Reads sensor readings from a table or an array. docs/reference/data.md gives the rules."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES
from aircomp_sdr.spelling import Placeholder, either, setting

from .cells import fold, listed, plain
from .files import decode
from .formats import explained_by, unpack
from .grid import Grid
from .long_form import check_one_quantity, find_device_column, pivot
from .names import mixed, quantity_of, unit_of
from .numbers import check_decimal, marker_numbers, missing_setting, read_numbers
from .records import MAX_COLUMNS
from .remarks import report_columns, report_missing, warn_of_markers, warn_of_unlike_devices
from .roles import Column, Role, clock_columns, find_roles
from .selection import check_devices, choose_rows, find_column, named_columns, sensor_columns
from .table import SensorTable


def read_sensors(
    path: Path,
    columns: Sequence[str] | None = None,
    *,
    device_column: str | None = None,
    time_column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    header_line: int | None = None,
    where: Sequence[str] | None = None,
    sheet: str | None = None,
    variable: str | None = None,
) -> SensorTable:
    """Read a table of readings. The arguments are the flags of docs/reference/data.md."""
    path, wanted, decimal = Path(path), _texts(columns), check_decimal(decimal)
    markers = [plain(marker) for marker in _texts(missing)]
    content, notes, doubts = unpack(path, sheet, variable, _choice, tabulate=True)
    marks: Counter[str] = Counter()
    with explained_by(doubts):
        if isinstance(content, bytes):
            text, guessed = decode(path, content, encoding)
            most = None if wanted else MAX_DEVICES
            del content
            if guessed:
                notes.append(
                    f"The file is not UTF-8. If names look wrong, give {setting('encoding')}."
                )
            grid = Grid(path, text, most, decimal=decimal, markers=markers, line=header_line)
            found = find_roles(grid, choose_rows(grid, _texts(where)))
            table, marks = _from_grid(grid, found, wanted, device_column, time_column), grid.marks
        elif device_column or time_column or header_line or where:
            unfit = ", ".join(map(setting, ("device_column", "time_column", "header_line")))
            raise InputError(
                f"{path} is an array with a column for each device, so {unfit} and "
                f"{setting('where')} do not apply. Choose its columns by number with "
                f"{setting('columns')}."
            )
        else:
            table = _from_array(path, content.reshape(len(content), -1), wanted, markers)
        if np.isnan(table.values).all():
            raise InputError(
                f"{path} has no readings in {listed(table.names)}: every one is missing."
            )
    table.warnings += doubts
    table.notes += notes
    report_missing(table, marks)
    warn_of_markers(table)
    return table


def _choice(option: str) -> str:
    return setting(option, Placeholder("NAME"))


def _texts(items: Sequence[str] | None) -> list[str]:
    texts = [items] if isinstance(items, str) else map(str, items or ())
    return [text for text in texts if text.strip()]


def _from_array(path: Path, array: np.ndarray, wanted: list[str], marks: list[str]) -> SensorTable:
    if array.dtype.kind == "c":
        raise InputError(
            f"{path} is complex, but readings must be real. Gains go to {setting('channel')}."
        )
    columns = [Column(i, f"column {i + 1}") for i in range(min(array.shape[1], MAX_COLUMNS))]
    chosen = named_columns(path, columns, wanted) if wanted else columns
    check_devices(path, len(chosen) if wanted else array.shape[1])
    with np.errstate(all="ignore"):
        picked = array.T[[column.position for column in chosen]]
        values = np.ascontiguousarray(picked, dtype=np.float64)
        marked = np.array(marker_numbers(marks), array.dtype if array.dtype.kind == "f" else float)
        values[np.isin(picked, marked)] = np.nan
    for device, row in np.argwhere(np.isinf(values))[:1]:
        raise InputError(
            f"{path}, row {row + 1}, {chosen[device].name}: {values[device, row]} is not finite. "
            f"If it marks a missing reading, add {missing_setting(str(values[device, row]))}."
        )
    table = SensorTable(values, [column.name for column in chosen])
    table.notes.append(f"Devices, one a column: {listed(table.names)}.")
    if len(array) < len(chosen):
        table.warnings.append("The array is wider than long. Transpose it if its rows are devices.")
    if not wanted:
        warn_of_unlike_devices(table, "columns", alike=False)
    return table


def _from_grid(
    grid: Grid, columns: list[Column], wanted: list[str], by: str | None, when: str | None
) -> SensorTable:
    """`by` and `when` are the device column and the time column, as the user names them."""
    path, chosen = grid.path, named_columns(grid.path, columns, wanted)
    device, time = (
        None if name is None or fold(name) == "none" else find_column(path, columns, name, key)
        for name, key in ((by, "device_column"), (when, "time_column"))
    )
    taken = [column for column in (*chosen, device, time) if column]
    if len(set(taken)) < len(taken):
        raise InputError(
            f"{setting('columns')}, {setting('device_column')} and {setting('time_column')} name "
            "the same column."
        )
    free = [column for column in columns if column not in taken]
    clocks = [time] if time else []
    if not when and not time:
        clocks = clock_columns(grid, free)
    times = grid.joined([clock.position for clock in clocks]) if clocks else None
    if by is None:
        sensors = len(chosen) + sum(column.role is Role.SENSOR for column in free)
        device = find_device_column(grid, [c for c in free if c not in clocks], times, sensors)
    free = [c for c in free if c not in (device, *clocks)]
    check_one_quantity(grid, free, device, confirmed=bool(by))
    chosen = chosen or sensor_columns(grid, free)
    names = [column.name for column in chosen]
    if device and len(chosen) > 1:
        raise InputError(
            f"{path} has a row for each reading, with the device in {device.name!r}, so choose "
            f"one of {listed(names)} with {setting('columns')}. If each of them is a device, add "
            f"{setting('device_column', 'none')}. If each row is a whole series, transpose the "
            "table."
        )
    check_devices(path, len(chosen))
    values = read_numbers(grid, [column.position for column in chosen])
    time_name = " ".join(filter(None, (grid.names[clock.position] for clock in clocks))) or "time"
    units = [grid.units[column.position] or unit_of(column.name) for column in chosen]
    if device:
        table = pivot(grid, device, values[0], times)
        table.notes.append(
            f"Readings of {names[0]!r}, one a row, lined up by "
            f"{repr(time_name) if table.times else 'their order'}. "
            f"Devices, from {device.name!r}: {listed(table.names)}."
        )
        table.names = [f"{device.name} {name}" if name.isdigit() else name for name in table.names]
        if clocks and not table.times and clocks[0].role is not Role.INDEX:
            table.warnings.append(
                f"The devices share few values of {time_name!r}, so their readings were lined up "
                "by order. Readings in one row may be from different moments."
            )
        if not by and (mix := mixed(table.names)):
            rows = repr(f"{device.name}=NAME")
            raise InputError(
                f"{path}: column {device.name!r} mixes {mix}, which should not be combined. Give "
                f"{either(f'--where {rows}', f'where=[{rows}]')} for each of {listed(table.names)} "
                f"to keep, or confirm them all with {setting('device_column')}."
            )
    else:
        distinct = [f"{n} ({i + 1})" if names.count(n) > 1 else n for i, n in enumerate(names)]
        table = SensorTable(values, distinct, notes=[f"Devices, one a column: {listed(distinct)}."])
        # An index only lines devices up, and is not worth carrying into the output.
        if times is not None and (time or clocks[0].role is Role.TIME):
            table.times = times.tolist()
            table.notes[0] += f" Time: {time_name!r}."
            if times.nunique() <= len(times) / 2:
                table.warnings.append(
                    f"Values of {time_name!r} repeat. If each row is one device's reading, "
                    f"name the devices' column with {setting('device_column')}."
                )
    table.time_name = time_name if table.times else None
    chooser = "where" if device else "columns"
    if mix := mixed(table.names, () if device else units, glued=True):
        table.warnings.append(f"The devices' names mix {mix}. Choose with {setting(chooser)}.")
    unused = [clock for clock in clocks if clock.doubt or not table.times] + free
    report_columns(grid, chosen, [c for c in unused if c not in chosen], bool(wanted))
    table.notes += grid.notes
    table.warnings += grid.warnings
    if device or not wanted:
        alike = not mix and (all(units) or all(quantity_of(name, True) for name in names))
        warn_of_unlike_devices(table, chooser, alike)
    return table
