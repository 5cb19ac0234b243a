"""What can spoil a frame. docs/reference/doctor.md explains each kind."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..settings.nodes import node_name

# Radios report these, and may report others.
LATE, UNDERFLOW, OVERFLOW = "late", "underflow", "overflow"
# The controller finds these.
WENT_DOWN, SLIP, VANISHED, INTERFERENCE = "went down", "slip", "pilot vanished", "interference"


class Fault(NamedTuple):
    kind: str
    node: int | None = None  # a device's index, or FC
    samples: int = 0  # how far a slip went

    def __str__(self) -> str:
        what = f"slip of {self.samples} samples" if self.kind == SLIP else self.kind
        return what if self.node is None else f"{node_name(self.node)}: {what}"


def describe(faults: Iterable[Fault]) -> str:
    return "; ".join(map(str, faults))
