"""Loading the large libraries quickly."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def few_collections() -> Iterator[None]:
    """Import in here without garbage collection. All that exists at the end is never collected.

    So load no user's code before then: a file that it left open would never be flushed.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
