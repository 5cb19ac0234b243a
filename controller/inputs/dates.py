"""Times that are written as plain numbers: 20210301, or a date in three columns."""

import re

import numpy as np

from aircomp_sdr.arrays import FloatArray

from .names import names_time, quantity_of, spelt

COMPACT_DATE = re.compile(r"\s*(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?\s*")
# Not 18.00.00, which may be a time of day.
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-.]\d\d?[-.]\d{4}|\d/\d\d?/\d\d|^\s*1\d{9}")
# Where the year, the month and the day stand among three columns.
_ORDERS = (0, 1, 2), (2, 1, 0), (2, 0, 1)
_SHORT_YEAR = re.compile(r"y|yy|yr|year")
# The hour, the minute and the second: the largest of each, and its short names.
_TIME_OF_DAY = (24, "h|hh|hr|"), (59, "m|mm|mi|mn|min|"), (60, "s|ss|sec|")
# The share of the steps that must go one way. Not all do: in a table that has a row for each
# reading, the dates may start again for each device.
_IN_ORDER = 0.8


def has_date(cell: str) -> bool:
    """Whether a time's cell gives the whole date, as a Unix time does too."""
    return bool(COMPACT_DATE.fullmatch(cell) or _DATE.search(cell))


def has_time_of_day(cell: str) -> bool:
    return bool(re.search(r":|\d{10}|\d{8}\D\d{4}", cell))


def split_date(names: list[str], columns: list[FloatArray | None]) -> range:
    """The neighbouring columns that give a date, and perhaps a time of day. None is no numbers."""
    whole = [
        None if values is None or quantity_of(name) or (values % 1).any() else values
        for name, values in zip(names, columns, strict=True)
    ]
    for first in range(len(whole) - 2):
        moments = _days(names[first : first + 3], whole[first : first + 3])
        if moments is None:
            continue
        end = first + 3
        for (most, short), name, part in zip(_TIME_OF_DAY, names[end:], whole[end:], strict=False):
            named = re.fullmatch(short, spelt(name)) or names_time(name)
            if part is None or not named or not _within(part, 0, most):
                break
            # Unnamed, it must tell apart rows of one moment, or else never change.
            needed = name or not np.diff(moments).all() or not part.any()
            if not (needed and _in_order(moments := moments * 100 + part)):
                break
            end += 1
        return range(first, end)
    return range(0)


def _days(names: list[str], three: list[FloatArray | None]) -> FloatArray | None:
    """As YYYYMMDD."""
    parts = [part for part in three if part is not None]
    for order in _ORDERS if len(parts) == 3 else ():
        year, month, day = (parts[place] for place in order)
        short = _SHORT_YEAR.fullmatch(spelt(names[order[0]])) and _within(year, 0, 99)
        dated = (short or _within(year, 1900, 2100)) and _within(month, 1, 12)
        if dated and _within(day, 1, 31) and _in_order(days := 10_000 * year + 100 * month + day):
            return days
    return None


def _within(values: FloatArray, low: int, high: int) -> bool:
    return bool(low <= values.min() and values.max() <= high)


def _in_order(moments: FloatArray) -> bool:
    steps = np.diff(moments)
    return bool(max(np.sum(steps >= 0), np.sum(steps <= 0)) >= _IN_ORDER * steps.size)
