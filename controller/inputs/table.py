"""What a sensor file yields."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from aircomp_sdr.arrays import FloatArray


@dataclass
class SensorTable:
    values: FloatArray
    """[K, rows], NaN where a device has no reading."""
    names: list[str]
    time_name: str | None = None
    times: Sequence[str] | None = None
    """One for each row, as the file writes them."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
