"""Block fading: which gains hold in which block. Applying them is the channel's job."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray
from .seeds import Stream, complex_normal, generator

FADING_MODELS = ("static", "rayleigh", "rician")
# A Rayleigh link's |h|² passes this many times its mean once in 160,000 draws.
RAYLEIGH_PEAK_GAIN = 12


@dataclass(frozen=True)
class Fading:
    """Block n is slot n. Negative blocks are spare: for bring-up, warm-up and searches."""

    model: str  # one of FADING_MODELS, each with E|h|² = 1, or "table"
    devices: int
    seed: int
    rician_k_db: float = 0.0
    table: ComplexArray | None = None  # [blocks, K], repeated in a cycle
    steps: tuple[tuple[int, int, float], ...] = ()  # (from block, device, gain in dB)

    def gains(self, block: int, latest_slot: int = -1) -> ComplexArray:
        """h, [K]. A step lasts, so it holds for a negative block that comes after `latest_slot`."""
        if self.table is not None:
            gains = self.table[block % len(self.table)].astype(np.complex128)
        else:
            rng = generator(self.seed, Stream.FADING, 0 if self.model == "static" else block)
            gains = complex_normal(rng, self.devices).astype(np.complex128)
        if self.model == "rician":
            direct = 10 ** (self.rician_k_db / 10)
            gains = (direct**0.5 + gains) / (direct + 1) ** 0.5
        for first_block, device, gain_db in self.steps:
            if (block if block >= 0 else latest_slot) >= first_block:
                gains[device] *= 10 ** (gain_db / 20)
        return gains

    @property
    def varies(self) -> bool:
        one_state = len(self.table) == 1 if self.table is not None else self.model == "static"
        return not one_state

    @property
    def peak_magnitude(self) -> float:
        return RAYLEIGH_PEAK_GAIN**0.5 if self.table is None else float(np.abs(self.table).max())
