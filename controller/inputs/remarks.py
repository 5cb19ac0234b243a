"""Tells the user what was read from a sensor file, and what looks wrong in it."""

from collections import Counter

import numpy as np
import pandas as pd

from aircomp_sdr.spelling import setting

from .cells import fold, listed
from .grid import Grid
from .names import REMARK, quantity_of, stem_of
from .numbers import missing_setting
from .roles import Column, Role
from .table import SensorTable

# What loggers commonly write for a failed reading.
_SENTINELS = (-9999.0, -999.9, -999.0, -127.0, 9999.0, 65535.0, -32768.0)


def report_columns(grid: Grid, chosen: list[Column], unused: list[Column], by_user: bool) -> None:
    warn, skipped = grid.warnings.append, dict[str, list[str]]()
    columns = setting("columns")
    for column in unused:
        name, empty = column.name, column.role is Role.EMPTY
        if empty and grid.header and (not grid.names[column.position] or REMARK.match(fold(name))):
            continue
        if not by_user and (column.doubt or empty):
            why = column.doubt or "it has no readings"
            warn(f"{name!r} was not used as a device: {why}. To use it, name it in {columns}.")
        else:
            reason = f"not in {columns}" if column.role is Role.SENSOR else column.role.value
            skipped.setdefault(reason, []).append(name)
    if groups := [f"{listed(names, 6)} ({reason})" for reason, names in skipped.items()]:
        grid.notes.append(f"Not used: {'; '.join(groups)}.")
    for column in chosen:
        if column.role in (Role.TIME, Role.INDEX) and not column.doubt:
            warn(f"{column.name!r} looks like {column.role.value}, but was used as {columns} asks.")
        elif column.doubt and not by_user:
            warn(f"{column.name!r} was used as a device, but {column.doubt}. Choose by {columns}.")
    strangers = listed(column.name for column in chosen if not quantity_of(column.name))
    if not by_user and strangers and any(quantity_of(column.name) for column in chosen):
        warn(f"{strangers} may not measure what the other columns do. Choose with {columns}.")


def report_missing(table: SensorTable, marks: Counter[str]) -> None:
    absent, names = np.isnan(table.values), np.array(table.names, object)
    missing, counts, note = int(absent.sum()), (~absent).sum(axis=1), "No reading is missing."
    if missing:
        causes = (marks + Counter({"with no row": missing - marks.total()})).most_common(5)
        why = f" ({', '.join(f'{n:,} {mark[:20]}' for mark, n in causes)})" if marks else ""
        note = f"Missing readings: {missing:,} of {absent.size:,}{why}."
        note += " Each row's result is over the readings present."
    if empty := int(absent.all(axis=0).sum()):
        note += f" Rows with no reading, and so no result: {empty:,}."
    table.notes.insert(1, f"Rows: {absent.shape[1]:,}. {note}")
    if silent := listed(names[counts == 0]):
        table.warnings.append(f"No readings at all from {silent}.")
    if rare := listed(names[(counts > 0) & (counts <= counts.max() / 20)]):
        table.warnings.append(f"Very few readings from {rare}: a failed sensor, or a misspelling?")


@np.errstate(all="ignore")
def warn_of_markers(table: SensorTable) -> None:
    """Warn of a logger's usual marks for a failed reading, and of any repeated, far-off value."""
    every, counts = np.unique(table.values[~np.isnan(table.values)], return_counts=True)
    suspects = {x for x in _SENTINELS if every[np.abs(every - x) < abs(x) / 2].tolist() == [x]}
    for distinct in (every, *(np.unique(row[~np.isnan(row)]) for row in table.values)):
        if (size := len(distinct)) < 5:
            continue
        gaps, spread = np.diff(distinct), distinct[-1 - size // 4] - distinct[size // 4]
        far = gaps > spread * (2.5 + 50 / size)  # Few values say little about the spread.
        # A lone negative value is suspect at a smaller distance.
        far[0] |= distinct[0] < 0 <= distinct[1] and gaps[0] > spread * (0.5 + 20 / size)
        ends = min(3, size // 3)
        outer = np.r_[distinct[:ends][far[:ends]], distinct[-ends:][far[-ends:]]]
        suspects.update(outer[counts[np.searchsorted(every, outer)] > 1].tolist())
    for count, value in sorted(((counts[every == x][0], x) for x in suspects), reverse=True)[:4]:
        shown = repr(value).removesuffix(".0")
        table.warnings.append(
            f"{shown} was taken as a reading ({count:,} in all), but is far from the others. "
            f"If the logger writes it for a failed reading, add {missing_setting(shown)}."
        )


@np.errstate(all="ignore")
def warn_of_unlike_devices(table: SensorTable, chooser: str, alike: bool) -> None:
    """Warn where the numbers suggest unlike quantities. The names may say that they are `alike`."""
    frame = pd.DataFrame(table.values.T[:100_000], columns=table.names).dropna(axis=1, thresh=5)
    whole = (frame.fillna(0) % 1 == 0).all()
    bits = frame.fillna(0).isin([0, 1]).all()
    doubts = {"only 0 and 1, like a flag": bits & (frame.abs() > 1).any(axis=None)}
    if not alike and chooser == "columns":
        rising = (frame.diff().iloc[1:] > 0).all()
        doubts["a rise in every row, like a time"] = rising[:1] & (not rising.all())
        doubts["only whole numbers, like a label"] = whole & ~bits & (whole.mean() <= 0.5)
    remarks = [f"{what}, in {listed(of.index[of])}" for what, of in doubts.items() if of.any()]
    sizes = frame.abs().quantile([0.1, 0.5, 0.9]).T
    sizes = sizes[sizes[0.5] > 0].sort_values(0.5)
    numbered = len(set(map(stem_of, table.names)) - {"column ", ""}) == 1
    # The more the names agree, the further apart the sizes must be before they are doubted.
    ratio = 20 if alike else 5 if numbered or chooser == "where" else 1.8
    if len(sizes) > 1:
        small, big = sizes.iloc[0], sizes.iloc[-1]
        if big[0.1] > small[0.9] and big[0.5] > ratio * small[0.5]:
            over = 20 if big[0.5] > 20 * small[0.5] else ratio
            remarks.append(f"{big.name!r} is over {over} times {small.name!r}")
    if remarks:
        table.warnings.append(
            f"The devices may be different quantities: {'; '.join(remarks)}. "
            f"Choose with {setting(chooser)}."
        )
