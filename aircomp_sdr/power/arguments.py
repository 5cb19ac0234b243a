"""Checks that turn the solvers' arguments into plain arrays, or say what is wrong with them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import FloatArray
from ..errors import InputError
from ..spelling import counted

# Products of three such numbers, which the solvers form, still fit a float.
_LARGEST = 1e100


def numbers(value: ArrayLike, name: str, *, allow_complex: bool = False) -> NDArray[Any]:
    """`value` as a double-precision array."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array whose rows have one length") from None
    if array.dtype.kind == "c":
        if not allow_complex:
            raise InputError(f"{name} must be real, not complex")
        return array.astype(np.complex128, copy=False)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers, not {value!r:.60}")
    return array.astype(np.float64, copy=False)


def channel_gains(h: ArrayLike, devices: int | None = None) -> FloatArray:
    """|h| with shape [K] or [N, K]. It may be the caller's own array, so never write to it."""
    array = numbers(h, "h", allow_complex=True)
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"h must have shape [K] or [N, K] and not be empty, got {array.shape}")
    if devices is not None and array.shape[-1] != devices:
        found = counted(array.shape[-1], "device")
        raise InputError(f"h has {found}, but this solution is for {devices}")
    if array.dtype.kind == "c" or array.min() < 0:
        array = np.abs(array)
    if not array.max() <= _LARGEST:
        where = np.argwhere(~(array <= _LARGEST))[0]
        raise InputError(
            f"h must be finite and below {_LARGEST:g}, "
            f"but |h| at index {where.tolist()} is {array[tuple(where)]}"
        )
    return array


def per_device(
    value: ArrayLike, devices: int, name: str, *, allow_infinite: bool = False
) -> FloatArray:
    """One non-negative number, or one for each device, as [K]."""
    array = numbers(value, name)
    if array.shape not in ((), (1,), (devices,)):
        raise InputError(
            f"{name} must be one number or one for each of the {devices} devices, "
            f"got shape {array.shape}"
        )
    valid = (array >= 0) & (array <= (math.inf if allow_infinite else _LARGEST))
    if not valid.all():
        allowed = "at least 0" if allow_infinite else "finite and at least 0"
        raise InputError(f"{name} must be {allowed}, got {array[~valid].flat[0]}")
    return np.full(devices, array)


def non_negative(value: float, name: str) -> float:
    """One finite number that is at least 0."""
    if isinstance(value, float) and 0 <= value <= _LARGEST:
        return float(value)
    array = numbers(value, name)
    if array.ndim != 0:
        raise InputError(f"{name} must be one number, got shape {array.shape}")
    number = float(array)
    if not 0 <= number <= _LARGEST:
        raise InputError(f"{name} must be finite and at least 0, got {number}")
    return number


def peak_limits(peak_power: ArrayLike | None, devices: int) -> FloatArray:
    """The peak cap as [K], infinite where there is none."""
    if peak_power is None:
        return np.full(devices, math.inf)
    return per_device(peak_power, devices, "peak_power", allow_infinite=True)


def slot_limits(budget: ArrayLike, peak_power: ArrayLike | None, devices: int) -> FloatArray:
    """The most that a policy which saves nothing between slots may use, as [K]."""
    limits = per_device(budget, devices, "budget")
    return limits if peak_power is None else np.minimum(limits, peak_limits(peak_power, devices))


def moment_matrix(second_moments: ArrayLike, devices: int) -> FloatArray:
    """Re E[s s^H] as a symmetric positive semidefinite [K, K]."""
    matrix = numbers(second_moments, "second_moments", allow_complex=True).real
    if matrix.shape != (devices, devices):
        raise InputError(
            f"second_moments must have shape ({devices}, {devices}), got {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise InputError("second_moments must be finite")
    # Moments summed in single precision are only this exact.
    rounding = 1e-5 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding:
        raise InputError("second_moments must be symmetric")
    matrix = (matrix + matrix.T) / 2
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -rounding * devices:
        raise InputError(
            f"second_moments must be positive semidefinite, but has the eigenvalue {lowest:.3g}"
        )
    return matrix
