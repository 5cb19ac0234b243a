"""Python objects in the place of files. The settings hold their names, and carry them along."""

from __future__ import annotations

import contextlib
import inspect
import io
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.functions import Function
from aircomp_sdr.policies import POLICY_NAMES

from ..storage import writing

# Stored settings put this before the name of code that they cannot hold.
CODE_MARK = "python:"
GAINS_FILE, TRACE_FILE = "given-gains.npy", "given-trace.npz"
_ARRAY_FILE, _TABLE_FILE = "given-data.npy", "given-data.csv"
_TRACE_KEYS = ("gains", "delays_s", "step_s")


@dataclass(frozen=True)
class Objects:
    """Numbers are held as the file that they stand for, so that they meet the same checks."""

    policies: dict[str, Callable[..., Any]] = field(default_factory=dict)
    function: Function | None = None
    files: dict[str, bytes] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.policies or self.function or self.files)

    @contextlib.contextmanager
    def as_file(self, name: str) -> Iterator[Path]:
        """The path to read a setting's file from."""
        if name not in self.files:
            yield Path(name)
            return
        with tempfile.TemporaryDirectory(prefix="aircomp-given-") as folder:
            self.save(Path(folder))
            try:
                yield Path(folder, name)
            except InputError as error:
                raise InputError(str(error).replace(folder + os.sep, "")) from None

    def save(self, folder: Path) -> None:
        for name, content in self.files.items():
            with writing(folder / name):
                (folder / name).write_bytes(content)

    def description(self) -> dict[str, Any]:
        """For summary.json."""
        return {
            "policies": {name: _described(policy) for name, policy in self.policies.items()},
            "function": self.function and self.function.name,
            "files": list(self.files),
        }


def take_objects(given: Mapping[str, Any]) -> tuple[dict[str, Any], Objects]:
    """The names that stand for the objects among these settings, and the objects."""
    names: dict[str, Any] = {}
    policies: dict[str, Callable[..., Any]] = {}
    listed = given.get("policy")
    listed = listed if isinstance(listed, list | tuple) else [listed]
    if any(map(callable, listed)):
        names["policy"] = [_add(each, policies) if callable(each) else each for each in listed]
    function = given.get("function")
    if isinstance(function, Function):
        names["function"] = CODE_MARK + function.name
    elif callable(function):
        raise InputError(
            "function needs two parts, what each device applies and what the receiver applies: "
            "give aircomp_sdr.Function(pre, post)"
        )
    files = {}
    for key, to_file in ("channel", _channel_file), ("data", _data_file):
        if not isinstance(given.get(key), str | os.PathLike | int | float | None):
            names[key], content = to_file(given[key])
            files[names[key]] = content
    return names, Objects(policies, function if "function" in names else None, files)


def policy_name(policy: Any) -> str:
    """Its `__name__`. An instance that has none takes its class's."""
    if isinstance(policy, partial) and not hasattr(policy, "__name__"):
        return policy_name(policy.func)
    return str(getattr(policy, "__name__", type(policy).__name__))


def _add(policy: Callable[..., Any], policies: dict[str, Callable[..., Any]]) -> str:
    name = policy_name(policy)
    remedy = 'give it another name, as with policy.__name__ = "mine"'
    if name in POLICY_NAMES:
        raise InputError(f"your policy is named {name}, and so is a built-in one; {remedy}")
    if name in policies:
        raise InputError(f"a second policy is named {name}; {remedy}")
    if not name.strip() or name.endswith(".py") or name.startswith(CODE_MARK):
        raise InputError(f"a policy cannot be named {name!r}; {remedy}")
    policies[name] = policy
    return name


def _channel_file(channel: Any) -> tuple[str, bytes]:
    stream = io.BytesIO()
    if hasattr(channel, "delays_s"):
        channel = {key: getattr(channel, key, None) for key in _TRACE_KEYS}
    if isinstance(channel, Mapping):
        needed = ("response", "frequencies_hz") if "response" in channel else ("gains", "delays_s")
        if lacking := [key for key in needed if key not in channel]:
            raise InputError(f"a trace has {' and '.join(needed)}, and this lacks {lacking[0]}")
        keys = [key for key in (*needed, "step_s") if key in channel]
        arrays: dict[str, Any] = {key: _numbers(channel[key], key) for key in keys}
        np.savez(stream, **arrays)
        return TRACE_FILE, stream.getvalue()
    gains = _numbers(channel, "channel")
    if gains.ndim not in (1, 2):
        raise InputError(
            f"channel has shape {list(gains.shape)}. Gains are [K] or [slots, K], and a trace is "
            "dict(gains=[T, K, L], delays_s=[L], step_s=...)"
        )
    np.save(stream, gains)
    return GAINS_FILE, stream.getvalue()


def _data_file(data: Any) -> tuple[str, bytes]:
    import pandas as pd

    if isinstance(data, Mapping | pd.DataFrame | pd.Series):
        try:
            table = pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise InputError(f"data is no table: {error}") from error
        # A header of numbers would be read as a row of readings.
        table = table.rename(columns=lambda n: f"device {n}" if _is_number(n) else n)
        timed = not pd.api.types.is_numeric_dtype(table.index) or table.index.name is not None
        label = (table.index.name or "time") if timed and table.index.nlevels == 1 else None
        return _TABLE_FILE, table.to_csv(index=timed, index_label=label, na_rep="NaN").encode()
    stream = io.BytesIO()
    np.save(stream, _numbers(data, "data"))
    return _ARRAY_FILE, stream.getvalue()


def _is_number(name: Any) -> bool:
    try:
        float(name)
    except (ValueError, TypeError):
        return False
    return True


def _numbers(value: Any, key: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{key} is no array of numbers: {error}") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{key} is no array of numbers: {value!r:.60}")
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def _described(policy: Any) -> dict[str, str | None]:
    code = policy.func if isinstance(policy, partial) else policy
    code = code if hasattr(code, "__qualname__") else type(code)
    # Of a class that was typed in a notebook, Python can find only the methods.
    methods = filter(inspect.isfunction, vars(code).values()) if isinstance(code, type) else ()
    source = _source(code) or "\n".join(filter(None, map(_source, methods)))
    return {"repr": repr(policy), "source": source or None}


def _source(code: Any) -> str | None:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):
        return None
