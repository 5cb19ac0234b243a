"""Cuts text into rows of cells, and finds the separator that does so."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from aircomp_sdr.errors import InputError

from .cells import Kind, kind_of

SPACES = " "
Row = tuple[int, list[str]]
"""A line number and the cells of the record that starts there."""

_COMMENT = re.compile(r"\s*(#(?![A-Za-z/0]{2,5}[!?]|N/?[AV]\b)|%|//|```)")


def is_comment(cell: str) -> bool:
    return _COMMENT.match(cell) is not None


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, split a block at a time."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + (1 << 16)) + 1 or len(text)
        for line in text[start:end].removesuffix("\n").split("\n"):
            yield line + "\n"
        start = end


def split_rows(path: Path, lines: Iterable[str], separator: str, first: int = 1) -> Iterator[Row]:
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell is far too long. Look for a quote that is never closed."
        ) from None


def find_separator(path: Path, lines: list[str], decimal: str | None) -> str:
    """The separator that cuts the most lines into whole values."""
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    sample = [line[:2000] for line in filled[len(filled) // 2 :][:40]]
    scores = {}
    for separator in ("\t", ";", "|", ",", SPACES):
        rows = [next(split_rows(path, [line], separator))[1] for line in sample]
        split = [cells for cells in rows if len(cells) > 1]
        if 2 * len(split) < len(rows) or not split:
            continue
        if separator in "\t;|" and 4 * len(split) >= 3 * len(rows):
            padding = separator == "\t" and all(
                cell.rstrip().endswith((",", ";")) for cells in split for cell in cells[:-1]
            )
            if not padding and _whole_cells(split, filled[0].count(separator) > 0):
                return separator
        if separator == "," and decimal == ",":
            bare = [line for line in sample if '"' not in line and "," in line]
            if 2 * len(bare) > len(sample):
                continue
        kinds = [kind_of(cell) for cells in split for cell in cells]
        scores[separator] = sum(kind is not Kind.WORD for kind in kinds) / len(kinds)
    if all(
        re.fullmatch(r"\S+ \D+", line.strip()) and kind_of(line) is Kind.NUMBER for line in sample
    ):
        scores.pop(SPACES, None)  # One column of numbers with their unit.
    if "," in scores and SPACES in scores:
        return SPACES if all(map(_has_spaced_decimal_commas, sample)) else ","
    return max(scores, key=lambda separator: scores[separator], default="\t")


def _has_spaced_decimal_commas(line: str) -> bool:
    """True of "1,5 2,5", but not of "1, 2" or "May 1,2"."""
    return len(line.split()) > 1 and all(
        re.fullmatch(r"[+−-]?\d+,\d+([eE][+-]?\d+)?", cell)
        if "," in cell
        else kind_of(cell) is not Kind.WORD
        for cell in line.split()
    )


def _whole_cells(rows: list[list[str]], in_first_line: bool) -> bool:
    """Whether the cut freed values, and was not just punctuation in a column of remarks."""
    return in_first_line or any(
        kind_of(cell) in (Kind.NUMBER, Kind.TIME) for cells in rows for cell in cells
    )
