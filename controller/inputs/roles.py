"""Tells a table's sensors from its times, indexes and labels, by name and by content."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from aircomp_sdr.arrays import FloatArray

from .cells import Kind, kind_of, plain
from .files import fold
from .grid import SUMMARY, Grid
from .numbers import TRUTH_WORDS


class Role(Enum):
    SENSOR = "a sensor"
    TIME = "a time"
    INDEX = "an index"
    LABEL = "a label"
    SUMMARY = "a summary of the others"
    TEXT = "text"
    VOTES = "yes or no"
    EMPTY = "no readings"


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    role: Role
    doubt: str | None = None
    """Why the role may be wrong."""


_SAMPLE_CELLS = 120
_TIME_WORDS = frozenset(
    [
        "time",
        "timestamp",
        "date",
        "datetime",
        "epoch",
        "elapsed",
        "uptime",
        "millis",
        "micros",
        "utc",
        "unix",
        "unixtime",
        "ts",
        "zeit",
        "zeitstempel",
        "uhrzeit",
        "datum",
        "fecha",
        "hora",
        "heure",
        "temps",
        "tempo",
        "tiempo",
        "tijd",
        "czas",
        "время",
        "дата",
        "时间",
        "日期",
        "時間",
        "時刻",
        "日時",
        "日付",
        "시간",
        "날짜",
    ]
)
_CALENDAR = re.compile(r"year|month|day|week|doy|hours?|minutes?|seconds?|secs?|created at|jahr")
_COMPACT_DATE = re.compile(r"\s*(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?\s*")
_INDEX = re.compile(
    r"(index|idx|row|reading|sample|record|entry|seq|sequence|slot|step|frame|packet|scan|"
    r"measurement|obs|observation|trial|line|count|counter|tick|iteration|round|snapshot|n|i|k|"
    r"no|nr|num|number|id)( (id|no|nr|num|number|index))?|unnamed \d+|"
)
_LABEL = re.compile(
    r"(.* )?(label|class|target|status|flag|quality|qc|id|serial|lat|latitude|lon|lng|longitude|"
    r"batch|run|version|checksum|crc|anomaly|notes?|comments?|remarks?|category|type|code)"
)
_DEVICE = re.compile(
    r"(device|dev|sensor|mote|node|station|probe|logger|meter|voter|client|gerät|capteur)"
    r" ?(id|name|no|nr|num|number)?"
)
_MAYBE_DEVICE = re.compile(r"(.* )?(id|name|mac|address|serial)|location|site|room|channel|source")
_QUANTITIES = {
    "temperature": r"temp(erature?|eratura)?|tmp|température|температура|温度",
    "humidity": r"hum(id|idity|idité|edad)?|rh|(luft)?feuchte?(igkeit)?|влажность|湿度",
    "pressure": r"press?(ure)?|baro|(luft)?druck",
    "light": r"light|lux|illuminance",
    "voltage": r"volt(age|s)?|batt(ery)?|vbat|vcc",
    "current": r"current",
    "power": r"power",
    "co2": r"co2",
    "wind": r"wind",
    "rain": r"rain(fall)?|precip(itation)?",
    "moisture": r"moisture",
    "dew point": r"dew(point)?",
    "signal strength": r"rssi|snr",
}


def words_of(name: str) -> list[str]:
    """A name's words, split at punctuation and at the humps of camelCase."""
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_device(name: str) -> bool:
    return _DEVICE.fullmatch(" ".join(words_of(name))) is not None


def may_name_device(name: str) -> bool:
    return _MAYBE_DEVICE.fullmatch(" ".join(words_of(name))) is not None


def quantity_of(name: str) -> str | None:
    """What a column's name says that it measures."""
    words = words_of(name)
    words += [word.rstrip("0123456789") for word in words]
    for quantity, pattern in _QUANTITIES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return quantity
    return None


def unit_of(name: str) -> str | None:
    """The unit in a name such as "Inside (°C)" or "T1 °F"."""
    found = re.search(r"(?:°|deg ?)([cf])\b|[(\[](k|c|f|%|[hk]?pa|m?v|m?a|k?w)[)\]]", fold(name))
    return (found[1] or found[2]) if found else None


def as_floats(cells: list[str]) -> FloatArray | None:
    """The cells as numbers if every one is a plain number, whatever its decimal mark."""
    try:
        values = np.array(list(map(float, "\0".join(cells).replace(",", ".").split("\0"))))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def find_roles(grid: Grid) -> list[Column]:
    columns = []
    rising: dict[int, bool] = {}
    for position, name in enumerate(grid.names):
        role, doubt = _role_by_content(grid, position)
        words = words_of(name)
        timed = not _TIME_WORDS.isdisjoint(words) or _CALENDAR.fullmatch(" ".join(words))
        if role is not Role.EMPTY and timed and not quantity_of(name):
            role, doubt = Role.TIME, None
        elif role is Role.SENSOR:
            # The start of a column tells a counter or a clock from a sensor.
            values = as_floats(grid.head(position, 5000))
            role = _role_of_numbers(name, values, grid.has_header and position == 0)
            if values is not None and len(values) > 2 and (values[1:] > values[:-1]).all():
                with np.errstate(all="ignore"):
                    rising[position] = _is_even(values)
                if role is Role.SENSOR and 1e9 < values[0] < 4e18 and _is_epoch(values):
                    role, doubt = Role.TIME, "it rises like a Unix time"
        if role is Role.SENSOR and all(map(_COMPACT_DATE.fullmatch, grid.head(position, 50))):
            role, doubt = Role.TIME, "its numbers read as dates"
        columns.append(Column(position, grid.label(position), role, doubt))
    return _without_summaries(_without_unnamed_counter(grid, columns, rising))


def _role_by_content(grid: Grid, position: int) -> tuple[Role, str | None]:
    cells = [cell for block in grid.blocks(position, most=8) for cell in block]
    sample = cells[:: max(1, len(cells) // _SAMPLE_CELLS)]
    kinds = Counter(kind_of(cell, grid.markers) for cell in sample)
    if kinds[Kind.NUMBER] + kinds[Kind.TIME] + kinds[Kind.WORD] == 0:
        sample = list(dict.fromkeys(grid.cells(position)))[: 10 * _SAMPLE_CELLS]
        kinds = Counter(kind_of(cell, grid.markers) for cell in sample)
    numbers, times, words = kinds[Kind.NUMBER], kinds[Kind.TIME], kinds[Kind.WORD]
    if numbers + times + words == 0:
        return Role.EMPTY, None
    if times > numbers and times >= words:
        return Role.TIME, None
    if words <= numbers:
        return Role.SENSOR, None
    if sum(plain(cell) in TRUTH_WORDS for cell in sample) == words:
        return Role.VOTES, None
    return Role.TEXT, "it has numbers among its text" if numbers else None


def _role_of_numbers(name: str, values: FloatArray | None, leading: bool) -> Role:
    words = " ".join(words_of(name))
    if values is not None and (name or leading):
        whole = bool((values == np.round(values)).all())
        ordered = bool((values[1:] > values[:-1]).all())
        with np.errstate(all="ignore"):
            steps = np.diff(values)
        # "reading" or "count" may well name the measurement, which seldom steps by one.
        measured = words in ("reading", "measurement", "sample", "count") and not leading
        stepping = np.isin(steps, (1,) if measured else (0, 1)).sum()
        counts = stepping >= max(0.6 * len(steps), measured) or (ordered and not measured)
        if _INDEX.fullmatch(words) and whole and counts:
            return Role.INDEX
        clock = re.fullmatch(r"t( ?(s|ms|us|sec|min|h))?|ms", words)
        # T may be a temperature. A clock runs forward, though it may restart for each device.
        forward = (steps >= 0).sum() >= 0.9 * len(steps)
        if clock and leading + (name[0] != "T") + forward >= 2:
            return Role.TIME
        if names_device(name) and whole and len(values) > 1 and not steps.any():
            return Role.LABEL
    if words in ("index", "idx", "row") or (leading and not name):
        return Role.INDEX
    if _LABEL.fullmatch(words) or (names_device(name) and words[-2:] in ("id", "no", "nr")):
        return Role.LABEL
    return Role.SENSOR


def _is_even(values: FloatArray) -> bool:
    steps = np.diff(values)
    return bool(np.ptp(steps) <= 1e-3 * steps[0])


def _is_epoch(values: FloatArray) -> bool:
    """Whether these are seconds since 1970, or a thousandth or less of them, in this century."""
    return len(values) >= 8 and any(1.1e9 < values[0] / 1000**power < 2.5e9 for power in range(4))


def _without_summaries(columns: list[Column]) -> list[Column]:
    """Set aside a column such as "Average" that stands beside the sensors it was made from."""
    sensors = [column for column in columns if column.role is Role.SENSOR]
    summaries = {column for column in sensors if SUMMARY.fullmatch(fold(column.name))}
    if len(sensors) - len(summaries) < 2:
        return columns
    return [replace(c, role=Role.SUMMARY) if c in summaries else c for c in columns]


def _without_unnamed_counter(
    grid: Grid, columns: list[Column], rising: dict[int, bool]
) -> list[Column]:
    """Set aside a column that only ever rises, beside sensors that do not."""
    sensors = [column for column in columns if column.role is Role.SENSOR]
    suspects = [column for column in sensors if column.position in rising]
    if not suspects or len(suspects) == len(sensors):
        return columns
    stems = Counter(re.sub(r"\d+|\b\w$", "", fold(grid.names[c.position])) for c in sensors)
    for column in suspects:
        name, even = grid.names[column.position], rising[column.position]
        stem = re.sub(r"\d+|\b\w$", "", fold(name))
        if name and (quantity_of(name) or (stem and stems[stem] > 1)):
            continue
        if len(grid.lines) >= (6 if even else 20):
            role = Role.INDEX if even else Role.TIME
            doubt = "it rises in even steps" if even else "it rises in every row"
        elif even and column.position == 0:
            role, doubt = Role.SENSOR, "it rises in even steps, like an index"
        else:
            continue
        columns[column.position] = Column(column.position, column.name, role, doubt)
    return columns
