"""Writing files so that a full disk or a kill leaves what was there whole."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from aircomp_sdr.errors import AirCompError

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
