"""A text table cut into columns of cells, with the line that each row came from."""

import re
from collections import Counter
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np
from pandas import Series

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES
from aircomp_sdr.spelling import counted, setting

from .cells import Kind, kind_of
from .files import is_too_sparse
from .layout import Layout
from .names import REMARK, SUMMARY
from .records import SPACES, is_comment, lines_of, split_rows

_BLOCK_CELLS = 20_000  # read at a time, so that a long file is never all in memory as text
_SPARE_COLUMNS = 16  # For times, indexes and labels.
_NUMBERED = re.compile(r"#(?!group|datatype|default)\w+")  # "#12", but not InfluxDB's comments.
_WIDTH_CAUSES = {
    ",": "If numbers have decimal commas, quote them or separate the cells with semicolons",
    SPACES: "Spaces separate these cells, so write NaN for a missing one and quote text",
}


class Grid(Layout):
    """The data rows of a text table. Titles, comments, blank rows and totals are left out."""

    def __init__(self, path: Path, text: str, most_numbers: int | None, **options: Any) -> None:
        """`most_numbers` refuses a table with far more columns of numbers, before reading it."""
        super().__init__(path, text, **options)
        if most_numbers and self.numbers > most_numbers + _SPARE_COLUMNS:
            raise InputError(
                f"{path} has {self.numbers:,} columns of numbers, above the limit of "
                f"{MAX_DEVICES} devices. If its rows are the devices, transpose it."
            )
        if not self.header:
            self.notes.append("The table has no header, so its columns are numbered from 1.")
        self.marks: Counter[str] = Counter()  # The texts that stood for no reading.
        self._skipped: dict[str, list[int]] = {}
        self._short: list[int] = []
        self._padding = 0
        # A column is kept as one string, joined by NUL: a string for each cell takes far more.
        self.lines, self.texts = self._read()
        for what, skipped in self._skipped.items():
            more = f" and {len(skipped) - 1:,} more" if len(skipped) > 1 else ""
            self.notes.append(f"Skipped {what} (line {skipped[0]}{more}).")
        if self._short:
            self.warnings.append(
                f"Rows with fewer than {len(self.names)} cells: {len(self._short):,}, first on "
                f"line {self._short[0]}. Their last columns were read as missing."
            )

    def cells(self, column: int) -> Series:
        return Series(self.texts[column].split("\0"), dtype=object)

    def joined(self, columns: list[int]) -> Series:
        """Each row's cells in `columns` as one text, such as a date and a time of day."""
        first, *rest = (self.cells(column).str.strip() for column in columns)
        return first.str.cat(rest, sep=" ").str.strip() if rest else first

    def head(self, column: int, rows: int) -> list[str]:
        return self.texts[column].split("\0", rows)[:rows]

    def keep(self, rows: np.ndarray) -> None:
        """Drop the rows for which `rows` is false."""
        self.lines = self.lines[rows]
        self.texts = ["\0".join(compress(text.split("\0"), rows)) for text in self.texts]

    def fault(self, row: int, column: int, cause: str) -> InputError:
        name = repr(self.names[column]) if self.names[column] else column + 1
        return InputError(f"{self.path}, line {self.lines[row]}, column {name}: {cause}")

    def _read(self) -> tuple[np.ndarray, list[str]]:
        lines = islice(lines_of(self.content), self.first_line - 1, None)
        rows = split_rows(self.path, lines, self.separator, self.first_line)
        data = (row for row in rows if self._is_data(*row))
        numbers, blocks = [], []
        while block := list(islice(data, max(16, _BLOCK_CELLS // len(self.names)))):
            numbers.append(np.array([line for line, _ in block]))
            columns = zip(*(cells for _, cells in block), strict=True)
            blocks.append(["\0".join(column) for column in columns])
        if not blocks:
            raise InputError(f"{self.path} has no rows of data.")
        return np.concatenate(numbers), list(map("\0".join, zip(*blocks, strict=True)))

    def _is_data(self, line: int, cells: list[str]) -> bool:
        """Sort a row out, or bring it to the table's width."""
        width = len(self.names)
        usual = len(cells) == width and cells[0][:1].isdigit() and "\n" not in cells[-1]
        if usual and cells != self.header:
            return True
        if not "".join(cells).strip() and len(cells) < min(width, 2):
            return False
        if what := self._what_else(cells):
            self._skipped.setdefault(what, []).append(line)
            return False
        place = f"{self.path}, line {line}"
        named = sum(a == b != "" for a, b in zip(cells, self.header or (), strict=False))
        if named > max(width / 3, 1) and Kind.NUMBER not in map(kind_of, cells):
            raise InputError(f"{place}: a second header, unlike the first. Split the file there.")
        if any("\n" in cell and cell.count(self.separator) >= width - 1 > 0 for cell in cells):
            raise InputError(f"{place}: a quote is never closed, and swallows the next lines.")
        if "".join(cells[width:]).strip() or (len(cells) < width and self.separator == SPACES):
            raise InputError(f"{place}: {self._wrong_width(cells)}.")
        lacking = self.names[len(cells) :]
        if any(not REMARK.fullmatch(n.lower()) for n in lacking if n or not self.header):
            self._short.append(line)
        self._padding += len(lacking)
        if lacking and is_too_sparse(self._padding, len(self.content)):
            raise InputError(f"{place}: most rows lack most of the {width} columns. Remove those.")
        cells[:] = (cells + [""] * len(lacking))[:width]
        return True

    def _what_else(self, cells: list[str]) -> str | None:
        """What a row is, if it is not data."""
        width, first = len(self.names), cells[0].strip()
        if not "".join(cells).strip():
            return "rows with every cell empty"
        if is_comment(first) and (len(cells) != width or not _NUMBERED.fullmatch(first)):
            return "comments"
        if self.repeats_heading(cells):
            return "repeats of the header"
        if first[:1].isalpha() and SUMMARY.fullmatch(first.lower().rstrip(":")):
            return "summary rows"
        alone = width > 1 and not "".join(cells[1:]).strip()
        return "lines of text" if alone and kind_of(first, self.markers) is Kind.WORD else None

    def _wrong_width(self, cells: list[str]) -> str:
        width, count = len(self.names), len(cells)
        cause = _WIDTH_CAUSES.get(self.separator, "Look for a stray separator or a lost line break")
        if not (self.header and count == self.usual_width > width):
            return (
                f"{counted(count, 'cell')}, but the table has {counted(width, 'column')}. {cause}"
            )
        by_number = f"{setting('header_line', 0)} and choose by number with {setting('columns')}"
        filled = count if cells[-1].strip() else count - 1
        text = (
            f"{counted(filled, 'cell')}, but the header names too few columns: only {width}. "
            f"Name them all{self._or_add(by_number)}"
        )
        return f"{text}. {cause}" if self.separator == "," else text
