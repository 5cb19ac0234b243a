"""Names that a recording's writer and reader share. See docs/reference/aircomp.sigmf-ext.md."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...settings.readings import Readings

# An earlier format is still written where it can say all. Format 1 holds Gaussian values on one
# carrier with a fixed η, and format 2 one pass of two values a symbol.
FORMAT = 3
STEM = "recording"
SAMPLE = np.dtype("<c8")
TRUTH = np.dtype("<f4")


class Files(NamedTuple):
    meta: Path
    data: Path
    truth: Path
    gains: Path


ENDINGS = (".sigmf-meta", ".sigmf-data", ".truth", ".gains")


def files_of(stem: Path) -> Files:
    return Files(*(stem.with_name(stem.name + ending) for ending in ENDINGS))


def readings_digest(readings: Readings) -> str:
    """Of the numbers and not the file, which may be saved again in another form."""
    values = readings.table.values
    # NaN has many bit patterns, and infinity one.
    canonical = np.where(np.isnan(values), np.inf, values).astype("<f8")
    return hashlib.sha256(canonical.tobytes()).hexdigest()
