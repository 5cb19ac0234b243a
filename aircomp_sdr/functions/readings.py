"""The devices' readings, checked once, and the plan that a function makes for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import BoolArray, FloatArray
from ..errors import InputError
from ..limits import MAX_DEVICES
from ..spelling import counted
from .scaling import ENOUGH_VALUES, Scaling

# A declared range reaches this many scales to each side of the centre.
_RANGE_SCALES = 3.0
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((i + 0.5) / 256) for i in range(256)])


@dataclass(frozen=True)
class Plan:
    """One function fitted to one set of readings."""

    sent: FloatArray
    """[K, n, components] before normalisation. Entries with no reading are ignored."""
    post: Callable[[FloatArray], FloatArray]
    """From the mean of `sent` over the readings present, [n, components], to the result."""
    truth: FloatArray
    output_names: list[str]
    spread: FloatArray | None = None
    """[K, n]: the quantity whose outliers cost accuracy, if there is one."""
    expected: Sequence[tuple[float, float]] | None = None
    """Each component's centre and scale, if they are known without the readings."""
    neutral: float = 0.0
    """The centre of `sent` for readings of which nothing is known."""
    numbers: int = 0
    """How many numbers the plan itself took from the readings."""
    exact_without_noise: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Readings:
    """Real values [K, n], with NaN where a device has no reading.

    Attributes:
        many: Whether there are enough for their statistics to be side information.
        declared: The centre and the scale, if the user gave either.
        numbers: 1 if the other of the two had to come from the readings.
    """

    def __init__(
        self,
        values: ArrayLike,
        names: Sequence[str] | None = None,
        centre: float | None = None,
        scale: float | None = None,
    ) -> None:
        self.values = _real_matrix(values)
        self.devices, self.rows = self.values.shape
        if names is not None and len(names) != self.devices:
            raise InputError(
                f"Got {counted(len(names), 'name')} for {counted(self.devices, 'device')}."
            )
        self._names = names
        self.present: BoolArray = ~np.isnan(self.values)
        self.count = self.present.sum(axis=0)
        if not self.present.any():
            raise InputError("The values hold no reading: every one is NaN.")
        self.require(np.isfinite(self.values), "Readings must be finite (NaN marks a missing one)")
        self.low = float(np.nanmin(self.values))
        self.high = float(np.nanmax(self.values))
        self.many = bool(self.present.sum(axis=1).max() >= ENOUGH_VALUES)
        self.numbers = 0
        self.declared = self._declare(_number(centre, "centre"), _number(scale, "scale"))

    def declared_range(self) -> tuple[float, float] | None:
        if self.declared is None:
            return None
        centre, scale = self.declared
        return centre - _RANGE_SCALES * scale, centre + _RANGE_SCALES * scale

    def typical(self) -> FloatArray:
        """Evenly spaced quantiles of a Gaussian with the declared centre and scale."""
        assert self.declared is not None
        return self.declared[0] + self.declared[1] * _NORMAL_QUANTILES

    def name(self, device: int) -> str:
        return f"device {device + 1 if self._names is None else repr(self._names[device])}"

    def describe(self, device: int, row: int) -> str:
        """Say where a reading is and what it is, counting from 1."""
        return f"{self.name(device)} has {self.values[device, row]:.15g} in row {row + 1}"

    def require(self, allowed: BoolArray, rule: str) -> None:
        """Refuse the first reading that `allowed` [K, n] excludes."""
        outside = self.present & ~allowed
        if outside.any():
            row, device = divmod(int(outside.T.argmax()), self.devices)
            others = int(outside.sum()) - 1
            more = f" ({others:,} more like it)" if others else ""
            raise InputError(f"{rule}, but {self.describe(device, row)}{more}.")

    def row_mean(self, terms: FloatArray) -> FloatArray:
        """The mean of `terms` [K, n] over each row's readings; NaN for a row with none."""
        count = np.where(self.count > 0, self.count, np.nan)
        means = np.where(self.present, terms / count, 0.0).sum(axis=0)
        return means + 0 * count  # NaN where the count is

    def _declare(self, centre: float | None, scale: float | None) -> tuple[float, float] | None:
        if scale is not None and scale <= 0:
            raise InputError(f"scale must be above 0, not {scale:g}.")
        if centre is not None and scale is None:
            self.numbers = 1
            about = Scaling.by_magnitude(self.values, self.present, centre)
            scaled = about.apply(self.values, self.present)[self.present]
            rms = np.sqrt(np.mean(scaled**2)) if self.many else 1
            scale = float(about.scale * rms * about.unit) or 1.0
        elif centre is None and scale is not None:
            self.numbers = int(self.many)
            centre = float(np.nansum(self.values / self.count.sum())) if self.many else 0.0
        return None if centre is None or scale is None else (centre, scale)


def _number(value: object, what: str) -> float | None:
    if value is None:
        return None
    array = real_array(value, what)
    if array.ndim != 0 or not np.isfinite(array) or isinstance(value, bool):
        raise InputError(f"{what} must be one finite number, not {value!r:.60}.")
    return float(array)


def real_array(values: object, what: str) -> FloatArray:
    """Convert to float64, refusing text and complex numbers. Masked entries become NaN."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must form a rectangular array. Pad shorter series with NaN."
        ) from None
    if array.dtype.kind == "c":
        raise InputError(f"{what} must be real, not complex. Send the two parts one after another.")
    try:
        if array.dtype.kind not in "biufO" or (
            array.dtype.kind == "O" and any(isinstance(item, str | bytes) for item in array.flat)
        ):
            raise TypeError
        with np.errstate(over="ignore"):
            converted = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers, not {values!r:.60}.") from None
    if isinstance(values, np.ma.MaskedArray):
        converted[np.ma.getmaskarray(values)] = np.nan
    return converted


def _real_matrix(values: ArrayLike) -> FloatArray:
    matrix = real_array(values, "The values")
    if matrix.ndim != 2 or matrix.size == 0:
        hint = " For one reading a device, pass values[:, None]." if matrix.ndim == 1 else ""
        raise InputError(
            f"The values must have shape [devices, readings] with at least one of each, "
            f"not {list(matrix.shape)}.{hint}"
        )
    if len(matrix) > MAX_DEVICES:
        raise InputError(
            f"The values have shape {list(matrix.shape)}: {len(matrix):,} devices, above the "
            f"limit of {MAX_DEVICES}. If devices are the columns, transpose the array."
        )
    return matrix
