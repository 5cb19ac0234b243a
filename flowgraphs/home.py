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
    lock = Path(home or "", ".gr_fftw_wisdom.lock")
    if not home or os.access(lock if os.access(lock, os.F_OK) else home, os.W_OK):
        yield
        return
    with tempfile.TemporaryDirectory(prefix="aircomp-home-") as os.environ["HOME"]:
        try:
            yield
        finally:
            os.environ["HOME"] = home
