"""Turns columns of cells into numbers, settling the decimal mark from the cells themselves."""

import math
import re
from collections.abc import Sequence

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import either, setting

from .cells import NUMBER, TRUTH_WORDS, Kind, is_complex, is_marker, kind_of, plain
from .grid import Grid
from .layout import decimal_setting

_OTHER = {".": ",", ",": "."}
# Patterns over a column whose cells are joined by NUL. "1,234" proves nothing; these do.
_PROVES_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:\d{{1,2}}(?![\d.,])|\d{{4}}|\d+[eE])|(?<![\d.,])0?[{mark}]\d|\d{{4}}[{mark}]\d"
    )
    for mark in ".,"
}
_PROVES_GROUPING = {mark: re.compile(rf"\d[{mark}]\d{{3}}[.,]\d") for mark in ".,"}
_UNDECIDED = {
    mark: re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}[{mark}]\d{{3}}(?![\d.,eE])") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:\d?[{mark}]\d\d)*?(?:[{mark}]\d{{3}})+") for mark in ".,"
}
_THREE_DIGITS = re.compile(r"(?:^|\0)\s*-?[1-9]\d\d\s*(?:\0|$)")


def check_decimal(decimal: str | None) -> str | None:
    words = {"comma": ",", "point": ".", "dot": ".", "period": "."}
    mark = decimal and words.get(decimal.lower(), decimal)
    if mark not in (".", ",", None):
        raise InputError(f"{setting('decimal')} must be '.' or ',', not {decimal!r}.")
    return mark


def missing_setting(marker: str) -> str:
    """`marker` is a number, or text in quotes."""
    quoted = marker if marker[0] in "'\"" else repr(marker)
    return either(f"--missing={marker}", f"missing=[{quoted}]")


def marker_numbers(markers: Sequence[str]) -> list[float]:
    """The markers that are numbers, so that -999 also covers -999.0."""
    texts = (marker.replace(",", ".") for marker in markers if kind_of(marker) is Kind.NUMBER)
    return [float(x) for x in texts if re.fullmatch(r"[+-]?(\d+\.?\d*(e[+-]?\d+)?|inf)", x)]


def read_numbers(grid: Grid, columns: Sequence[int]) -> FloatArray:
    """[columns, rows], NaN for no reading."""
    decimal, marked = grid.decimal, marker_numbers(grid.markers)
    mark = decimal or _find_decimal(grid, columns)
    values = np.empty((len(columns), len(grid.lines)))
    units: set[str] = set()
    for row, column in zip(values, columns, strict=True):
        codes, cells = grid.cells(column).factorize()
        parsed: list[float] = []
        for cell in cells.tolist():
            value = _parse_cell(cell, mark, bool(decimal), grid.markers, units)
            if value is None or len(units) > 1 or (math.isinf(value) and value not in marked):
                why = _why(grid, cell, value, units)
                raise grid.fault(int((codes == len(parsed)).argmax()), column, why)
            parsed.append(math.nan if value in marked else value)
        row[:] = np.array(parsed)[codes]
        grid.marks.update(cell.strip() or "empty" for cell in cells[codes[np.isnan(row)]].tolist())
    if mark == "," and not decimal:
        grid.notes.append("Commas in numbers were read as decimal marks.")
    if units:
        grid.notes.append("Numbers were read as written, without their unit.")
    return values


def _find_decimal(grid: Grid, columns: Sequence[int]) -> str:
    """The decimal mark that settles cells such as 1,234. Other cells speak for themselves."""
    decimals, groupings = set(), set()
    undecided: dict[str, tuple[int, int]] = {}
    hundreds = False
    if grid.separator != ";" and not any("," in grid.texts[column] for column in columns):
        return "."
    for column in columns:
        text = grid.texts[column]
        for mark in filter(text.__contains__, ".,"):
            if _PROVES_GROUPING[mark].search(text):
                groupings.add(mark)
            elif _PROVES_DECIMAL[mark].search(text):
                decimals.add(mark)
            if found := _UNDECIDED[mark].search(text):
                undecided.setdefault(mark, (text.count("\0", 0, found.start()), column))
                hundreds = hundreds or bool(_THREE_DIGITS.search(text))
    if len(groupings) == 1 and groupings.isdisjoint(decimals):
        return _OTHER[groupings.pop()]
    for mark, (row, column) in undecided.items():
        settled = decimals == {mark} or (mark == "." and not hundreds and "," not in decimals)
        if not settled or _OTHER[mark] in undecided:
            doubt = f"in {grid.cells(column)[row]!r}, '{mark}' may mark decimals or thousands."
            remedy = "Write 1234.5 plainly."
            if grid.has_settings:
                this, other = decimal_setting(mark), decimal_setting(_OTHER[mark])
                remedy = f"Add {this} if decimals, or {other} if not."
            raise grid.fault(row, column, f"{doubt} {remedy}")
    return "," if decimals == {","} else "."


def _parse_cell(
    cell: str, mark: str, strict: bool, markers: Sequence[str], units: set[str]
) -> float | None:
    if "_" not in cell and _OTHER[mark] not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    text = plain(cell)
    if is_marker(text, markers):
        return math.nan
    if text in TRUTH_WORDS:
        return TRUTH_WORDS[text]
    if not (match := NUMBER.fullmatch(text)):
        return None
    digits = re.sub("[ '’_]", "", match["digits"])
    whole, _, fraction = digits.partition(mark)
    other = _OTHER[mark]
    if _GROUPED[other].fullmatch(whole):
        whole = whole.replace(other, "")
    elif mark not in digits and not strict:
        whole, _, fraction = digits.partition(other)
    if not (whole + fraction).isdigit():
        return None
    if match["unit"]:
        units.add(match["unit"].replace(" ", ""))
    return float(f"{match['sign']}{whole}.{fraction}e{match['exponent'] or 0}")


def _why(grid: Grid, cell: str, value: float | None, units: set[str]) -> str:
    shown = repr(cell.strip()[:60])
    remedy = f" If it marks a missing reading, add {missing_setting(shown)}." * grid.has_settings
    if len(units) > 1:
        return f"{shown} is not in the unit of the other cells. Convert them to one unit."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", plain(cell)):
        return f"{shown} may be a negative number. Write it with a leading minus sign."
    if cell.strip() in grid.names:
        return f"{shown} is part of a second header, unlike the first. Split the file there."
    if value is not None or not grid.has_settings or kind_of(cell) is Kind.WORD:
        return f"{shown} is not {'a number' if value is None else 'finite'}.{remedy}"
    if is_complex(plain(cell)):
        channel = setting("channel")
        return f"{shown} is complex, but readings must be real. Channel gains go to {channel}."
    if kind_of(cell) is Kind.TIME:
        return f"{shown} is a date or a time, not a reading."
    return f"{shown} is not a plain number. Check its symbols, and {setting('decimal')}."
