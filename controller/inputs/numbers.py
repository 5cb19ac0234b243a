"""Turns columns of cells into numbers, settling the decimal mark from the cells themselves."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError

from .cells import NUMBER, Kind, is_complex, is_marker, kind_of, plain
from .grid import Grid

TRUTH_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "on": 1.0, "off": 0.0}
_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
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


@dataclass
class Numbers:
    values: FloatArray
    """[columns, rows], NaN where there is no reading."""
    marks: Counter[str] = field(default_factory=Counter)
    """The texts that stood for no reading, and how often."""
    units: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def check_decimal(decimal: str | None) -> str | None:
    if decimal is None:
        return None
    mark = {"comma": ",", "point": ".", "dot": ".", "period": "."}.get(decimal.lower(), decimal)
    if mark not in _OTHER:
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    return mark


def marker_numbers(markers: Sequence[str]) -> list[float]:
    """The markers that are numbers, so that -999 also covers -999.0."""
    texts = (marker.replace(",", ".") for marker in markers if kind_of(marker) is Kind.NUMBER)
    return [
        float(text) for text in texts if re.fullmatch(r"[+-]?(\d+\.?\d*(e[+-]?\d+)?|inf)", text)
    ]


def read_numbers(
    grid: Grid, columns: Sequence[int], decimal: str | None = None, *, options: bool = True
) -> Numbers:
    """Parse `columns`. With `options`, messages may offer --decimal and --missing."""
    mark = decimal or _find_decimal(grid, columns, options)
    numbers = Numbers(np.empty((len(columns), len(grid.lines))))
    for values, column in zip(numbers.values, columns, strict=True):
        row = 0
        for cells in grid.blocks(column):
            parsed = _parse_cells(cells, mark, bool(decimal), grid.markers, numbers)
            values[row : row + len(parsed)] = parsed
            row += len(parsed)
            if len(parsed) < len(cells):
                why = _why(cells[len(parsed)], numbers.units, options)
                raise InputError(f"{grid.place(row, column)}: {why}")
        for number in marker_numbers(grid.markers):
            if (marked := values == number).any():
                numbers.marks[f"{number:g}"] += int(marked.sum())
                values[marked] = np.nan
        if np.isinf(values).any():
            row = int(np.isinf(values).argmax())
            cell = grid.cells(column)[row].strip()[:60]
            remedy = f" If it marks a missing reading, add --missing={cell}." if options else ""
            raise InputError(f"{grid.place(row, column)}: {cell!r} is not finite.{remedy}")
    if mark == "," and not decimal:
        numbers.notes.append("Commas in numbers were read as decimal marks.")
    if numbers.units:
        numbers.notes.append("Numbers were read as written, without their unit.")
    return numbers


def _find_decimal(grid: Grid, columns: Sequence[int], options: bool) -> str:
    """The decimal mark that settles cells such as 1,234. Other cells speak for themselves."""
    decimals, groupings = set(), set()
    undecided: dict[str, tuple[int, int]] = {}
    hundreds = False
    texts = (grid.text(column) for column in columns)
    if grid.separator != ";" and not any("," in text for text in texts):
        return "."
    for column in columns:
        text = grid.text(column)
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
            remedy = (
                f"Add --decimal '{mark}' if it marks decimals, or --decimal '{_OTHER[mark]}' if not"
                if options
                else "Save the numbers with decimal points and no thousands separators"
            )
            raise InputError(
                f"{grid.place(row, column)}: the {_MARK_NAMES[mark]} in "
                f"{grid.cells(column)[row].strip()!r} may mark decimals or thousands. {remedy}."
            )
    return "," if decimals == {","} else "."


def _parse_cells(
    cells: list[str], mark: str, strict: bool, markers: Sequence[str], numbers: Numbers
) -> list[float]:
    """The cells' values, up to the first that cannot be read."""
    # float() is the fast path. Characters that it would read differently are spoiled for it.
    text = "\0".join(cells).replace("_", "x")
    if mark == ",":
        text = text.replace(".", "x").replace(",", ".")
    values: list[float] = []
    known: dict[str, float] = {}
    for cell, quick in zip(cells, text.split("\0"), strict=True):
        try:
            value = float(quick)
        except ValueError:
            if cell not in known:
                parsed = _parse_cell(plain(cell), mark, strict, markers, numbers.units)
                if parsed is None or len(numbers.units) > 1:
                    break
                known[cell] = parsed
            value = known[cell]
        if value != value:
            numbers.marks[cell.strip() or "empty"] += 1
        values.append(value)
    return values


def _parse_cell(
    text: str, mark: str, strict: bool, markers: Sequence[str], units: set[str]
) -> float | None:
    if is_marker(text, markers):
        return math.nan
    if text in TRUTH_WORDS:
        return TRUTH_WORDS[text]
    match = NUMBER.fullmatch(text)
    if not match:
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


def _why(cell: str, units: set[str], options: bool) -> str:
    shown = repr(cell.strip()[:60])
    if len(units) > 1:
        return f"{shown} is not in the unit of the other cells. Convert them to one unit."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", plain(cell)):
        return f"{shown} may be a negative number. Write it with a leading minus sign."
    if not options:
        return f"{shown} is not a number."
    if is_complex(plain(cell)):
        return f"{shown} is complex, but readings must be real. Channel gains go to --channel."
    if kind_of(cell) is Kind.TIME:
        return f"{shown} is a date or a time, not a reading."
    if kind_of(cell) is Kind.NUMBER:
        return f"{shown} is not a plain number. Check its symbols, and --decimal."
    return f"{shown} is not a number. If it marks a missing reading, add --missing {shown}."
