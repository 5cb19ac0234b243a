"""Writing files and making folders so that nothing that was there is lost."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TextIO

from aircomp_sdr.errors import AirCompError, InputError
from aircomp_sdr.spelling import setting

_NUMBER = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise AirCompError(
            f"cannot write {path}: {error.strerror}. What was written before is kept"
        ) from error


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failed read, or a table that does not parse, into an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, IndexError, csv.Error) as error:
        raise InputError(f"{path} is damaged: {error}") from error


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text file that takes the place of `path` only once it is complete."""
    draft = path.with_name(f".{path.name}.part")
    try:
        with writing(path):
            with draft.open("w", encoding="utf-8", newline="") as stream:
                yield stream
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


class AppendFile:
    """Each `append` is handed to the system at once, and lands whole or not at all."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)

    def append(self, data: bytes) -> None:
        with writing(self.path):
            try:
                written = 0
                while written < len(data):
                    written += os.pwrite(self._descriptor, data[written:], self.size + written)
            except BaseException:
                os.ftruncate(self._descriptor, self.size)
                raise
        self.size += len(data)

    def close(self) -> None:
        os.close(self._descriptor)


def text_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    risky = text.lstrip()[:1] in tuple("=+-@") and not _NUMBER.fullmatch(text.strip())
    return f"'{text}" if risky else text


def csv_line(cells: Iterable[object]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue().encode(errors="replace")


def number_cell(value: float, digits: int = 9) -> str:
    return "" if value != value else f"{value:.{digits}g}"


def check_unused(folder: Path | None) -> None:
    """Refuse a path that holds anything already, or that cannot be made."""
    if folder is None:
        return
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if nearest != folder and not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"cannot create {folder} in {nearest}; give another {setting('out')}")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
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
