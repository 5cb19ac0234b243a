"""Chooses the rows and the columns that hold readings, as the user names them or by their roles."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import mode

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES
from aircomp_sdr.spelling import counted, setting

from .cells import fold, listed, tidy
from .grid import Grid
from .names import mixed, quantity_of, spelt, unit_of, words_of
from .roles import Column, Role

_WHOLE = re.compile(r"^(\d+)[.,]0+$")


def check_devices(path: Path, devices: int, remedy: str | None = None) -> None:
    if devices > MAX_DEVICES:
        remedy = remedy or f"Choose some with {setting('columns')}"
        raise InputError(
            f"{path} has columns for {devices:,} devices, above the limit of {MAX_DEVICES}. "
            f"{remedy}, or transpose it if its rows are the devices."
        )


def labels_of(grid: Grid, column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the column's labels. "A" and " a.", or "1" and "1.0", are one label."""
    codes, texts = grid.cells(column.position).factorize()
    merged, _ = texts.map(_label).factorize()
    first = texts[np.unique(merged, return_index=True)[1]]
    return merged[codes], [_WHOLE.sub(r"\1", tidy(text)) for text in first]


def _label(text: str) -> str:
    return fold(_WHOLE.sub(r"\1", tidy(text))).rstrip(".")


def choose_rows(grid: Grid, conditions: Sequence[str]) -> list[int]:
    """Apply `where`, and return its columns. Several values for one column are alternatives."""
    columns = [Column(i, name or f"column {i + 1}") for i, name in enumerate(grid.names)]
    matches: dict[tuple[int, bool], np.ndarray] = {}
    where = setting("where")
    for condition in conditions:
        if not (parts := re.fullmatch(r"(.+?)(!=|==?)(.*)", condition)):
            raise InputError(f"{where} takes COLUMN=VALUE or COLUMN!=VALUE, not {condition!r}.")
        column = find_column(grid.path, columns, parts[1], "where")
        codes, labels = labels_of(grid, column)
        rows = np.array([_label(label) == _label(parts[3]) for label in labels])[codes]
        if not rows.any():
            held = f"column {column.name!r} holds {listed(labels)}"
            raise InputError(f"{grid.path}: {held}, but never {parts[3]!r} ({where}).")
        key = column.position, parts[2] != "!="
        matches[key] = matches.get(key, False) | rows
    if matches:
        kept = np.all([rows == wanted for (_, wanted), rows in matches.items()], axis=0)
        if not kept.any():
            raise InputError(f"{grid.path}: no row meets all of {where} {listed(conditions)}.")
        total = counted(len(kept), "row")
        grid.notes.append(f"Kept {kept.sum():,} of {total}: {listed(conditions)}.")
        grid.keep(kept)
    return [position for position, wanted in matches if wanted]


def find_column(path: Path, columns: Sequence[Column], name: str, key: str) -> Column:
    """The one column with this name or number, which the setting `key` gave."""
    given = setting(key)
    matches = _exact_matches(columns, name)
    if len(matches) > 1:
        numbers = " and ".join(str(column.position + 1) for column in matches)
        raise InputError(f"{path}: columns {numbers} are all {name!r}. Give {given} a number.")
    if not matches:
        names = {fold(column.name): column.name for column in columns}
        close = difflib.get_close_matches(fold(name), names, n=1)
        guess = f" Did you mean {names[close[0]]!r}?" if close else ""
        raise InputError(
            f"{path} has no column {name!r} ({given}).{guess} "
            f"Its columns are {listed((column.name for column in columns), 30)}. If those are not "
            f"its names, give {setting('header_line')}, or an {setting('encoding')} such as "
            "cp1251, gbk or shift_jis."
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
        by_word = sharing and not _exact_matches(columns, name)
        chosen += sharing if by_word else [find_column(path, columns, name, "columns")]
    if len(set(chosen)) < len(chosen):
        twice = next(column for column in chosen if chosen.count(column) > 1)
        raise InputError(
            f"{setting('columns')} names {twice.name!r} twice. Each column is one device."
        )
    return chosen


def sensor_columns(grid: Grid, columns: Sequence[Column]) -> list[Column]:
    """Every sensor, provided that they all measure the same thing."""
    sensors = [column for column in columns if column.role is Role.SENSOR]
    sensors = sensors or [column for column in columns if column.role is Role.VOTES]
    if not sensors:
        found = "; ".join(f"{c.name[:60]!r}: {c.role.value}" for c in columns[:12])
        raise InputError(
            f"{grid.path} has no column of readings ({found or 'only times or devices'}). "
            f"If one of these holds them, name it with {setting('columns')}."
        )
    names = [column.name for column in sensors]
    units = [grid.units[column.position] or unit_of(column.name) for column in sensors]
    # A row of bare letters may be names and not units, so it gets only a warning.
    if mix := mixed(names, units if grid.clear_units else ()):
        kinds = units if mix.startswith("readings") else [quantity_of(name) for name in names]
        kind = "temperature" if "temperature" in kinds else mode(filter(None, kinds))
        example = [name for name, k in zip(names, kinds, strict=True) if k == kind]
        raise InputError(
            f"{grid.path} mixes {mix}, which should not be combined. Choose with "
            f"{setting('columns')}, such as {setting('columns', example)}. "
            f"The columns with numbers are {listed(names)}."
        )
    return sensors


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
    return f" {spelt(wanted)} " in f" {spelt(name)} "
