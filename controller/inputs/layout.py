"""Works out a text table's layout from its first lines: title, header and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from aircomp_sdr.errors import InputError

from .cells import Kind, is_complex, kind_of, plain
from .files import fold, tidy
from .records import SPACES, Row, find_separator, is_comment, lines_of, split_rows

MAX_COLUMNS = 16_384
_SAMPLE_ROWS = 300
_SAMPLE_CELLS = 6_000
_VALUES = (Kind.NUMBER, Kind.TIME)
_UNITS = re.compile(
    r"[\[(].*[\])]|.*[°%/].*|deg.*|[mμnkh]?(s|v|a|w|m|g|pa|hz|bar|lx)|[cfk]|sec|min|h|ppm|ppb|lux|"
    r"dbm?|rh|celsius|utc|ts|rn|avg|smp|units?|yyyy.*|hh:mm.*"
)


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    """One for each column; empty where the file gives none."""
    header: list[str] | None
    """The header's cells as the file has them."""
    first_line: int
    """Where the data starts."""
    numbers: int
    """How many cells of the last row sampled are numbers."""
    notes: list[str]
    warnings: list[str]


def find_layout(path: Path, text: str, markers: Sequence[str], decimal: str | None) -> Layout:
    lines = _first_lines(text)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n', lines[0], re.IGNORECASE) if lines else None
    if declared and declared[1] != '"':
        separator, lines[0] = declared[1], "\n"
    else:
        separator = find_separator(path, lines, decimal)
    cut = None if separator == SPACES else separator
    if any(len(line.split(cut, MAX_COLUMNS)) > MAX_COLUMNS for line in lines):
        raise InputError(
            f"{path} has more than {MAX_COLUMNS:,} columns. It needs one column for each device: "
            "transpose it."
        )
    rows = [row for row in split_rows(path, lines, separator) if "".join(row[1]).strip()]
    body = [row for row in rows if not is_comment(row[1][0])]
    if not rows:
        raise InputError(f"{path} is empty.")
    if not body:
        raise InputError(f"{path} holds only comments, and no rows of data.")
    return _find_header(path, rows, body, separator, markers)


def _first_lines(text: str) -> list[str]:
    lines: list[str] = []
    filled = 0
    for line in lines_of(text):
        lines.append(line)
        filled += bool(line.strip(" \t\n,;")) and not is_comment(line)
        if filled == _SAMPLE_ROWS:
            break
    return lines


def _find_header(
    path: Path, rows: list[Row], body: list[Row], separator: str, markers: Sequence[str]
) -> Layout:
    width = Counter(len(cells) for _, cells in reversed(body[len(body) // 2 :])).most_common(1)[0][
        0
    ]
    body = body[: max(40 if width < 2000 else 4, _SAMPLE_CELLS // width)]
    kinds = [[kind_of(cell, markers) for cell in cells] for _, cells in body]
    start = _first_data_row(kinds, width)
    if start is None:
        # Nothing numeric: the first row as wide as the rest is taken for the header.
        start = next(i for i, row in enumerate(kinds) if len(row) == width or i == len(kinds) - 1)
        start += 1
    notes: list[str] = []
    warnings: list[str] = []
    above = body[:start]
    header = _choose_header(above, kinds, width, separator)
    if header is None and start < len(body):
        header = _commented_header(rows, body[start][0], width)
    if header is None and start < len(body) - 1:
        header = _numeric_header(body[start:], warnings)
    if header is None:
        if start == len(body):
            raise InputError(f"{path} has no rows of data.")
        _refuse_split_decimals(path, above, body[start:], separator)
        first_line, names = body[start][0], [""] * width
        title = [line for line, _ in above]
    else:
        _refuse_faulty_first_row(path, header)
        names = [tidy(cell) for cell in header[1]]
        below = [row for row in body if row[0] > header[0]]
        while len(below) > 1 and (_is_units(below[0][1]) or _is_dashes(below)):
            line, units = below.pop(0)
            notes.append(f"Line {line} was read as the columns' units.")
            for column, unit in enumerate(units[: len(names)]):
                if "°" in unit or "%" in unit:
                    names[column] = f"{names[column]} ({tidy(unit).strip('[]()')})"
        if not below:
            raise InputError(f"{path} has a header on line {header[0]}, but no rows of data.")
        first_line = below[0][0]
        title = [line for line, _ in above if line < header[0]]
        if title and len(set(filter(None, names))) < len(list(filter(None, names))):
            names = _with_groups(above[len(title) - 1][1], names)
        if separator == SPACES and len(names) == width - 1 and kinds[start][:2] == [Kind.TIME] * 2:
            names.insert(1, "")  # One name over a date and a time of day.
    if title:
        span = f"line {title[0]}" if len(title) == 1 else f"lines {title[0]} to {title[-1]}"
        notes.append(f"Skipped the text above the table ({span}).")
    numbers = kinds[-1].count(Kind.NUMBER)
    return Layout(separator, names, header and header[1], first_line, numbers, notes, warnings)


def _first_data_row(kinds: list[list[Kind]], width: int) -> int | None:
    """The first row with values in most of the columns that hold values further down."""
    tail = kinds[len(kinds) // 2 :]
    columns = []
    for column in range(width):
        seen = Counter(row[column] for row in tail if column < len(row))
        if seen[Kind.NUMBER] + seen[Kind.TIME] + seen[Kind.MARKER] >= max(seen[Kind.WORD], 1):
            columns.append(column)

    def census(row: list[Kind]) -> tuple[int, int]:
        held = [row[column] for column in columns if column < len(row)]
        return sum(kind in (*_VALUES, Kind.MARKER) for kind in held), held.count(Kind.WORD)

    counts = [census(row) for row in kinds]
    first = next(
        (i for i, (n, words) in enumerate(counts) if n > len(columns) / 2 and not words), None
    )
    if first is None:
        first = next((i for i, (n, words) in enumerate(counts) if n > words), None)
    if first is None:
        return None
    # Sparse or faulty rows just above it are data too, if they are as wide and lie under a header.
    while first and counts[first - 1][0] and len(kinds[first - 1]) >= width:
        words = counts[first - 1][1]
        named_above = any(count[1] > words for count in counts[: first - 1])
        if words and kinds[first - 1][columns[0]] is Kind.WORD and not named_above:
            break
        first -= 1
    return first


def _choose_header(
    above: list[Row], kinds: list[list[Kind]], width: int, separator: str
) -> Row | None:
    """The last of the rows above the data that name the most columns."""
    best, most = None, 0
    for row, row_kinds in zip(above, kinds, strict=False):
        named = min(width, sum(kind is not Kind.BLANK for kind in row_kinds))
        if best and (_is_units(row[1]) or (_is_one_word(row[1]) and named > 1)):
            continue
        fits = len(row[1]) >= width or (len(row[1]) > 1 and separator != SPACES)
        if separator == SPACES:
            fits = len(row[1]) == width or (
                len(row[1]) == width - 1 and kinds[-1][:2] == [Kind.TIME] * 2
            )
        if fits and named >= most and (named > 1 or width <= 2):
            best, most = row, named
    return best


def _is_one_word(cells: list[str]) -> bool:
    """Whether a row repeats one word, as a row of some logger's own error mark does."""
    return len({fold(cell) for cell in cells if kind_of(cell) is Kind.WORD}) == 1 and (
        sum(kind_of(cell) is Kind.WORD for cell in cells) > 1
    )


def _is_units(cells: list[str]) -> bool:
    words = [plain(cell) for cell in cells if kind_of(cell) is Kind.WORD]
    values = any(kind_of(cell) in _VALUES for cell in cells)
    if values or not words or not all(_UNITS.fullmatch(word) for word in words):
        return False
    # "Inside (°C)" is a name, and so are the "a" and "c" of "a, b, c".
    return all(len(word) <= 8 or word[0] in "[(" or word[:2] in ("yy", "hh") for word in words)


def _is_dashes(rows: list[Row]) -> bool:
    """Whether the first row is a rule or a row of no units, and not a row of missing readings."""
    if not all(re.fullmatch(r"[-=:+ ]*", plain(cell)) for cell in rows[0][1]):
        return False
    timed = any(kind_of(cell) is Kind.TIME for cell in rows[1][1])
    return timed or not any(plain(cell) == "-" for _, cells in rows[1:] for cell in cells)


def _commented_header(rows: list[Row], first_line: int, width: int) -> Row | None:
    """The header that numpy.savetxt and others write as a comment."""
    comments = [row for row in rows if row[0] < first_line and is_comment(row[1][0])]
    if not comments or comments[-1][1][0].startswith("`"):
        return None
    line, cells = comments[-1]
    first = cells[0].strip().lstrip("#%/").strip()
    cells = [first, *cells[1:]] if first or len(cells) > width else cells
    cells = cells[1:] if len(cells) > width and not first else cells
    named = len(cells) == width and any(kind_of(cell) is Kind.WORD for cell in cells)
    return (line, cells) if named else None


def _numeric_header(body: list[Row], warnings: list[str]) -> Row | None:
    """Column numbers for a header, as pandas writes for an unnamed table."""
    line, cells = body[0]
    names = [cell.strip() for cell in cells]
    names = names[1:] if names[0] == "" else names
    if len(names) < 2 or not all(re.fullmatch(r"[0-9]{1,9}", name) for name in names):
        return None
    rest = [cell for _, row in body[1:] for cell in row[-len(names) :]]
    fractions = sum("." in cell or "," in cell or is_complex(cell) for cell in rest)
    counting = [int(name) - int(names[0]) for name in names] == list(range(len(names)))
    if counting and int(names[0]) <= 1 and (cells[0] == "" or 2 * fractions > len(rest)):
        warnings.append(f"Line {line} counts the columns, so it was read as the header.")
        return body[0]
    if len(body) > 5 and (fractions == len(rest) or (counting and names[0] == "0")):
        warnings.append(
            f"Line {line} was read as data, but it may be a header of numbers. "
            "If so, give the columns names with a letter in them."
        )
    return None


def _refuse_faulty_first_row(path: Path, header: Row) -> None:
    """A table with no header, whose first row has a bad cell, must not lose that row."""
    line, cells = header
    words = [cell for cell in cells if kind_of(cell) is Kind.WORD]
    fractions = [cell for cell in cells if re.fullmatch(r"\s*[+-]?\d*[.,]\d+(e.\d+)?\s*", cell)]
    if words and len(fractions) >= len(words):
        raise InputError(
            f"{path}, line {line}: this may be a header or data, as it has both "
            f"{words[0].strip()[:60]!r} and {fractions[0].strip()!r}. Give every column a name "
            "with a letter in it, or correct the cell."
        )


def _refuse_split_decimals(path: Path, above: list[Row], body: list[Row], separator: str) -> None:
    if not above or separator != "," or max(len(cells) for _, cells in body) != 2:
        return
    if all(re.fullmatch(r"-?\d+(,\d+)?\s*", ",".join(cells)) for _, cells in islice(body, 20)):
        line, cells = next(row for row in body if len(row[1]) == 2)
        raise InputError(
            f"{path}, line {line}: {','.join(cells)!r} may be one number or two, and the header "
            "names one column. For a decimal comma add --decimal ',', or else name both columns."
        )


def _with_groups(groups: list[str], names: list[str]) -> list[str]:
    """Put the row above the header before names that repeat; a merged cell spans blanks."""
    joined, group = [], ""
    for column, name in enumerate(names):
        group = (tidy(groups[column]) if column < len(groups) else "") or group
        joined.append(f"{group} {name}".strip() if name and names.count(name) > 1 else name)
    return joined
