"""An update's nesting and types as JSON, so that a host that never saw it can shape its mean."""

from __future__ import annotations

import sys
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError
from .layers import map_layers


@dataclass(frozen=True)
class _Leaf:
    """It stands where a layer stood, and `like` takes it for a tensor."""

    kind: str

    def new_tensor(self, array: np.ndarray) -> Any:
        if self.kind.startswith("torch.") and (torch := sys.modules.get("torch")):
            return torch.tensor(array, dtype=getattr(torch, self.kind.removeprefix("torch.")))
        if self.kind == "scalar":
            return array[()]
        return array.tolist() if self.kind == "plain" else array


def outline(update: Any) -> Any:
    return _written(map_layers(update, lambda _, layer: _Leaf(_kind(layer))))


def template(outlined: Any) -> Any:
    """Nested as the update was, for `map_layers` and `like`."""
    if not isinstance(outlined, list):
        return outlined and _Leaf(outlined)
    kind, items = outlined
    if kind in ("dict", "ordered"):
        return (dict if kind == "dict" else OrderedDict)((k, template(v)) for k, v in items)
    return (list if kind == "list" else tuple)(map(template, items))


def _kind(layer: Any) -> str:
    if str(getattr(layer, "dtype", "")).startswith("torch."):
        return str(layer.dtype)
    if isinstance(layer, np.generic):
        return "scalar"
    return "plain" if isinstance(layer, list | Number) else "array"


def _written(node: Any) -> Any:
    if isinstance(node, Mapping):
        items = [[_key(key), _written(item)] for key, item in node.items()]
        return ["ordered" if isinstance(node, OrderedDict) else "dict", items]
    if isinstance(node, list | tuple):
        return ["list" if isinstance(node, list) else "tuple", [_written(item) for item in node]]
    return node and node.kind


def _key(key: Any) -> str | int:
    if type(key) not in (str, int):
        raise InputError(f"a submitted update's keys must be str or int, not {key!r:.60}")
    return key
