"""The devices' readings, checked once, and the plan that a function makes for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import BoolArray, FloatArray
from ..errors import InputError
from ..limits import MAX_DEVICES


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
    exact_without_noise: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Readings:
    """Real values [K, n], with NaN where a device has no reading."""

    def __init__(self, values: ArrayLike, names: Sequence[str] | None = None) -> None:
        self.values = _real_matrix(values)
        self.devices, self.rows = self.values.shape
        if names is not None and len(names) != self.devices:
            raise InputError(f"There are {len(names)} names for {self.devices} devices.")
        self._names = names
        self.present: BoolArray = ~np.isnan(self.values)
        self.count = self.present.sum(axis=0)
        if not self.present.any():
            raise InputError("The values hold no reading: every one is NaN.")
        self.require(np.isfinite(self.values), "Readings must be finite (NaN marks a missing one)")
        self.low = float(np.nanmin(self.values))
        self.high = float(np.nanmax(self.values))

    def describe(self, device: int, row: int) -> str:
        """Say where a reading is and what it is, counting from 1."""
        name = device + 1 if self._names is None else repr(self._names[device])
        return f"device {name} has {self.values[device, row]:.15g} in row {row + 1}"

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
        return np.where(self.present, terms / count, 0.0).sum(axis=0) + 0 * count


def binary_unit(magnitude: ArrayLike) -> FloatArray:
    """A power of two near `magnitude`. Dividing by it is exact and keeps squares in range."""
    return np.ldexp(1.0, np.frexp(magnitude)[1] - 1)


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
