"""One client's side of an average: what it states of its layers, and what it sends of them."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from .layers import Place, as_array, describe, dotted, find_layers, in_order
from .mixing import mix
from .scaling import ENOUGH_VALUES, binary_unit, power_of_two_above

# Of PyTorch, Keras and Flax. A noisy variance near 0 would ruin the model.
RUNNING_STATISTICS = (
    *("*running_mean", "*running_var"),
    *("*moving_mean*", "*moving_variance*"),
    "*batch_stats.*",
)
CHECKSUM_BYTES = 16
# Enough to tell a correlation to within 0.1.
_MOST_SKETCH_BYTES = 32
_VALUES_PER_SKETCH_BYTE = 128  # one sign for 16 values, so that it tells little of any one

Beside = str | Iterable[str] | bool | None


@dataclass(frozen=True)
class Summary:
    """All that the controller is told of one layer at one client."""

    shape: tuple[int, ...]
    dtype: str
    checksum: str
    finite: bool
    beside: bool  # whether the client gives it up whole
    non_negative: bool = False
    offset: float = 0.0  # its mean, or 0 if it is short
    spread: float = 0.0  # its rms about the offset, rounded up to a power of two if it is short
    sketch: str = ""  # the signs of a few random projections, in hex

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def numbers(self) -> int:
        """The checksum, sign, spread and offset, and one for each 64 bits of the sketch."""
        return 3 + (self.size >= ENOUGH_VALUES) + math.ceil(len(self.sketch) / 16)


class Statement(NamedTuple):
    """What one client says of its update."""

    name: str  # for messages
    weight: float
    template: Any  # nested and typed as the update is
    layers: dict[Place, Summary]


def read_update(update: Any, name: str) -> dict[Place, np.ndarray]:
    found = find_layers(update)
    return {place: as_array(found[place], describe(name, place)) for place in in_order(found)}


def beside_patterns(
    beside: Beside, places: Iterable[Place], warn: Callable[[str], None]
) -> Sequence[str]:
    """The user's, and unless `beside` is False those of running statistics."""
    if beside is None or isinstance(beside, bool):
        return () if beside is False else RUNNING_STATISTICS
    given = (
        list(beside) if isinstance(beside, Iterable) and not isinstance(beside, str) else [beside]
    )
    patterns = [each for each in given if isinstance(each, str)]
    if len(patterns) < len(given):
        raise InputError(
            f'beside must list names of layers, such as ["head.*"], not {beside!r:.60}'
        )
    names = [dotted(place) for place in places]
    for pattern in patterns:
        if not any(_matches(name, [pattern]) for name in names):
            warn(f"beside has {pattern!r}, which names no layer; they begin {names[:3]}")
    return (*RUNNING_STATISTICS, *patterns)


def summarise(
    arrays: dict[Place, np.ndarray], name: str, patterns: Sequence[str], sketched: bool = False
) -> dict[Place, Summary]:
    """Short integer layers are a model's counters. Like infinities, they go beside the air."""
    has_parameters = any(array.dtype.kind == "f" for array in arrays.values())
    summaries = {}
    for place, array in arrays.items():
        finite = bool(np.isfinite(array).all())
        if not finite and np.isnan(array).any():
            raise InputError(f"{describe(name, place)} holds NaN; leave that client out")
        counter = has_parameters and array.dtype.kind != "f" and array.size < ENOUGH_VALUES
        beside = counter or not finite or not array.size or _matches(dotted(place), patterns)
        levels = _levels(array, sketched and not beside) if finite and array.size else {}
        summaries[place] = Summary(
            array.shape, array.dtype.str, _checksum(array), finite, beside, **levels
        )
    return summaries


def signal(layers: Sequence[tuple[np.ndarray, Summary, float]], seed: int) -> FloatArray:
    """What a device sends: each layer, brought to the rms that is given with it, and all mixed."""
    parts = [
        (_standardised(array, summary.offset, summary.spread) * rms).astype(np.float32)
        for array, summary, rms in layers
    ]
    return mix(np.concatenate(parts), seed)


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def _checksum(array: np.ndarray) -> str:
    widened = np.ascontiguousarray(array, "<f8" if array.dtype.kind == "f" else "<i8")
    return hashlib.sha256(widened.ravel().data).digest()[:CHECKSUM_BYTES].hex()


def _levels(array: np.ndarray, sketched: bool) -> dict[str, Any]:
    low, high = float(array.min()), float(array.max())
    unit = float(binary_unit(max(-low, high)))
    scaled = np.divide(array.ravel(), unit, dtype=float)
    # The mean of a few values would give them away.
    if array.size < ENOUGH_VALUES:
        spread = float(power_of_two_above(_rms(scaled) * unit))
        return {"non_negative": low >= 0, "spread": spread}
    centre = float(np.clip(scaled.mean(), low / unit, high / unit))
    scaled -= centre
    levels = {"non_negative": low >= 0, "offset": centre * unit, "spread": _rms(scaled) * unit}
    sketch_bytes = min(array.size // _VALUES_PER_SKETCH_BYTE, _MOST_SKETCH_BYTES) * sketched
    if not sketch_bytes:
        return levels
    projections = mix(scaled, seed=-1)[-8 * sketch_bytes :]
    return levels | {"sketch": np.packbits(projections > 0).tobytes().hex()}


def _rms(values: FloatArray) -> float:
    return math.sqrt(values @ values / values.size)


def _standardised(array: np.ndarray, offset: float, spread: float) -> FloatArray:
    if not spread:
        return np.zeros(array.size)
    unit = float(binary_unit(max(abs(offset), spread)))
    values = np.divide(array.ravel(), unit, dtype=float)
    values -= offset / unit
    values /= spread / unit
    return values
