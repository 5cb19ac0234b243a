"""Independent random streams from a run's one seed."""

from __future__ import annotations

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    FADING = 1
    NOISE = 2
    VALUES = 3
    RADIO = 4
    ECHOES = 5
    BURST_TIMES = 6
    INTERFERENCE = 7
    REFERENCE = 8


def generator(seed: int, stream: Stream, index: int) -> np.random.Generator:
    """The same numbers for the same arguments, whatever was drawn before. `index` may be < 0."""
    return np.random.Generator(np.random.SFC64([int(stream), index % 2**32, seed]))


def complex_normal(rng: np.random.Generator, count: int, variance: float = 1.0) -> np.ndarray:
    """CN(0, variance), [count] in single precision."""
    if not variance:
        return np.zeros(count, np.complex64)
    parts = rng.standard_normal(2 * count, dtype=np.float32)
    parts *= np.float32((variance / 2) ** 0.5)
    return parts.view(np.complex64)
