"""A model update's arrays, out of their nested lists and dicts and back in.

A tensor is known by its methods, so that no framework is imported.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError

Place = tuple[Any, ...]  # the keys and indices that lead to a layer


def find_layers(update: Any) -> dict[Place, Any]:
    found: dict[Place, Any] = {}
    map_layers(update, found.__setitem__)
    return found


def map_layers(node: Any, change: Callable[[Place, Any], Any], place: Place = ()) -> Any:
    """The same nesting, with each layer changed. A list of plain numbers is one layer."""
    if isinstance(node, Mapping):
        items = {key: map_layers(item, change, (*place, key)) for key, item in node.items()}
        return OrderedDict(items) if isinstance(node, OrderedDict) else items
    if isinstance(node, list | tuple) and not _is_flat_list(node):
        parts = [map_layers(item, change, (*place, index)) for index, item in enumerate(node)]
        if isinstance(node, list):
            return parts
        return getattr(node, "_make", tuple)(parts)
    return None if node is None else change(place, node)


def as_array(layer: Any, what: str) -> np.ndarray:
    """Without a copy, where that can be."""
    if getattr(getattr(layer, "device", None), "type", "cpu") != "cpu":
        raise InputError(f"{what} is on {layer.device}; move it with .cpu()")
    if hasattr(layer, "detach"):
        layer = layer.detach()
        if "bfloat16" in str(getattr(layer, "dtype", "")):
            layer = layer.float()
    try:
        array = np.asarray(layer.numpy() if hasattr(layer, "numpy") else layer)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{what} cannot be read as an array: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {layer!r:.60}")
    return array


def like(layer: Any, array: np.ndarray) -> Any:
    """`array` as the kind of thing that `layer` is."""
    if hasattr(layer, "new_tensor"):
        return layer.new_tensor(array)
    if isinstance(layer, np.generic):
        return array[()]
    return array.tolist() if isinstance(layer, list | Number) else array


def describe(update: str, place: Place) -> str:
    return update + "".join(f"[{key!r}]" for key in place)


def dotted(place: Place) -> str:
    """The name by which `beside` knows a layer."""
    return ".".join(map(str, place))


def in_order(places: Iterable[Place]) -> list[Place]:
    """One order on every host, however a client's dicts are ordered."""
    return sorted(places, key=repr)


def _is_flat_list(node: Any) -> bool:
    """Mixed types stay apart, since a counter may stand beside a parameter."""
    kinds = set(map(type, node))
    return isinstance(node, list) and len(kinds) == 1 and issubclass(kinds.pop(), Number)
