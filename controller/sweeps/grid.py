"""From `--vary` to the settings of every point."""

from __future__ import annotations

import itertools
import json
import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from aircomp_sdr.errors import InputError

from ..settings.loading import load_settings
from ..settings.model import Settings

MAX_POINTS = 1000
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_EXAMPLES = "snr_db=0,10,20 or snr_db=0:20:5"


class Axis(NamedTuple):
    key: str
    values: list[Any]


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]  # of the keys that vary
    settings: Settings

    @property
    def label(self) -> str:
        return describe(self.values)


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items())


def parse_axis(text: str) -> Axis:
    key, equals, rest = (part.strip() for part in text.partition("="))
    if not equals or not key or not rest:
        raise InputError(f"--vary {text}: write KEY=VALUES, such as {_EXAMPLES}")
    try:
        values = (
            _range(rest) if re.fullmatch(r"[-+\d.eE\s]*(:[-+\d.eE\s]*)+", rest) else _list(rest)
        )
        if len({json.dumps(value, allow_nan=False) for value in values}) < len(values):
            raise ValueError("a value is given twice")
    except (ValueError, TypeError) as error:
        raise InputError(f"--vary {text}: {error}") from None
    return Axis(key.replace("-", "_"), values)


def _range(text: str) -> list[Any]:
    match = re.fullmatch(":".join([_NUMBER] * 3), text)
    if match is None:
        raise ValueError("a range is START:STOP:STEP, such as 0:20:5")
    # In decimal, 0:0.3:0.1 reaches its end.
    start, stop, step = map(Decimal, match.groups())
    if not step or (stop - start) / step < 0:
        raise ValueError(f"steps of {step} never lead from {start} to {stop}")
    if (stop - start) / step >= MAX_POINTS:
        raise ValueError(f"a sweep has at most {MAX_POINTS} points")
    values = [start + n * step for n in range(int((stop - start) / step) + 1)]
    return [int(value) if value == int(value) else float(value) for value in values]


def _list(text: str) -> list[Any]:
    """TOML values, where a bare word stands for itself."""
    try:
        values = tomllib.loads(f"values = [{text}]")["values"]
    except tomllib.TOMLDecodeError:
        words = [word.strip() for word in text.split(",")]
        if not all(words) or ("[" in text and len(words) > 1):
            raise ValueError('write V1,V2 with none empty, and lists as [1,2],["a","b"]') from None
        return words if len(words) == 1 else [_list(word)[0] for word in words]
    if not values:
        raise ValueError("there are no values")
    return values


def make_points(path: Path | None, given: Mapping[str, Any], axes: Sequence[Axis]) -> list[Point]:
    """The first axis changes fastest, so that an unfinished sweep holds whole curves."""
    keys = [axis.key for axis in axes]
    for key in keys:
        if keys.count(key) > 1 or key in given:
            raise InputError(f"{key} is varied, and is given again; leave one of them out")
    if (count := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        raise InputError(f"this grid has {count:,} points, and a sweep has at most {MAX_POINTS}")
    points = []
    for combination in itertools.product(*(axis.values for axis in reversed(axes))):
        values = dict(zip(keys, reversed(combination), strict=True))
        try:
            points.append(Point(values, load_settings(path, {**given, **values})))
        except InputError as error:
            raise InputError(f"at {describe(values)}: {error}") from None
    return points
