"""Loading the large libraries quickly."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def few_collections() -> Iterator[None]:
    """The garbage collector never looks again at what exists by the end of this.

    So no user's code may be loaded by then: a file that it left open would never be flushed.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
