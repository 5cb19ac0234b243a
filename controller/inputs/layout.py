"""Works out a text table's layout from its first lines: title, header and units."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import mode

from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import either, setting

from .cells import TRUTH_WORDS, Kind, fold, is_complex, kind_of, plain, tidy
from .names import are_units, unit_in_row
from .records import SPACES, Row, cut_table, is_comment, typical

_SAMPLE_CELLS = 6_000
_VALUES = (Kind.NUMBER, Kind.TIME)
_FRACTION = re.compile(r"\s*[+-]?\d*[.,]\d+(e.\d+)?\s*")


class Layout:
    """`names` and `units` have an entry for each column, which is empty if the file gives none."""

    def __init__(
        self,
        path: Path,
        text: str,
        decimal: str | None = None,
        markers: Sequence[str] = (),
        line: int | None = None,
        has_settings: bool = True,
    ) -> None:
        """`line` is the header's: 0 if there is none, and None to find it.

        `has_settings` is whether the user can say how to read the file, so that messages offer it.
        """
        self.has_settings = has_settings
        self.path, self.decimal, self.markers = path, decimal, markers
        self.notes: list[str] = []
        self.warnings: list[str] = []
        line = _declared_header_line(text) if line is None else line
        self.content, self.separator, rows, stamped = cut_table(path, text, decimal, line or 1)
        body = [row for row in rows if not is_comment(row[1][0]) and row[0] >= (line or 1)]
        if not body:
            raise InputError(f"{path} {'has no rows of data' if rows else 'is empty'}.")
        width = self.usual_width = mode(len(c) for _, c in body[typical(body)][::-1])
        body = body[: max(40 if width < 2000 else 4, _SAMPLE_CELLS // width)]
        kinds = [[kind_of(cell, markers) for cell in cells] for _, cells in body]
        self.numbers = kinds[-1].count(Kind.NUMBER)
        self._date_and_time = self.separator == SPACES and kinds[-1][:2] == [Kind.TIME] * 2
        start = _first_data_row(kinds, kinds[typical(body)], width)
        if line:
            header = next((_uncommented(row, width) for row in rows if row[0] == line), None)
            if header is None:
                raise InputError(f"{path}: line {line} is empty. Check {setting('header_line')}.")
        else:
            header = None if line == 0 else self._find_header(rows, body, kinds, start)
        self.header = header and header[1]
        self.names = [tidy(cell) for cell in self.header or [""] * width]
        if len(self.names) == width - 1 and self._date_and_time:
            self.names.insert(1, "")  # One name over a date and a time of day.
        elif len(self.names) == width - 1 and stamped:
            # The first name holds the time's too, as in "time -> north", or else the time has none.
            self.names[:1] = re.findall(r"(?i)((?:(?:date|time)\w*\W*)*)(.*)", self.names[0])[0]
        self.names[0] = self.names[0] or ("time" if stamped else "")
        self.units, self.clear_units = [""] * len(self.names), bool(line)
        data = self._below_units(header[0], body, bool(line)) if header else body[start:]
        if not data:
            raise InputError(f"{path} has no rows of data.")
        self.first_line = data[0][0]
        above = [row for row in rows if row[0] < self.first_line and not is_comment(row[1][0])]
        if title := [row for row in above if not header or row[0] < header[0]]:
            self._read_title(title, data, guessed=line is None)
        worded = [cells for _, cells in above if Kind.WORD in map(kind_of, cells)]
        self._heading = {_spelling(cells) for cells in [*worded, self.header] if cells}
        # A logger that restarts writes its title's keys again, with new values.
        keys = {fold(cells[0]) for _, cells in title if kind_of(cells[0]) is Kind.WORD}
        keyed = self.header and kind_of(data[0][1][0]) is not Kind.WORD
        self._keys = keys - {fold(self.names[0])} if keyed else set()
        self._starts = {row[0] for row in self._heading}

    def repeats_heading(self, cells: list[str]) -> bool:
        """Whether a row among the data repeats the title, the header or the units."""
        first = fold(cells[0])
        return first in self._starts and (first in self._keys or _spelling(cells) in self._heading)

    def _or_add(self, remedy: str) -> str:
        return f", or add {remedy}" if self.has_settings else ""

    def _find_header(
        self, rows: list[Row], body: list[Row], kinds: list[list[Kind]], start: int
    ) -> Row | None:
        """The last of the rows above the data that name the most columns."""
        width, best, most = self.usual_width, None, 0
        for (line, cells), row_kinds in zip(body[:start], kinds, strict=False):
            named = min(width, sum(kind is not Kind.BLANK for kind in row_kinds))
            words = [fold(cell) for cell in cells if kind_of(cell) is Kind.WORD]
            error_marks = len(set(words)) == 1 and len(words) > 1 and named > 1
            if best and (_is_units(cells, loosely=most >= named) or error_marks):
                continue
            fits = len(cells) >= min(width, 2)
            if self.separator == SPACES:
                fits = len(cells) in (width, width - self._date_and_time)
            if fits and named >= most and (named > 1 or width <= 2):
                best, most = (line, cells), named
        if best is None and start < len(body):
            comments = [row for row in rows if row[0] < body[start][0] and is_comment(row[1][0])]
            if comments and not comments[-1][1][0].startswith("`"):
                line, cells = _uncommented(comments[-1], width)  # As numpy.savetxt writes it.
                if len(cells) == width and Kind.WORD in map(kind_of, cells):
                    best = line, cells
        if best is None:
            return self._numeric_header(body[start:]) if start < len(body) - 1 else None
        # A table with no header, whose first row has a bad cell, must not lose that row.
        line, cells = best
        words = [cell for cell in cells if kind_of(cell) is Kind.WORD]
        if 0 < len(words) <= sum(bool(_FRACTION.fullmatch(cell)) for cell in cells):
            as_header = self._or_add(setting("header_line", line))
            raise InputError(
                f"{self.path}, line {line}: this may be a header or data, as it has both numbers "
                f"and {words[0][:60]!r}. Correct the cell{as_header}."
            )
        return best

    def _numeric_header(self, body: list[Row]) -> Row | None:
        """Column numbers for a header, as pandas writes for an unnamed table."""
        line, cells = body[0]
        first = 0 if cells[0].strip() else 1  # pandas leaves its index unnamed
        names = [cell.strip() for cell in cells[first:]]
        if len(names) < 2 or not all(re.fullmatch(r"[0-9]{1,9}", name) for name in names):
            return None
        rest = [cell for _, row in body[1:] for cell in row[-len(names) :]]
        fractions = sum("." in cell or "," in cell or is_complex(cell) for cell in rest)
        counting = [int(name) - int(names[0]) for name in names] == list(range(len(names)))
        if counting and int(names[0]) <= 1 and (cells[0] == "" or 2 * fractions > len(rest)):
            self.warnings.append(f"Line {line} counts the columns, so it was read as the header.")
            return body[0]
        if len(body) > 5 and (fractions == len(rest) or (counting and names[0] == "0")):
            remedy = f"Put a letter in each name{self._or_add(setting('header_line', line))}."
            self.warnings.append(f"Line {line} was read as data, but may be a header. {remedy}")
        return None

    def _below_units(self, header_line: int, body: list[Row], certain: bool) -> list[Row]:
        """The rows under the header and its units: under a `certain` one, any row of words."""
        below = [row for row in body if row[0] > header_line]
        while len(below) > 1:
            line, cells = below[0]
            kinds = {kind_of(c, self.markers) for c in cells if plain(c) not in TRUTH_WORDS}
            only_words = certain and Kind.WORD in kinds and kinds.isdisjoint(_VALUES)
            if not (only_words or _is_units(cells, loosely=True) or _is_rule(below)):
                break
            self.notes.append(f"Line {line} was read as the columns' units.")
            self._take_units(below.pop(0)[1])
            for column, unit in enumerate(cells[: len(self.names)]):
                if "°" in unit or "%" in unit:
                    self.names[column] += f" ({tidy(unit).strip('[]()')})"
        return below

    def _take_units(self, cells: list[str]) -> None:
        for column, cell in enumerate(cells[: len(self.units)]):
            if kind_of(cell) is Kind.WORD and not self.units[column]:
                self.units[column] = unit_in_row(plain(cell))
                self.clear_units |= bool(self.units[column]) and len(cell.strip()) > 1

    def _read_title(self, title: list[Row], data: list[Row], guessed: bool) -> None:
        first, (last, cells) = title[0][0], title[-1]
        span = f"line {last}" if first == last else f"lines {first} to {last}"
        self.notes.append(f"Skipped the text above the table ({span}).")
        self._take_units(next((row for _, row in title if row[0] == "Y_Unit_Label"), []))  # LabVIEW
        # The row above the header tells repeated names apart; a merged cell spans blanks.
        counts, group = Counter(self.names), ""
        for column, name in enumerate(self.names):
            group = tidy("".join(cells[column : column + 1])) or group
            if name and counts[name] > 1 and guessed:
                self.names[column] = f"{group} {name}".strip()
        if self.header or not guessed:
            return
        texts = [",".join(row).strip() for _, row in data[:20]]
        two = self.separator == "," and max(len(row) for _, row in data) == 2
        if two and all(re.fullmatch(r"-?\d+(,\d+)?", text) for text in texts):
            comma = self._or_add(f"{decimal_setting(',')} for a decimal comma")
            raise InputError(
                f"{self.path}, line {data[0][0]}: each row may be one number or two, and the "
                f"header names one column. Name both{comma}."
            )
        if self.separator == SPACES and len(cells) > 1 and len(self.names) > 1:
            by_number = self._or_add(f"{setting('columns')} with their numbers")
            self.warnings.append(
                f"Line {last} was skipped: as a header it names {len(cells)} columns, but the rows "
                f"have {len(self.names)}. Give each one word{by_number}."
            )


def decimal_setting(mark: str) -> str:
    return either(f"--decimal {mark!r}", f"decimal={mark!r}")


def _declared_header_line(text: str) -> int | None:
    """Where Campbell's TOA5 and LabVIEW's .lvm files have their names."""
    campbell = re.match(r'"?TOA(5|CI1)\b.*\n\s*', text)
    labview = re.search(r"\*End_of_Header\*.*\n\s*(?=X_Value)", text[:100_000])
    found = campbell or labview
    return found and text.count("\n", 0, found.end()) + 1


def _first_data_row(kinds: list[list[Kind]], usual: list[list[Kind]], width: int) -> int:
    """The first row with values in most of the columns in which the `usual` rows hold values."""
    held = (*_VALUES, Kind.MARKER)

    def census(cells: list[Kind]) -> tuple[int, int]:
        return sum(kind in held for kind in cells), cells.count(Kind.WORD)

    down = [census([row[column] for row in usual if column < len(row)]) for column in range(width)]
    columns = [column for column, (values, words) in enumerate(down) if values >= max(words, 1)]
    counts = [census([row[column] for column in columns if column < len(row)]) for row in kinds]
    full = [i for i, (n, words) in enumerate(counts) if n > len(columns) / 2 and not words]
    full = full or [i for i, (n, words) in enumerate(counts) if n > words]
    if not full:  # Nothing numeric: the first row as wide as the rest is taken for the header.
        return next((i + 1 for i, row in enumerate(kinds) if len(row) == width), len(kinds))
    first = full[0]
    # Sparse or faulty rows just above it are data too, if they are as wide and lie under a header.
    while first and counts[first - 1][0] and len(kinds[first - 1]) >= width:
        words = counts[first - 1][1]
        named_above = any(count[1] > words for count in counts[: first - 1])
        if words and kinds[first - 1][columns[0]] is Kind.WORD and not named_above:
            break
        first -= 1
    return first


def _is_units(cells: list[str], loosely: bool) -> bool:
    words = [plain(cell) for cell in cells if kind_of(cell) is Kind.WORD]
    return bool(words) and are_units(words, loosely) and not {*map(kind_of, cells)} & {*_VALUES}


def _is_rule(rows: list[Row]) -> bool:
    """Whether the first row is a rule or a row of no units, and not a row of missing readings."""
    if not all(re.fullmatch(r"[-=:+ ]*", plain(cell)) for cell in rows[0][1]):
        return False
    timed = Kind.TIME in map(kind_of, rows[1][1])
    return timed or not any(plain(cell) == "-" for _, cells in rows[1:] for cell in cells)


def _uncommented(row: Row, width: int) -> Row:
    line, cells = row
    first = cells[0].strip().lstrip("#%/").strip() if is_comment(cells[0]) else cells[0]
    if first:
        return line, [first, *cells[1:]]
    # The comment's mark may stand in a cell of its own, beyond the table's width.
    return line, cells[1:] if len(cells) > width else cells


def _spelling(cells: list[str]) -> tuple[str, ...]:
    return tuple("\0".join(map(fold, cells)).rstrip("\0").split("\0"))
