"""What one cell of a table holds: a number, a time, a mark for no reading, or a word."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from .files import fold


class Kind(Enum):
    BLANK = auto()
    MARKER = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


_MARKERS = frozenset(
    [
        "nan",
        "-nan",
        "+nan",
        "(nan)",
        "na",
        "n/a",
        "n.a",
        "n. a",
        "n/d",
        "nd",
        "n.d",
        "null",
        "none",
        "nil",
        "missing",
        "<na>",
        "nat",
        "\\n",
        "?",
        "??",
        "???",
        "error",
        "err",
        "fail",
        "failed",
        "timeout",
        "offline",
        "invalid",
        "no data",
        "nodata",
        "no reading",
        "undefined",
        "unknown",
        "k.a",
        "#n/a",
        "#na",
        "#nv",
        "#value!",
        "#div/0!",
        "#num!",
        "#ref!",
        "#name?",
        "#null!",
        "#wert!",
        "-nan(ind)",
        "1.#qnan",
        "-1.#ind",
    ]
)
_CURRENCY = "$€£¥"
_DIGITS = r"(?:[0-9](?:[0-9.,]|[ '’_](?=[0-9]{3}(?![0-9])))*|[.,][0-9]+)"
_UNIT = (
    r"%|%rh|% rh|° ?[cf]?|deg ?[cf]?|[cfk]|[mk]?v|m?a|[mk]?w|[hk]?pa|m?bar|ppm|ppb|lx|lux|dbm?|"
    r"[mck]?m|m?s|[mk]?g|[km]?hz|m/s|μg/m3"
)
NUMBER = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<digits>{_DIGITS})(?:[ed](?P<exponent>[+-]?[0-9]+))?"
    rf"(?: ?(?P<unit>{_UNIT}))?"
)
_COMPLEX = re.compile(r"\(?[0-9.,e+\- ]*[0-9] ?\*?[ij]\)?")
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_TIME = re.compile(
    r"\d{1,2}:\d\d|^\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d)|^\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)(?!\d)"
    rf"|^\d{{8}}[t_ -]\d{{4}}|^\d{{4}}-\d\d$|^\d{{4}} ?[年년]|^\d\d?[. -]+{_MONTH}(?:[ ,-]+\d|$)"
    rf"|^(?:[a-z]+, )?{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
# A time inside a sentence, as in a title, is no time value.
_PROSE = re.compile(r"^(?!(?:mon|tue|wed|thu|fri|sat|sun)|" + _MONTH + r")[^\W\d]{3}")


def plain(cell: str) -> str:
    """A cell as it is compared and parsed: folded, with ASCII signs and no spreadsheet quoting."""
    text = fold(cell).replace("−", "-").replace("–", "-").replace("—", "-")
    if text.startswith('="'):
        text = text[1:]
    return text.strip("'\"“”‘’ ")


def is_marker(text: str, extra: Sequence[str] = ()) -> bool:
    """Whether the `plain` text says that there is no reading."""
    return not text.strip("-.") or text in extra or text.rstrip(".") in _MARKERS


def is_complex(text: str) -> bool:
    return _COMPLEX.fullmatch(text) is not None


def kind_of(cell: str, markers: Sequence[str] = ()) -> Kind:
    text = plain(cell[:200])
    if not text:
        return Kind.BLANK
    if is_marker(text, markers):
        return Kind.MARKER
    if _TIME.search(text) and not _PROSE.match(text):
        return Kind.TIME
    number = NUMBER.fullmatch(text.strip(_CURRENCY + " "))
    if number or is_complex(text) or text.lstrip("+-") in ("inf", "infinity"):
        return Kind.NUMBER
    return Kind.WORD
