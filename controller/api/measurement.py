"""What a Testbed tells of a result, and of what its results have cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from aircomp_sdr.arrays import FloatArray


@dataclass(frozen=True)
class Measurement:
    """A result of `Testbed.measure`.

    Attributes:
        value: What `compute` returns.
        error: Shaped as `value`: the RMS error to expect of each, in its own units. It rests on
            the pilots of the slot that carried the value, and not on the true result.
        slots: How many were sent, lost ones included.
        air_time_s: How long the data was on the air, without pilots and guards.
        side_information: How many numbers the fusion centre was told of the values.
        rms_error: The error as it turned out, against the exact function.
        rms_error_without_air: That of a receiver that has the side information and hears nothing.
    """

    value: FloatArray
    error: FloatArray
    slots: int
    air_time_s: float
    side_information: int
    rms_error: float | None
    rms_error_without_air: float | None


@dataclass(frozen=True)
class Collection:
    """A result of `Testbed.collect`.

    Attributes:
        value: The weighted mean, nested and typed as an update is.
        error: Nested likewise, as arrays: the RMS error to expect of each value.
        devices: The numbers, from 1, of the devices whose updates are in the mean.
        slots, air_time_s, side_information: As in a `Measurement`.
    """

    value: Any
    error: Any
    devices: list[int]
    slots: int
    air_time_s: float
    side_information: int


@dataclass(frozen=True)
class Usage:
    """All that a Testbed has sent.

    Attributes:
        slots, air_time_s, side_information: As in a `Measurement`.
        values: How many real values each device sent.
        energy: [K], measured from the data samples, in power × values.
    """

    energy: FloatArray
    slots: int = 0
    values: int = 0
    air_time_s: float = 0.0
    side_information: int = 0

    @property
    def power_used(self) -> FloatArray:
        """[K], to be held against `power_budget`."""
        return self.energy / max(self.values, 1)

    def __add__(self, other: Usage) -> Usage:
        return Usage(**{key: value + getattr(other, key) for key, value in vars(self).items()})
