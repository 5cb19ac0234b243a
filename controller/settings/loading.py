"""Settings from an experiment file and from flags, and back into a file."""

from __future__ import annotations

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES, MAX_POLICIES
from aircomp_sdr.spelling import Placeholder, setting

from .mistakes import validated
from .model import CHANNEL_NAMES, EARLIER_FORMATS, FORMAT, Settings
from .objects import CODE_MARK, take_objects
from .toml_file import read_toml

_PATH_KEYS = ("data", "keys", "channel", "policy", "function")
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".log", ".lvm", ".json", ".jsonl", ".ndjson"}
_TABLE_SUFFIXES |= {".npy", ".npz", ".mat", ".xlsx", ".xls", ".gz"}


def load_settings(path: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """`overrides` beat the file; those that are None are not given. A dotted key is in a table."""
    stored = {} if path is None else _stored(path)
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    names, objects = take_objects(given)
    given |= names
    _make_way(stored, given)
    listed = len(stored.get("device", ()))
    for key, value in given.items():
        stored = _with(stored, key.split("."), value)
    # Otherwise the tables that device.2.gain_db makes would also set the number of devices.
    has_count = "devices" in stored or "data" in stored or _names_channel_file(stored)
    if not listed and not has_count and any(key.startswith("device.") for key in given):
        count = setting("devices", Placeholder("K"))
        raise InputError(f"a key such as device.2.gain_db needs the number of devices; add {count}")
    if given.get("hardware") and "channel" not in stored and not stored.get("emulate_fading"):
        stored["channel"] = "static"
    settings = _anchored(validated(stored, ""), Path.cwd())
    for key, name in [("function", settings.function), *(("policy", n) for n in settings.policy)]:
        if name.startswith(CODE_MARK) and name != names.get(key):
            raise InputError(
                f"{key} {name.removeprefix(CODE_MARK)} was a Python object, which a file cannot "
                f"hold. Give it again, as in run(FILE, {key}=...), or name another {key}"
            )
    # The objects' names were made absolute as if they were paths, so they are put back.
    return settings.with_objects(objects, **{k: n for k, n in names.items() if k != "policy"})


def with_yardstick(settings: Settings) -> Settings:
    """A user's own policy is ranked against the optimum, which is added if it is not listed."""
    names = settings.policy
    own = settings.objects.policies or any(is_path("policy", name) for name in names)
    if not own or {"optimal", "regularized"} & set(names) or len(names) == MAX_POLICIES:
        return settings
    return settings.model_copy(update={"policy": [*names, "optimal"]})


def settings_toml(settings: Settings) -> str:
    """The text of an experiment file that gives these settings again."""
    fields = settings.model_dump(exclude_none=True)
    names = [CODE_MARK * (name in settings.objects.policies) + name for name in settings.policy]
    fields["policy"] = [str(Path(n).absolute()) if is_path("policy", n) else n for n in names]
    if settings.data is not None:
        del fields["slots"]
    return tomli_w.dumps(_without_empty(fields))


def _names_channel_file(fields: Mapping[str, Any]) -> bool:
    return "channel" in fields and is_path("channel", str(fields["channel"]))


def _make_way(stored: dict[str, Any], given: dict[str, Any]) -> None:
    """Take out of a file's settings what no longer fits, beside those that override it."""
    if "data" in given or _names_channel_file(given):
        stored.pop("devices", None)
    if "air" in stored and _names_channel_file(given):
        # A file of gains takes the place of the simulated room's echoes.
        stored["air"] = {key: v for key, v in stored["air"].items() if key == "gains_db"}
        # A rig's path gains stand for its room too, unless its devices are to apply them.
        real = stored.get("hardware") or stored.get("rehearsal")
        if real and not (stored | given).get("emulate_fading"):
            del stored["air"]
    if "function" in given and given["function"] != stored.get("function"):
        for option in "weights", "bins", "sharpness":
            stored.pop(option, None)
    if stored.get("hardware") and given.get("hardware") is False:
        stored["rehearsal"] = True


def _stored(path: Path) -> dict[str, Any]:
    try:
        fields = read_toml(path)
    except InputError:
        if hint := _other_use(path):
            raise InputError(f"{path} is no experiment file in TOML. {hint}") from None
        raise
    version = fields.get("format", FORMAT)
    if str(version) not in (*EARLIER_FORMATS, str(FORMAT)):
        raise InputError(
            f"{path}: format = {version!r}, and this release reads formats 1 to {FORMAT}; "
            "install the release that wrote it, or a later one"
        )
    settings = _anchored(validated(fields, f"{path}: "), path.parent)
    stored = settings.model_dump(exclude_unset=True)
    # A room does not fade on request. Settled here, so that --simulate runs the same channel.
    if settings.hardware and not settings.emulate_fading:
        stored.setdefault("channel", "static")
    return stored


def _other_use(path: Path) -> str | None:
    """What to do with a file that was given in an experiment's place."""
    suffix, name = path.suffix.lower(), str(path)
    if os.access(inside := path / "settings.toml", os.F_OK):
        return f"To repeat that run, give {shlex.quote(str(inside))}"
    if not os.access(path, os.F_OK):
        return None
    if suffix == ".py":
        policy, function = setting("policy", name), setting("function", name)
        return f"Give a policy as {policy}, and a function as {function}"
    if suffix in _TABLE_SUFFIXES:
        data, channel = setting("data", name), setting("channel", name)
        return f"Give sensor readings as {data}, and channel gains as {channel}"
    return None


def _with(holder: Any, keys: list[str], value: Any) -> Any:
    """A copy of `holder` with one value set. In device.2.gain_db, 2 counts the tables from 1."""
    if not keys:
        return value
    key, *inner = keys
    if key.isdecimal() and isinstance(holder, list | None) and 1 <= int(key) <= MAX_DEVICES:
        tables = list(holder or [])
        tables += [{} for _ in range(int(key) - len(tables))]
        tables[int(key) - 1] = _with(tables[int(key) - 1], inner, value)
        return tables
    if not isinstance(holder, dict | None) or key.isdecimal():
        raise InputError(f"there is no table to hold {'.'.join(keys)}; tables count from 1")
    return {**(holder or {}), key: _with((holder or {}).get(key), inner, value)}


def _without_empty(fields: dict[str, Any]) -> dict[str, Any]:
    kept = {}
    for key, value in fields.items():
        if isinstance(value, dict):
            # An empty parameter of a user's policy is not its default.
            value = value if key == "policy_parameters" else _without_empty(value)
        elif isinstance(value, list):
            value = [_without_empty(item) if isinstance(item, dict) else item for item in value]
        if value not in ({}, [], ""):
            kept[key] = value
    return kept


def is_path(key: str, value: str) -> bool:
    if key == "channel":
        return value.strip().lower() not in CHANNEL_NAMES
    if key == "function":
        return value.strip().lower().endswith(".py")
    return value.endswith(".py") if key == "policy" else True


def _anchored(settings: Settings, folder: Path) -> Settings:
    """Make paths absolute, so that saved settings work from anywhere."""

    def anchor(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [anchor(key, item) for item in value]
        if not is_path(key, value):
            return value.strip().lower() if key == "channel" else value
        # A policy file found from here keeps its name as typed, which is its key in the summary.
        if key == "policy" and folder.resolve() == Path.cwd():
            return value
        return str((folder / Path(value).expanduser()).absolute())

    given = [key for key in _PATH_KEYS if key in settings.model_fields_set]
    values = {key: getattr(settings, key) for key in given}
    return settings.model_copy(update={k: anchor(k, v) for k, v in values.items() if v is not None})
