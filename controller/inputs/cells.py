"""What one cell of a table holds: a number, a time, a mark for no reading, or a word."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import Enum, auto


class Kind(Enum):
    BLANK = auto()
    MARKER = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


TRUTH_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "on": 1.0, "off": 0.0}
_MARKER = re.compile(
    r"[+-]?nan|\((nan|null)\)|n/?[ad]|n\. ?a|n\.d|k\.a|null|none|nil|missing|<na>|nat|\\n|\?{1,3}|"
    r"err(or)?|fail(ed)?|timeout|offline|invalid|no ?data|no (reading|value|signal)|undefined|ovf|"
    r"unknown|(un|not )available|(dis|not )connected|-nan\(ind\)|1\.#qnan|-1\.#ind|"
    r"#(n/a|na|nv|name\?|(value|div/0|num|ref|null|wert)!)"
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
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


def tidy(text: str) -> str:
    """A name as it should be shown: no invisible characters, and single spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """A name as it should be compared: also without case or full-width forms."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def listed(names: Iterable[str], most: int = 12) -> str:
    texts = [repr(name[:60]) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def plain(cell: str) -> str:
    """A cell as it is compared and parsed: folded, with ASCII signs and no spreadsheet quoting."""
    text = fold(cell).replace("−", "-").replace("–", "-").replace("—", "-")
    if text.startswith('="'):
        text = text[1:]
    return text.strip("'\"“”‘’ ")


def is_marker(text: str, extra: Sequence[str] = ()) -> bool:
    """Whether the `plain` text says that there is no reading."""
    return not text.strip("-.") or text in extra or bool(_MARKER.fullmatch(text.rstrip(".")))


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
