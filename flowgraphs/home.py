"""GNU Radio starts no flowgraph, and makes no FFT, unless it can write in the home folder."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def writable_home() -> Iterator[None]:
    """Lends one where there is none, as in many containers, or where sudo has left a lock."""
    home = os.environ.get("HOME")
    if not home or (os.access(home, os.W_OK) and all(map(_can_write, _fftw_locks(home)))):
        yield
        return
    before = {name: os.environ.get(name) for name in ("HOME", "GR_CACHE_PATH")}
    with tempfile.TemporaryDirectory(prefix="aircomp-home-") as lent:
        os.environ.update(dict.fromkeys(before, lent))
        try:
            yield
        finally:
            for name, value in before.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value


def _fftw_locks(home: str) -> list[Path]:
    """Where GNU Radio 3.10.5 keeps its lock, and where 3.10.12 does (`gr::paths::cache`)."""
    caches = os.environ.get("XDG_CACHE_HOME", f"{home}/.cache")
    cache = os.environ.get("GR_CACHE_PATH", f"{caches}/gnuradio")
    return [Path(home, ".gr_fftw_wisdom.lock"), Path(cache, "fftw_wisdom.lock").absolute()]


def _can_write(file: Path) -> bool:
    """Or make it, with the folders that it lacks."""
    if os.access(file, os.F_OK):
        return os.access(file, os.W_OK)
    folder = next(parent for parent in file.parents if os.access(parent, os.F_OK))
    return folder.is_dir() and os.access(folder, os.W_OK)
