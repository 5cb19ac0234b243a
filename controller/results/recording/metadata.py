"""A SigMF metadata file that grows in constant memory, and is valid JSON at every moment.

Each list ends in blank space, which new entries overwrite. An entry never crosses a page, since
the system may stop a killed process between two pages of one write. When the space runs out, a
copy with twice as much takes the file's place.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from ...storage import replacing, writing

_LISTS = ("captures", "annotations")
_PAGE_BYTES = 4096
_BLANK_LINE = " " * 255 + "\n"
_LEAST_ROOM_BYTES = 32_768


@dataclass
class _Room:
    at: int
    end: int
    empty: bool


class MetadataFile:
    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self._path = path
        self._header = header
        self._rooms: dict[str, _Room] = {}
        self._rewrite({}, spare=True)

    def add(self, name: str, entry: dict[str, Any]) -> None:
        """Append to the list `name`."""
        line, room = json.dumps(entry, allow_nan=False), self._rooms[name]
        data = (("\n" if room.empty else ",\n") + line).encode()
        at = room.at
        if at % _PAGE_BYTES + len(data) > _PAGE_BYTES:
            at += -at % _PAGE_BYTES
        if at + len(data) > room.end or len(data) > _PAGE_BYTES:
            self._rewrite({name: line}, spare=True)
            return
        with writing(self._path), self._path.open("r+b", buffering=0) as file:
            os.pwrite(file.fileno(), data, at)
        room.at, room.empty = at + len(data), False

    def close(self, more_header: dict[str, Any]) -> None:
        """Take the blank space out."""
        self._header |= more_header
        self._rewrite({}, spare=False)

    def _rewrite(self, new_lines: dict[str, str], spare: bool) -> None:
        rooms = {}
        with replacing(self._path) as stream:
            stream.write(f'{{"global": {json.dumps(self._header, indent=2)}')
            for name in _LISTS:
                stream.write(f',\n"{name}": [')
                rooms[name] = self._write_list(stream, name, new_lines.get(name), spare)
                stream.write("\n]")
            stream.write("}\n")
        self._rooms = rooms

    def _write_list(self, stream: TextIO, name: str, new_line: str | None, spare: bool) -> _Room:
        size = 0
        for lines in self._lines(name), [new_line] if new_line else []:
            for line in lines:
                size += stream.write((",\n" if size else "\n") + line)
        at = stream.tell()
        if spare:
            for _ in range(max(size, _LEAST_ROOM_BYTES) // len(_BLANK_LINE)):
                stream.write(_BLANK_LINE)
        return _Room(at, stream.tell(), empty=not size)

    def _lines(self, name: str) -> Iterator[str]:
        if not self._rooms:
            return
        with self._path.open(encoding="ascii") as stream:
            for line in stream:
                if line.startswith(f'"{name}": ['):
                    break
            for line in stream:
                if line.startswith("]"):
                    break
                if entry := line.strip(" ,\n"):
                    yield entry
