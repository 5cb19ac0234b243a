"""Model updates that the controller holds, all in one list."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..errors import InputError
from ..spelling import counted
from .blend import Blend
from .catalogue import check_weights
from .layers import Place
from .summaries import Beside, Statement, beside_patterns, read_update, signal, summarise


class Updates:
    """It does for each client what `Device.submit` and the client's node would do."""

    def __init__(
        self,
        updates: Iterable[Any],
        weights: ArrayLike | None,
        devices: int,
        beside: Beside,
        warn: Callable[[str], None],
    ) -> None:
        listed = _one_each(updates, devices)
        given = _weights(listed, weights)
        clients = np.flatnonzero(given).tolist()
        self._arrays = {k: read_update(listed[k], f"updates[{k}]") for k in clients}
        patterns = beside_patterns(beside, self._arrays[clients[0]], warn)
        self.statements: dict[int, Statement] = {}
        for client, arrays in self._arrays.items():
            name = f"updates[{client}]"
            layers = summarise(arrays, name, patterns)
            if len(clients) == 1 and any(array.dtype.kind == "f" for array in arrays.values()):
                # With no other client to compare them to, integers are taken for indices.
                indices = [place for place, array in arrays.items() if array.dtype.kind != "f"]
                layers |= {place: replace(layers[place], beside=True) for place in indices}
            self.statements[client] = Statement(name, given[client], listed[client], layers)

    def read(self, device: int, place: Place) -> np.ndarray:
        return self._arrays[device][place]

    def signals(self, blend: Blend, seed: int) -> FloatArray:
        """[K, size]: what the devices send."""
        signals = np.zeros((blend.senders.size, blend.size), np.float32)
        for device, statement in blend.statements.items():
            arrays, summaries = self._arrays[device], statement.layers
            layers = [(arrays[p], summaries[p], sent.rms[device]) for p, sent in blend.sent.items()]
            signals[device] = signal(layers, seed)
        return signals


def _one_each(updates: Iterable[Any], devices: int) -> list[Any]:
    if isinstance(updates, Mapping | str) or not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list with one for each device, not a {type(updates).__name__}"
        )
    listed = list(updates)
    if len(listed) != devices:
        raise InputError(
            f"got {counted(len(listed), 'update')} for {counted(devices, 'device')}; give None for "
            "an absent client"
        )
    return listed


def _weights(updates: list[Any], weights: ArrayLike | None) -> FloatArray:
    """[K]. An absent client's weight is not looked at, and is 0."""
    here = np.array([update is not None for update in updates])
    if not here.any():
        raise InputError("every client is absent, so there is nothing to average")
    if isinstance(weights, list | tuple) and len(weights) == len(updates):
        weights = [weight if there else 0 for weight, there in zip(weights, here, strict=True)]
        if not any(np.any(weight) for weight in weights):
            raise InputError("every client that is present has a weight of 0")
    given = np.ones(len(updates)) if weights is None else check_weights(weights)
    if len(given) != len(updates):
        raise InputError(
            f"got {counted(len(given), 'weight')} for {counted(len(updates), 'device')}"
        )
    if not (given := given * here).any():
        raise InputError("every client that is present has a weight of 0")
    return given
