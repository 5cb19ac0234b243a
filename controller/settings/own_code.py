"""The Python files that settings name. A file of settings may be somebody else's."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from .loading import is_path
from .model import Settings


def keys_given(keywords: Mapping[str, Any]) -> list[str]:
    """None leaves a setting to the file."""
    return [key for key, value in keywords.items() if value is not None]


def code_files(settings: Settings, given: Collection[str] = ()) -> dict[str, str]:
    """The Python files that the settings would run, each with its key, apart from those `given`."""
    named = {"policy": settings.policy, "function": [settings.function]}
    return {
        str(Path(name).expanduser().absolute()): key
        for key, names in named.items()
        for name in names
        if key not in given and is_path(key, name)
    }


def announce_code(loaded: Iterable[Settings], source: object, given: Collection[str]) -> bool:
    """Name the Python files that `source` brought in, and say whether there are any.

    The keys in `given` are the user's own choice, and so are their files.
    """
    files = {file: key for settings in loaded for file, key in code_files(settings, given).items()}
    for file, key in files.items():
        print(f"{source} names Python code to run, as a {key}: {file!r}", file=sys.stderr)
    return bool(files)
