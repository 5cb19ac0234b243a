"""What the real back ends share: opening a board, and noticing that its stream has stopped."""

from __future__ import annotations

import random
import time
from collections.abc import Callable
from typing import TypeVar

from aircomp_sdr.errors import InputError, NodeError

T = TypeVar("T")

_OPEN_ATTEMPTS = 3
# SoapySDR remembers a search for a second.
_OPEN_PAUSE_S = (1.1, 1.6)
_STALL_S = 10.0  # far longer than any queue, so only a lost board is silent for it


def open_board(make: Callable[[], T], name: str, remedy: str) -> T:
    """A driver's search holds each USB board for a moment, and so hides it from another node's."""
    for attempt in range(_OPEN_ATTEMPTS):
        if attempt:
            time.sleep(random.uniform(*_OPEN_PAUSE_S))
        try:
            return make()
        except (RuntimeError, LookupError, ValueError) as error:
            cause = " ".join(str(error).split())
            # The board is there, so neither another attempt nor the remedy would help.
            if "out of range" in cause:
                raise InputError(f"{name} has no such channel ({cause})") from None
    raise NodeError(f"{name} did not open ({cause}). {remedy}")


class StallWatch:
    """The drivers only log it when a board is unplugged."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.reset()

    def reset(self) -> None:
        self._position_samples: int | None = None
        self._moved_s = time.monotonic()

    def check(self, position_samples: int) -> None:
        if position_samples != self._position_samples:
            self._position_samples, self._moved_s = position_samples, time.monotonic()
        elif time.monotonic() - self._moved_s > _STALL_S:
            raise NodeError(f"{self._name} has not streamed for {_STALL_S:g} s; check its cable")
