"""From `--vary` to the settings of every point."""

from __future__ import annotations

import itertools
import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from aircomp_sdr.errors import InputError
from aircomp_sdr.functions import Function

from ...settings.loading import load_settings
from ...settings.model import Settings
from ...settings.objects import policy_name

MAX_POINTS = 1000
DEFAULT_AXIS = "snr_db=0:20:5"
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_EXAMPLES = "snr_db=0,10,20 or snr_db=0:20:5"


class Axis(NamedTuple):
    key: str
    values: list[Any]  # as the table shows them
    given: list[Any]  # as the settings take them: a Python object is shown by a name
    doubt: str | None = None  # about how the text was read


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]  # of the keys that vary
    settings: Settings
    objects: dict[str, str] = field(default_factory=dict)  # each Python object's checksum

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
        is_range = re.fullmatch(r"[-+\d.eE\s]*(:[-+\d.eE\s]*)+", rest)
        values, doubt = _range(rest) if is_range else (_list(rest), None)
        if len({json.dumps(value, allow_nan=False) for value in values}) < len(values):
            raise ValueError("a value is given twice")
    except (ValueError, TypeError) as error:
        raise InputError(f"--vary {text}: {error}") from None
    return Axis(key.replace("-", "_"), values, values, doubt and f"--vary {text}: {doubt}")


def make_axis(key: str, values: Iterable[Any]) -> Axis:
    """From Python's values. An array has no name, so it is known by its place."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary {key}: give a list of values, and not {values!r:.60}")
    given = list(itertools.islice(values, MAX_POINTS + 1))
    if not given or any(value is None for value in given):
        raise InputError(f"vary {key}: {'None is no value' if given else 'there are no values'}")
    shown = [
        f"{key} {number}"
        if key in ("channel", "data") and not isinstance(value, str | Path)
        else _shown(value)
        for number, value in enumerate(given, 1)
    ]
    try:
        if len({json.dumps(value, allow_nan=False) for value in shown}) < len(shown):
            raise ValueError("a value, or an object's name, is given twice")
    except (ValueError, TypeError) as error:
        raise InputError(f"vary {key}: {error}") from None
    return Axis(key, shown, given)


def _shown(value: Any) -> Any:
    if isinstance(value, Function):
        return value.name
    if callable(value):
        return policy_name(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_shown(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _range(text: str) -> tuple[list[Any], str | None]:
    match = re.fullmatch(":".join([_NUMBER] * 3), text)
    if match is None:
        raise ValueError("a range is START:STOP:STEP, such as 0:20:5")
    # In decimal, 0:0.3:0.1 reaches its end.
    start, stop, step = map(Decimal, match.groups())
    question = (
        f"Did you mean {start}:{step}:{stop}? A range is START:STOP:STEP, with the step last and "
        "not in the middle as in MATLAB"
    )
    fits_matlab = bool(stop) and (step - start) / stop >= 1
    if not step or (stop - start) / step < 0:
        never = f"steps of {step} never lead from {start} to {stop}"
        raise ValueError(f"{never}. {question}" if fits_matlab else never)
    if fits_matlab and (stop - start) / step < 1:
        raise ValueError(f"this is the one value {start}. {question}")
    if (stop - start) / step >= MAX_POINTS:
        raise ValueError(f"a sweep has at most {MAX_POINTS} points")
    values = [start + n * step for n in range(int((stop - start) / step) + 1)]
    doubt = None
    if fits_matlab and values[-1] != stop and (step - start) / stop > len(values):
        doubt = f"these are {len(values)} values, and the last is {values[-1]}. {question}"
    return [int(value) if value == int(value) else float(value) for value in values], doubt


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
    pairs = [zip(axis.values, axis.given, strict=True) for axis in reversed(axes)]
    for combination in itertools.product(*pairs):
        values = {key: shown for key, (shown, _) in zip(keys, combination[::-1], strict=True)}
        varied = {key: value for key, (_, value) in zip(keys, combination[::-1], strict=True)}
        try:
            points.append(Point(values, load_settings(path, {**given, **varied})))
        except InputError as error:
            raise InputError(f"at {describe(values)}: {error}") from None
    return points
