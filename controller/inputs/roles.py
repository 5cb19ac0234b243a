"""Tells a table's sensors from its times, indexes and labels, by name and by content."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from aircomp_sdr.arrays import FloatArray

from . import names
from .cells import TRUTH_WORDS, Kind, fold, kind_of, plain
from .dates import COMPACT_DATE, has_date, has_time_of_day, split_date
from .grid import Grid

_SAMPLE_CELLS = 120
_DATE_ROWS = 500
_STORING = re.compile(r"insert|creat|updat|modif|receiv|ingest|stored")
_FRACTION_IN_TEXT = re.compile(r"(\S +|=|[a-zA-Z]\d?:)-?\d+\.\d+(?![\d.:])|^ *-?\d+\.\d+ +\S")


class Role(Enum):
    SENSOR = "a sensor"
    TIME = "a time"
    INDEX = "an index"
    LABEL = "a label"
    SUMMARY = "a summary of the others"
    TEXT = "text"
    VOTES = "yes or no"
    EMPTY = "no readings"


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    role: Role = Role.SENSOR
    doubt: str | None = None
    """Why the role may be wrong."""


def as_floats(cells: list[str]) -> FloatArray | None:
    """The cells as numbers if every one is a plain number, whatever its decimal mark."""
    try:
        values = np.array(list(map(float, "\0".join(cells).replace(",", ".").split("\0"))))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


@np.errstate(all="ignore")
def find_roles(grid: Grid, labels: Sequence[int] = ()) -> list[Column]:
    """`labels` are the positions of columns that are known to hold no readings."""
    columns, timed = [], any(map(names.names_time, grid.names))
    rising: dict[int, bool] = {}  # Whether in even steps.
    for position, name in enumerate(grid.names):
        role, doubt = _role_by_content(grid, position)
        if role is not Role.EMPTY and (names.names_time(name) or name == "X_Value"):
            role, doubt = Role.TIME, None
        elif position in labels or ("_value" in grid.names and name in ("result", "table")):
            role = Role.LABEL if role in (Role.SENSOR, Role.EMPTY) else role  # InfluxDB adds these.
        elif role is Role.SENSOR:
            # The start of a column tells a counter or a clock from a sensor.
            values = as_floats(grid.head(position, 5000))
            role = _role_of_numbers(name, values, bool(grid.header) and position == 0, timed)
            if values is not None and len(values) > 2 and ((steps := np.diff(values)) > 0).all():
                rising[position] = bool(np.ptp(steps) <= 1e-3 * steps[0])
                # From 2004 to 2049, in seconds, or in milli-, micro- or nanoseconds.
                unix = any(1.1e9 < values[0] / 1000**power < 2.5e9 for power in range(4))
                if role is Role.SENSOR and unix and len(values) >= 8:
                    role, doubt = Role.TIME, "it rises like a Unix time"
        head = grid.head(position, 50)
        if role is Role.SENSOR and all(map(COMPACT_DATE.fullmatch, head)):
            role, doubt = Role.TIME, "its numbers read as dates"
        hidden = {m[0] for m in map(_FRACTION_IN_TEXT.search, head) if m}
        if role in (Role.TIME, Role.TEXT) and len(hidden) > 2 and as_floats(head) is None:
            grid.warnings.append(
                f"Column {name or position + 1!r} has numbers inside its text, as in {head[-1]!r}. "
                "They were not used: if they are readings, give them a column of their own."
            )
        columns.append(Column(position, name or f"column {position + 1}", role, doubt))
    for position in _split_date(grid, columns):
        columns[position] = replace(columns[position], role=Role.TIME, doubt=None)
    columns = _without_unnamed_counter(grid, columns, rising)
    # A column such as "Average" is set aside if it stands beside the sensors it was made from.
    sensors = [column for column in columns if column.role is Role.SENSOR]
    summaries = {column for column in sensors if names.SUMMARY.fullmatch(fold(column.name))}
    summaries = summaries if len(sensors) - len(summaries) > 1 else set()
    return [replace(c, role=Role.SUMMARY) if c in summaries else c for c in columns]


def clock_columns(grid: Grid, columns: list[Column]) -> list[Column]:
    """The time column, with those that complete it (a date, then a time of day), or an index."""
    # InfluxDB also gives the start and the end of the query.
    times = [c for c in columns if c.role is Role.TIME and c.name not in ("_start", "_stop")]
    if not times:
        indexes = [column for column in columns if column.role is Role.INDEX]
        # One that repeats is what lines up a table with a row for each reading.
        return sorted(indexes, key=lambda column: grid.cells(column.position).is_unique)[:1]
    # Two dates are two moments. The finer is kept, and then the one that is not of storing.
    cells = {column: grid.head(column.position, 1)[0] for column in times}
    dated = [column for column in times if has_date(cells[column])]
    dated.sort(key=lambda c: (not has_time_of_day(cells[c]), bool(_STORING.search(fold(c.name)))))
    times = [column for column in times if column not in dated[1:]]
    first = grid.head(times[0].position, 5000)
    if len(times) > 1 and ":" not in first[0] and ":" in grid.head(times[1].position, 1)[0][:3]:
        return times[:2]
    whole = len(first[0]) > 15 if ":" in first[0] else has_time_of_day(first[0])
    distinct = len(set(first)) == len(first) and not _split_date(grid, times)
    return times[:1] if whole or distinct else times


def _split_date(grid: Grid, columns: list[Column]) -> range:
    numbers = [as_floats(grid.head(column.position, _DATE_ROWS)) for column in columns]
    return split_date([grid.names[column.position] for column in columns], numbers)


def _role_by_content(grid: Grid, position: int) -> tuple[Role, str | None]:
    cells = grid.texts[position].split("\0")
    sample = cells[:: max(1, len(cells) // _SAMPLE_CELLS)]
    kinds = Counter(kind_of(cell, grid.markers) for cell in sample)
    if kinds[Kind.NUMBER] + kinds[Kind.TIME] + kinds[Kind.WORD] == 0:
        sample = list(dict.fromkeys(cells))[: 10 * _SAMPLE_CELLS]
        kinds = Counter(kind_of(cell, grid.markers) for cell in sample)
    numbers, times, words = kinds[Kind.NUMBER], kinds[Kind.TIME], kinds[Kind.WORD]
    if numbers + times + words == 0:
        return Role.EMPTY, None
    if times > numbers and times >= words:
        return Role.TIME, None
    if words <= numbers:
        return Role.SENSOR, None
    if sum(plain(cell) in TRUTH_WORDS for cell in sample) == words:
        return Role.VOTES, None
    return Role.TEXT, "it has numbers among its text" if numbers else None


def _role_of_numbers(name: str, values: FloatArray | None, leading: bool, timed: bool) -> Role:
    """`timed` says that some column's name is plainly a time's."""
    words = names.spelt(name)
    device = names.DEVICE.fullmatch(words)
    if values is not None and (name or leading):
        whole, steps = bool((values == np.round(values)).all()), np.diff(values)
        # "reading" or "count" may well name the measurement, which seldom steps by one.
        measured = words in ("reading", "measurement", "sample", "count") and not leading
        stepping = np.isin(steps, (1,) if measured else (0, 1)).sum()
        counts = stepping >= max(0.6 * len(steps), measured) or ((steps > 0).all() and not measured)
        if names.INDEX.fullmatch(words) and whole and counts:
            return Role.INDEX
        # T may be a temperature. A clock runs forward, though it may restart for each device.
        forward = (steps >= 0).sum() >= 0.9 * len(steps)
        hints = (leading and not timed) + (name[:1] != "T") + forward
        if names.SHORT_TIME.fullmatch(words) and hints >= 2:
            return Role.TIME
        if device and whole and len(values) > 1 and not steps.any():
            return Role.LABEL
    if words in ("index", "idx", "row") or (leading and not name):
        return Role.INDEX
    if names.LABEL.fullmatch(words) or (device and words[-2:] in ("id", "no", "nr")):
        return Role.LABEL
    return Role.SENSOR


def _without_unnamed_counter(
    grid: Grid, columns: list[Column], rising: dict[int, bool]
) -> list[Column]:
    """Set aside a column that only ever rises, beside sensors that do not."""
    sensors = [column for column in columns if column.role is Role.SENSOR]
    stems = Counter(names.stem_of(grid.names[column.position]) for column in sensors)
    suspects = [column for column in sensors if column.position in rising]
    for column in suspects if len(suspects) < len(sensors) else []:
        name, even = grid.names[column.position], rising[column.position]
        if names.quantity_of(name) or (names.stem_of(name) and stems[names.stem_of(name)] > 1):
            continue
        doubt = "it rises in even steps, like an index" if even else "it rises in every row"
        if len(grid.lines) >= (6 if even else 20):
            role = Role.INDEX if even else Role.TIME
            columns[column.position] = replace(column, role=role, doubt=doubt)
        elif even and column.position == 0:
            columns[0] = replace(column, doubt=doubt)
    return columns
