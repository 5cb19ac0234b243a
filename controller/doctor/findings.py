"""What the doctor says of one thing that it looked at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """A part of the installation. `absent` is for a part that only some users need."""

    name: str
    status: Literal["ok", "warning", "absent", "failed"]
    detail: str
    remedy: str = ""


@dataclass(frozen=True)
class Finding:
    """A likely cause of trouble in a rig."""

    cause: str  # one of remedies.CAUSES, or of those that limit the trial
    node: str
    evidence: str
