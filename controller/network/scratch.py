"""A run's private folder for sockets, and the clearing of those that dead runs left."""

from __future__ import annotations

import fcntl
import os
import shutil
import tempfile
import time
from pathlib import Path

from aircomp_sdr.errors import NodeError

_PREFIX = "aircomp-sockets-"
# A socket's whole path has about 100 bytes.
_LONGEST_PARENT = 50
_YOUNG_S = 5  # a folder that was only just made may not be locked yet


class ScratchFolder:
    """Only its owner can enter it, so other users of the host cannot reach the nodes."""

    def __init__(self) -> None:
        parent = tempfile.gettempdir()
        if len(os.fsencode(parent)) > _LONGEST_PARENT:
            parent = "/tmp"
        _sweep(Path(parent))
        try:
            self.path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
        except OSError as error:
            raise NodeError(f"cannot make a folder in {parent}: {error.strerror}") from error
        self._lock = os.open(self.path, os.O_RDONLY)
        fcntl.flock(self._lock, fcntl.LOCK_SH)

    def endpoint(self, name: str) -> str:
        return f"ipc://{self.path / name.replace(' ', '-')}"

    def close(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        os.close(self._lock)


def _sweep(parent: Path) -> None:
    """A folder that nobody holds locked is from a run that was killed along with its nodes."""
    for folder in parent.glob(f"{_PREFIX}*"):
        try:
            status = folder.lstat()
            if status.st_uid != os.getuid() or time.time() - status.st_mtime < _YOUNG_S:
                continue
            lock = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)
            finally:
                os.close(lock)
        except OSError:
            continue
