"""What a column's name says: that it is a time, a label or a device, or what it measures."""

import re
from collections.abc import Iterable

from .cells import fold

SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|"
    r"std( ?dev)?|count|mittelwert"
)
REMARK = re.compile(r"notes?|comments?|remarks?")
# These match the whole of `spelt(name)`.
INDEX = re.compile(
    r"(index|idx|row|reading|sample|record|entry|seq|sequence|slot|step|frame|packet|scan|"
    r"measurement|obs|observation|trial|line|count|counter|tick|iteration|round|snapshot|n|i|k|"
    r"no|nr|num|number|id)( (id|no|nr|num|number|index))?|unnamed \d+|"
)
LABEL = re.compile(
    r"(.* )?(label|class|target|status|flag|quality|qc|id|serial|lat|latitude|lon|lng|longitude|"
    rf"batch|run|version|checksum|crc|anomaly|{REMARK.pattern}|category|type|code)"
)
DEVICE = re.compile(
    r"(device|dev|sensor|mote|node|station|probe|logger|meter|voter|client|gerät|capteur)"
    r" ?(id|name|no|nr|num|number)?"
)
MAYBE_DEVICE = re.compile(r"(.* )?(id|name|mac|address|serial)|location|site|room|channel|source")
SHORT_TIME = re.compile(r"t( ?(s|ms|us|sec|min|h))?|ms")
_TIME = re.compile(
    r"(.* )?(time(stamp)?|date(time)?|epoch|elapsed|uptime|millis|micros|utc|unix(time)?|ts|"
    r"zeit(stempel)?|uhrzeit|datum|fecha|hora|heure|temps|tempo|tiempo|tijd|czas|время|дата|"
    r"时间|日期|時間|時刻|日時|日付|시간|날짜)( .*)?|"
    r"year|month|day|week|doy|hours?|minutes?|seconds?|secs?|created at|jahr"
)
_QUANTITIES = {
    "temperature": r"temp(erature?|eratura)?|tmp|température|температура|温度",
    "humidity": r"hum(id|idity|idité|edad)?|rh|(luft)?feuchte?(igkeit)?|влажность|湿度",
    "pressure": r"press?(ure)?|baro|(luft)?druck",
    "light": r"light|lux|illuminance",
    "voltage": r"volt(age|s)?|batt(ery)?|vbat|vcc",
    "rain": r"rain(fall)?|precip(itation)?",
    "dew point": r"dew(point)?",
    "signal strength": r"rssi|snr",
} | {word: word for word in ("current", "power", "co2", "wind", "moisture")}
_GLUED = re.compile(r"temp(?![slto])|humid|pressure|volt|batt|current|power|co2|moisture|rssi")

# Under a header, a row of these is a row of units. The spelt ones can be nothing else.
_UNIT = re.compile(
    r"[\[(].*[\])]|(?=.{1,8}$|[\[(])(.*[°%/].*|deg.*)|[mμnkh]?(s|v|a|w|m|g|pa|hz|bar|lx)|[cfkh]|sec|"
    r"min|pp[mb]|lux|dbm?|rh|celsius|utc|ts|rn|avg|smp|units?|yyyy.*|hh:mm.*|(yy|hh).*/.*"
)
_STATISTIC = re.compile(r"smp|avg|min|max|tot|std|wvc|tm[nx]|ts|rn")
_SPELT_UNIT = re.compile(
    r"(milli)?(volt|amp|ampere|watt|second|meter|metre|ohm)s?|kelvin|fahrenheit|celsius|percent|"
    rf"psi|rpm|kwh|[hk]pa|mv|mm|ppm|%.{{0,3}}|(°|deg(rees?)?) ?[cf]?|{_STATISTIC.pattern}"
)


def words_of(name: str) -> list[str]:
    """A name's words, split at punctuation and at the humps of camelCase."""
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def spelt(name: str) -> str:
    return " ".join(words_of(name))


def stem_of(name: str) -> str:
    """What "T1" and "T2", or "probe A" and "probe B", share."""
    return re.sub(r"\d+|\b\w$", "", fold(name))


def names_time(name: str) -> bool:
    return _TIME.fullmatch(spelt(name)) is not None and not quantity_of(name)


def quantity_of(name: str, glued: bool = False) -> str | None:
    """What a name says is measured. `glued` also looks inside words, as in "meantemp"."""
    words = words_of(name) + (_GLUED.findall(fold(name)) if glued else [])
    words += [word.rstrip("0123456789") for word in words]
    said = (q for q, pattern in _QUANTITIES.items() if any(re.fullmatch(pattern, w) for w in words))
    return next(said, None)


def unit_of(name: str) -> str | None:
    """The unit in a name such as "Inside (°C)" or "T1 °F"."""
    found = re.search(r"(?:°|deg ?)([cf])\b|[(\[](k|c|f|%|[hk]?pa|m?v|m?a|k?w)[)\]]", fold(name))
    return (found[1] or found[2]) if found else None


def are_units(words: list[str], loosely: bool) -> bool:
    """Whether every word is a unit. `loosely` admits spelt ones, and a few unknown ones."""
    sure = [word for word in words if loosely and _SPELT_UNIT.fullmatch(word)]
    return 2 * len(sure) > len(words) or all(w in sure or _UNIT.fullmatch(w) for w in words)


def unit_in_row(word: str) -> str:
    """A unit in one spelling, so that "deg c" and "°c" agree. Empty if it is none."""
    unit = re.sub(r"[\[\]() -]|(°|deg(rees?)?)[ _]?(?=[cfk])", "", word).replace("percent", "%")
    unit = unit[0] if re.match(r"volt|amp|watt|celsius|fahrenheit|kelvin|%", unit) else unit
    named = re.match(r"\w+ ?[\[(]|\w+ °", word) or _STATISTIC.fullmatch(word)
    return unit if are_units([word], True) and not named else ""


def mixed(names: list[str], units: Iterable[str | None] = (), glued: bool = False) -> str:
    """The quantities, or else the units, if the names give more than one: "light and wind"."""
    quantities = {quantity_of(name, glued) or "" for name in names} - {""}
    if len(quantities) < 2:
        quantities = {f"readings in {u.upper()}" for u in [*units] or map(unit_of, names) if u}
    return " and ".join(sorted(quantities)) if len(quantities) > 1 else ""
