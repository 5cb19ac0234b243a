"""Tells the user what was read from a sensor file, and what looks wrong in it."""

from collections import Counter

import numpy as np

from .grid import Grid
from .roles import Column, Role, quantity_of
from .selection import listed
from .table import SensorTable

# What loggers commonly write for a failed reading.
_SENTINELS = (-9999.0, -999.9, -999.0, -127.0, 9999.0, 65535.0, -32768.0)


def report_columns(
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


def report_missing(table: SensorTable, marks: Counter[str]) -> None:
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
    silent = [table.names[i] for i in np.flatnonzero(absent.all(axis=1))]
    if silent:
        table.warnings.append(f"No readings at all from {listed(silent)}.")
    counts = (~absent).sum(axis=1)
    rare = [table.names[i] for i in np.flatnonzero((counts > 0) & (counts <= counts.max() / 20))]
    if rare:
        table.warnings.append(
            f"Very few readings from {listed(rare)}. Check for a failed sensor or a misspelt name."
        )


def warn_of_odd_values(table: SensorTable, chosen_by_user: bool) -> None:
    values = table.values
    for sentinel in _SENTINELS:
        hits = values == sentinel
        if hits.any() and not (np.abs(values[~hits] - sentinel) < abs(sentinel) / 2).any():
            table.warnings.append(
                f"{sentinel:g} was taken as a reading ({int(hits.sum()):,} in all), but loggers "
                f"often write it for a failed one. If so, add --missing={sentinel:g}."
            )
    bits = ((values == 0) | (values == 1)).sum(axis=1)
    binary = (bits >= 5) & (bits == (~np.isnan(values)).sum(axis=1))
    if not chosen_by_user and binary.any() and (np.abs(values) > 1).any():
        flags = listed(table.names[i] for i in np.flatnonzero(binary))
        table.warnings.append(
            f"Used as a device, but holding only 0 and 1 like a flag: {flags}. "
            "To leave a column out, name the others in --columns."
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
