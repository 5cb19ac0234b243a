"""Making an output folder without ever overwriting one."""

from __future__ import annotations

import itertools
import os
from datetime import datetime
from pathlib import Path

from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import setting


def check_unused(folder: Path | None) -> None:
    """Refuse a path that holds anything already, or that cannot be made."""
    if folder is not None:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if nearest != folder and not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise InputError(f"cannot create {folder} in {nearest}; give another {setting('out')}")
    if folder is not None and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} already exists and is never overwritten; give another {setting('out')}"
        )


def new_folder(requested: Path | None, default_parent: str) -> Path:
    """Create `requested`, or else a folder named by the time under `default_parent`."""
    try:
        if requested is not None:
            check_unused(requested)
            requested.mkdir(parents=True, exist_ok=True)
            return requested
        return _new_dated_folder(Path(default_parent))
    except OSError as error:
        raise InputError(
            f"cannot create {requested or default_parent}: {error.strerror}; "
            f"give another {setting('out')}"
        ) from error


def _new_dated_folder(parent: Path) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    stamp = datetime.now().strftime("%Y%m%d-%H%M%S")
    attempts = itertools.count(2)
    folder = parent / stamp
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            folder = parent / f"{stamp}-{next(attempts)}"
