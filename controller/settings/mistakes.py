"""Settings that do not validate, explained with what was probably meant."""

from __future__ import annotations

import difflib
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import either

from .model import Settings


def validated(fields: Mapping[str, Any], where: str) -> Settings:
    try:
        return Settings.model_validate(fields)
    except ValidationError as error:
        raise InputError("\n".join(where + _explain(e) for e in error.errors()[:8])) from None


def _explain(error: Any) -> str:
    location = error["loc"]
    name = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location)[1:]
    table = _table_at(location[:-1])
    if error["type"] == "extra_forbidden":
        if name == "transmit":
            how = either("--transmit on the command line", "transmit=True")
            return f"transmit is no setting: give {how}, each time"
        allowed = sorted(table.model_fields)
        close = difflib.get_close_matches(str(location[-1]).lower(), allowed, 1)
        hint = f" (did you mean {close[0]}?)" if close else ""
        if location[-1] in Settings.model_fields and table is not Settings:
            hint = " (it belongs above the first [table])"
        elif places := _places_of(str(location[-1]), exact=bool(close)):
            return f"unknown key {name} (did you mean {' or '.join(places)}?)"
        return f"unknown key {name}{hint}; allowed: {', '.join(allowed)}"
    if error["type"] == "missing":
        return f"{name} is missing"
    reason = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] in ("too_short", "string_too_short"):
        reason = "should not be empty"
    if error["type"] == "model_type":
        reason = "should be a table"
    return f"{name} = {str(error['input'])[:80]!r}: {reason}{_range(table, str(location[-1]))}"


def _places_of(key: str, exact: bool) -> list[str]:
    """The full names of a key that belongs in a table, such as sync.phase for phase."""
    places: dict[str, list[str]] = {}
    for name, field in Settings.model_fields.items():
        if (table := _table_at((name,))) is not Settings:
            number = ".N" * (typing.get_origin(field.annotation) is list)
            for inner in table.model_fields:
                places.setdefault(inner, []).append(f"{name}{number}.{inner}")
    close = difflib.get_close_matches(key.lower(), places, 1, cutoff=1.0 if exact else 0.75)
    return places[close[0]] if close else []


def _table_at(location: tuple[Any, ...]) -> type[BaseModel]:
    table: type[BaseModel] = Settings
    for part in location:
        if part in table.model_fields:
            annotation = table.model_fields[part].annotation
            for inner in (annotation, *typing.get_args(annotation)):
                if isinstance(inner, type) and issubclass(inner, BaseModel):
                    table = inner
    return table


def _range(table: type[BaseModel], key: str) -> str:
    schema = table.model_json_schema()["properties"].get(key, {})
    schema = schema.get("anyOf", [schema])[0]
    low, high = (
        next((schema[name] for name in names if name in schema), None)
        for names in (
            ("minimum", "exclusiveMinimum", "ge", "gt"),
            ("maximum", "exclusiveMaximum", "le", "lt"),
        )
    )
    return "" if low is None or high is None else f" (allowed: {low:,} to {high:,})"
