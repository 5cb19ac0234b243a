"""Cuts text into rows of cells, and finds the separator that does so."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from aircomp_sdr.errors import InputError

from .cells import Kind, kind_of

MAX_COLUMNS = 16_384
SPACES = " "
Row = tuple[int, list[str]]
"""A line number and the cells of the record that starts there."""

_COMMENT = re.compile(r"\s*(#(?![A-Za-z/0]{2,5}[!?]|N/?[AV]\b)|%|//|```)")
_SAMPLE_ROWS = 300
_NOT_TABLES = {
    r'\A\s*(\[\s*[\[{]|\{\s*"|<[?!a-zA-Z][^>]*>\s*<)': "JSON, XML or HTML",
    r"(?m)^ *(1\.0e[+-]\d+ \*|Columns \d+ (through|and) \d+:?) *$": "a matrix as MATLAB shows it",
    r"(?ms)^# name: .*^# name: ": "several Octave variables",
}
# What a terminal or a sketch puts before a line: a time of day, or else a date or a count.
_STAMPS = (
    r"[\w /.-]{0,30}?\d:\d\d(?::\d\d)?(?:[.:]\d+|,\d{3}(?= ))?(?: ?[AaPp][Mm]\b)?"
    r"(?:Z| ?[+-]\d\d:\d\d| ?[+-](?:0\d|1[0-4])[03]0(?= )| (?!NAN|ERR)[A-Z]{2,3}[TC](?= ))?"
    r"(?: 20\d\d(?= +\S))?",
    r"\d[\d./-]*",
)
_YEAR_OR_ZONE = re.compile(r"(19|20)\d\d|\+\d+|-1\d00")
_HOUR = re.compile(r"\d+|[012]?\d\.[0-5]\d")


def is_comment(cell: str) -> bool:
    return _COMMENT.match(cell) is not None


def lines_of(text: str) -> Iterator[str]:
    """One at a time, since a list of them would take far more memory than the text."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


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
        raise InputError(f"{path}, line {line}: a cell is far too long. Is a quote open?") from None


def typical(rows: Sequence[Row]) -> slice:
    """Where rows are likely to be data: the second half, or less of it under a long preamble."""
    shape = "".join("0" if re.match(r'[\s"+-]*\d', cells[0]) else "a" for _, cells in rows)
    table = re.fullmatch(r"(.*a)(00+)a*", shape)
    if table and table.start(2) > len(rows) // 2 and 2 * table[1].count("a") > table.start(2):
        return slice(*table.span(2))
    return slice(len(rows) // 2, None)


def cut_table(
    path: Path, text: str, decimal: str | None, first_line: int
) -> tuple[str, str, list[Row], bool]:
    """The cleaned text, its separator, its first rows, and whether times were cut off readings."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", text.replace("\0", ""))
    for pattern, what in _NOT_TABLES.items():
        if re.search(pattern, text[:20_000]):
            raise InputError(f"{path} holds {what}, not a table. Export it as CSV.")
    lines = _first_lines(text, first_line)
    filled = [x for x in lines[first_line - 1 :] if x.strip() and not is_comment(x)]
    sample = [x[:2000] for x in filled[typical([(0, [x]) for x in filled])][:40]]
    declared = re.match(r'(?i)"?sep=([^"\n])"?[,;\t]*$', "".join(lines[:1]))
    separator = declared[1] if declared else _find_separator(path, filled, sample, decimal)
    listing = [x for x in sample if x.count(separator) == 1 and re.search(r"\.\d+\D*,.*\.\d", x)]
    if 2 * len(listing) > len(sample) and _find_stamp(sample, ","):
        separator = ","  # The other one only ends the time.
    if stamp := None if separator == SPACES else _find_stamp(sample, separator):
        text = stamp.sub(lambda line: _cut_stamp(line, separator, sample[-1]), text)
        lines = _first_lines(text, first_line)
    cut = None if separator == SPACES else separator
    if any(len(line.split(cut, MAX_COLUMNS)) > MAX_COLUMNS for line in lines):
        raise InputError(f"{path} has more than {MAX_COLUMNS:,} columns. Transpose it.")
    # One by one above a known header, where a stray quote must not swallow it.
    skip, start = int(bool(declared)), max(bool(declared), first_line - 1)
    above = enumerate(lines[skip:start], skip + 1)
    rows = [next(split_rows(path, [line], separator, number)) for number, line in above]
    rows += split_rows(path, lines[start:], separator, start + 1)
    return text, separator, [row for row in rows if "".join(row[1]).strip()], bool(stamp)


def _first_lines(text: str, first_line: int) -> list[str]:
    rest = lines_of(text)
    lines, filled = list(islice(rest, first_line - 1)), 0
    while filled < _SAMPLE_ROWS and (line := next(rest, "")):
        lines.append(line)
        filled += bool(line.strip(" \t\n,;")) and not is_comment(line)
    return lines


def _find_stamp(sample: list[str], separator: str) -> re.Pattern[str] | None:
    """The pattern of lines such as "09:00:00 -> 21.5,20.1", if that is how they start."""
    for stamp in _STAMPS:
        glue = rf"(?! *{re.escape(separator)})(?: *(?:[-=]?>+|[|;\t]|[:-] ) *| +|(?<=\]))"
        pattern = re.compile(rf"(?m)^[ \"]*\[?((?>{stamp}))\]?({glue})(.+)")
        whole = (line for line in sample if kind_of(line.split(separator)[0]) is not Kind.NUMBER)
        cut = [
            (m[2], m[3].split(separator)[0].strip(' "\n')) for m in map(pattern.match, whole) if m
        ]
        cells = [cell for _, cell in cut if kind_of(cell) is Kind.NUMBER]
        # A time may go on after a space, with its year, its zone, its hour or its milliseconds.
        year = len(set(cells)) <= 2 and all(map(_YEAR_OR_ZONE.fullmatch, cells))
        hour = stamp != _STAMPS[0] and all(map(_HOUR.fullmatch, cells))
        timelike = year or hour or any(re.fullmatch(r"-?0\d+", cell) for cell in cells)
        values = len(cells) + sum(kind_of(cell) is Kind.MARKER for _, cell in cut)
        if cells and 2 * values > len(sample) and (cut[0][0].strip() or not timelike):
            return pattern
    return None


def _cut_stamp(line: re.Match[str], separator: str, usual: str) -> str:
    """The terminal also stamps the header, and messages."""
    cells = line[3].split(separator)
    if any(kind_of(cell) is not Kind.WORD for cell in cells if cell.strip()):
        quote = '"' if line[0].startswith('"') and line[3].count('"') % 2 else ""
        return f'"{line[1]}"{separator}{quote}{line[3]}'
    header = len(cells) == len(line.re.sub(r"\3", usual).split(separator))
    return (f"time{separator}" if header else "# ") + line[3].replace('"', "")


def _find_separator(path: Path, filled: list[str], sample: list[str], decimal: str | None) -> str:
    """The separator that cuts the most lines into whole values."""
    scores = {}
    for separator in ("\t", ";", "|", ",", SPACES):
        rows = [next(split_rows(path, [line], separator))[1] for line in sample]
        split = [cells for cells in rows if len(cells) > 1]
        if 2 * len(split) < len(rows) or not split:
            continue
        kinds = [kind_of(cell) for cells in split for cell in cells]
        if separator in "\t;|" and 4 * len(split) >= 3 * len(rows):
            padding = separator == "\t" and all(
                cell.rstrip().endswith((",", ";")) for cells in split for cell in cells[:-1]
            )
            # The cut must free values, and not be mere punctuation in a column of remarks.
            if not padding and (separator in filled[0] or {Kind.NUMBER, Kind.TIME} & set(kinds)):
                return separator
        bare = sum('"' not in line and "," in line for line in sample)
        if separator == decimal == "," and 2 * bare > len(sample):
            continue
        scores[separator] = sum(kind is not Kind.WORD for kind in kinds) / len(kinds)
    if all(re.fullmatch(r"\S+ \D+", x.strip()) and kind_of(x) is Kind.NUMBER for x in sample):
        scores.pop(SPACES, None)  # One column of numbers with their unit.
    if "," in scores and SPACES in scores:
        return SPACES if all(map(_has_spaced_decimal_commas, sample)) else ","
    return max(scores, key=lambda separator: scores[separator], default="\t")


def _has_spaced_decimal_commas(line: str) -> bool:
    """True of "1,5 2,5", but not of "1, 2" or "May 1,2"."""
    odd = [c for c in line.split() if not re.fullmatch(r"[+−-]?\d+,\d+([eE][+-]?\d+)?", c)]
    return len(line.split()) > 1 and all("," not in c and kind_of(c) is not Kind.WORD for c in odd)
