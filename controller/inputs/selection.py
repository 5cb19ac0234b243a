"""Chooses the columns that hold readings, from the user's names or from the columns' roles."""

import difflib
import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

from aircomp_sdr.errors import InputError

from .files import fold
from .roles import Column, Role, quantity_of, unit_of, words_of


def listed(names: Iterable[str], most: int = 12) -> str:
    texts = [repr(name[:60]) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def find_column(path: Path, columns: Sequence[Column], name: str, flag: str) -> Column:
    """The one column with this name or number."""
    matches = _exact_matches(columns, name)
    if len(matches) > 1:
        numbers = " and ".join(str(column.position + 1) for column in matches)
        raise InputError(
            f"{path}: columns {numbers} are all called {name!r}. Give {flag} a column's number."
        )
    if not matches:
        names = {fold(column.name): column.name for column in columns}
        close = difflib.get_close_matches(fold(name), names, n=1)
        guess = f" Did you mean {names[close[0]]!r}?" if close else ""
        raise InputError(
            f"{path} has no column {name!r} ({flag}).{guess} "
            f"Its columns are {listed((column.name for column in columns), 30)}."
        )
    return matches[0]


def named_columns(path: Path, columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """The columns asked for. A word that is no column's name takes every sensor that has it."""
    chosen: list[Column] = []
    rest = list(names)
    while rest:
        # A name with a comma in it arrives in pieces.
        for pieces in range(min(len(rest), 4), 0, -1):
            name = ", ".join(rest[:pieces])
            if pieces == 1 or any(_spelling(c.name) == _spelling(name) for c in columns):
                break
        del rest[:pieces]
        sharing = [c for c in columns if c.role is Role.SENSOR and _has_words(c.name, name)]
        if sharing and not _exact_matches(columns, name):
            chosen += sharing
        else:
            chosen.append(find_column(path, columns, name, "--columns"))
    seen = set()
    for column in chosen:
        if column.position in seen:
            raise InputError(f"--columns names {column.name!r} twice. Each column is one device.")
        seen.add(column.position)
    return chosen


def sensor_columns(path: Path, columns: Sequence[Column]) -> list[Column]:
    """Every sensor, provided that they all measure the same thing."""
    sensors = [column for column in columns if column.role is Role.SENSOR]
    sensors = sensors or [column for column in columns if column.role is Role.VOTES]
    if not sensors:
        found = "; ".join(f"{c.name[:60]!r}: {c.role.value}" for c in columns[:12])
        raise InputError(
            f"{path} has no column of readings ({found}). If one of these holds them, "
            "name it with --columns."
        )
    if mixed := mixed_quantities([column.name for column in sensors]):
        first = quantity_of(sensors[0].name) or ""
        kind = "temperature" if "temperature" in mixed else first
        example = [c.name for c in sensors if kind and quantity_of(c.name) == kind]
        if len(example) in (0, len(sensors)):
            example = [c.name for c in sensors if unit_of(c.name) == unit_of(sensors[0].name)]
        raise InputError(
            f"{path} mixes {' and '.join(mixed)}, which should not be combined. Choose with "
            f"--columns, such as --columns {shlex.quote(','.join(example[:12]))}. "
            f"The columns with numbers are {listed(column.name for column in sensors)}."
        )
    return sensors


def mixed_quantities(names: Sequence[str]) -> list[str]:
    """The quantities or units that the names give, if they give more than one."""
    quantities = sorted({quantity_of(name) or "" for name in names} - {""})
    if len(quantities) > 1:
        return quantities
    units = sorted({unit_of(name) or "" for name in names} - {""})
    return [f"readings in {unit.upper()}" for unit in units] if len(units) > 1 else []


def _spelling(name: str) -> str:
    return fold(name).replace(", ", ",")


def _exact_matches(columns: Sequence[Column], name: str) -> list[Column]:
    wanted = _spelling(name)
    matches = [column for column in columns if _spelling(column.name) == wanted]
    if len(matches) > 1:
        matches = [column for column in matches if column.name == name.strip()] or matches
    if not matches and re.fullmatch(r"[0-9]{1,6}", wanted):
        matches = [column for column in columns if column.position + 1 == int(wanted)]
    return matches


def _has_words(name: str, wanted: str) -> bool:
    words, sought = words_of(name), words_of(wanted)
    if not sought or not any(character.isalpha() for character in wanted):
        return False
    if len(sought) == 1:
        stems = [word.rstrip("0123456789") for word in words]
        return sought[0] in (*words, *stems, quantity_of(name))
    return f" {' '.join(sought)} " in f" {' '.join(words)} "
