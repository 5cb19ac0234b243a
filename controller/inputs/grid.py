"""A text table cut into columns of cells, with the line that each row came from."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES

from .cells import Kind, kind_of
from .files import decode, fold
from .layout import find_layout
from .records import SPACES, Row, is_comment, lines_of, split_rows

_BLOCK_CELLS = 20_000
_SPARE_COLUMNS = 16  # For times, indexes and labels.
SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|"
    r"std( ?dev)?|count|mittelwert"
)
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")


class Grid:
    """The data rows of a text table. Titles, comments, blank rows and totals are left out."""

    def __init__(
        self,
        path: Path,
        data: bytes,
        encoding: str | None = None,
        decimal: str | None = None,
        markers: Sequence[str] = (),
        most_numbers: int | None = None,
    ) -> None:
        """`most_numbers` refuses a table with far more columns of numbers, before reading it."""
        text = decode(path, data, encoding)
        content = _COLOUR_CODE.sub("", text.content.replace("\0", ""))
        if re.match(r'\s*(\[\s*[\[{]|\{\s*"|<[?!a-zA-Z][^>]*>\s*<)', content[:200]):
            raise InputError(f"{path} holds JSON, XML or HTML, not a table. Export it as CSV.")
        layout = find_layout(path, content, markers, decimal)
        if most_numbers and layout.numbers > most_numbers + _SPARE_COLUMNS:
            raise InputError(
                f"{path} has {layout.numbers:,} columns of numbers, above the limit of "
                f"{MAX_DEVICES} devices. If its rows are the devices, transpose it."
            )
        self.path = path
        self.markers = markers
        self.separator = layout.separator
        self.names = layout.names
        self.has_header = layout.header is not None
        self.guessed_encoding = text.guessed
        self.notes, self.warnings = list(layout.notes), list(layout.warnings)
        self._header = layout.header
        self._skipped: dict[str, list[int]] = {}
        self._short: list[int] = []
        # Each column is kept as a few long strings: a string for each cell takes ten times more.
        self._blocks: list[list[str]] = [[] for _ in self.names]
        self._read(content, layout.first_line)

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def text(self, column: int) -> str:
        """The column's cells, joined by NUL."""
        return "\0".join(self._blocks[column])

    def cells(self, column: int) -> list[str]:
        return self.text(column).split("\0")

    def blocks(self, column: int, most: int | None = None) -> Iterator[list[str]]:
        """The column's cells a block at a time: all blocks, or `most` spread over the file."""
        blocks = self._blocks[column]
        step = -(-len(blocks) // most) if most else 1
        return (block.split("\0") for block in blocks[::step])

    def head(self, column: int, rows: int) -> list[str]:
        return list(islice(chain.from_iterable(self.blocks(column)), rows))

    def place(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names[column] else column + 1
        return f"{self.path}, line {self.lines[row]}, column {name}"

    def _read(self, content: str, first_line: int) -> None:
        width = len(self.names)
        lines = islice(lines_of(content), first_line - 1, None)
        rows = split_rows(self.path, lines, self.separator, first_line)
        numbers: list[np.ndarray] = []
        while block := list(islice(rows, max(16, _BLOCK_CELLS // width))):
            kept = [row for row in block if self._is_data(row, width)]
            if kept:
                numbers.append(np.array([line for line, _ in kept]))
                columns = zip(*(cells for _, cells in kept), strict=True)
                for blocks, cells in zip(self._blocks, columns, strict=True):
                    blocks.append("\0".join(cells))
        if not numbers:
            raise InputError(f"{self.path} has no rows of data.")
        self.lines = np.concatenate(numbers)
        for what, skipped in self._skipped.items():
            more = f" and {len(skipped) - 1:,} more" if len(skipped) > 1 else ""
            self.notes.append(f"Skipped {what} (line {skipped[0]}{more}).")
        if self._short:
            self.warnings.append(
                f"Rows with fewer than {width} cells: {len(self._short):,}, first on line "
                f"{self._short[0]}. Their last columns were read as missing."
            )

    def _is_data(self, row: Row, width: int) -> bool:
        """Sort a row out or bring it to `width` cells."""
        line, cells = row
        usual = len(cells) == width and cells[0][:1].isdigit() and "\n" not in cells[-1]
        if usual and cells != self._header:
            return True
        if not "".join(cells).strip():
            if len(cells) > 1 or (cells and width == 1):
                self._skip("rows with every cell empty", line)
            return False
        if is_comment(cells[0]) and (
            len(cells) != width or not re.fullmatch(r"#\w+", cells[0].strip())
        ):
            return self._skip("comments", line)
        if cells == self._header:
            return self._skip("repeats of the header", line)
        first = cells[0].strip()
        if first[:1].isalpha() and SUMMARY.fullmatch(first.lower().rstrip(":")):
            return self._skip("summary rows", line)
        if (
            width > 1
            and not "".join(cells[1:]).strip()
            and kind_of(first, self.markers) is Kind.WORD
        ):
            return self._skip("lines of text", line)
        if self._header and first[:1] == "\ufeff" and fold(first) == fold(self._header[0]):
            return self._skip("repeats of the header", line)
        if any(cell.count(self.separator) >= width - 1 > 0 and "\n" in cell for cell in cells):
            raise InputError(
                f"{self.path}, line {line}: a quote is never closed, and swallows the next lines."
            )
        if len(cells) > width and "".join(cells[width:]).strip():
            raise InputError(self._wrong_width(row, width))
        if len(cells) < width:
            if self.separator == SPACES:
                raise InputError(self._wrong_width(row, width))
            if any(self.names[len(cells) :]) or not self.has_header:
                self._short.append(line)
        cells[:] = (cells + [""] * width)[:width]
        return True

    def _skip(self, what: str, line: int) -> bool:
        self._skipped.setdefault(what, []).append(line)
        return False

    def _wrong_width(self, row: Row, width: int) -> str:
        line, cells = row
        cause = {
            ",": "If numbers have decimal commas, quote them or separate the cells with semicolons",
            SPACES: "Spaces separate these cells, so write NaN for a missing one and quote text",
        }.get(self.separator, "Look for a stray separator or a missing line break")
        against = "the header has" if self.has_header else "the other rows have"
        return f"{self.path}, line {line}: {len(cells)} cells, but {against} {width}. {cause}."
