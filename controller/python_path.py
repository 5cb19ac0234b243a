"""PYTHONPATH, where GNU Radio's guides put the system's packages, and so an older NumPy too."""

from __future__ import annotations

import os
import site
import sys
from pathlib import Path

_LIBRARIES = ("numpy", "scipy", "matplotlib", "pandas", "zmq", "pydantic", "typer", "rich", "PIL")


def foreign_libraries() -> dict[str, list[str]]:
    """The folders on PYTHONPATH that hold other copies of the controller's libraries."""
    own = {Path(folder).resolve() for folder in site.getsitepackages()}
    found = {}
    for entry in filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)):
        names = [name for name in _LIBRARIES if os.access(Path(entry, name), os.F_OK)]
        if names and Path(entry).resolve() not in own:
            found[entry] = names
    return found


def prefer_own_libraries() -> None:
    """Search those folders last. The nodes still get PYTHONPATH as it is."""
    foreign = {Path(folder).resolve() for folder in foreign_libraries()}
    sys.path.sort(key=lambda entry: Path(entry).resolve() in foreign)
