"""The weighted mean of model updates, each layer with a scale of its own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import BoolArray, FloatArray
from ..errors import InputError
from .catalogue import check_weights
from .computation import Gap
from .layers import Place, as_array, describe, find_layers, like, map_layers
from .scaling import ENOUGH_VALUES, LEAST_LOUDNESS, Scaling, assumed_moments, second_moments


class _SentLayer(NamedTuple):
    span: slice
    scaling: Scaling
    shape: tuple[int, ...]
    dtype: np.dtype


class Updates:
    """K clients' updates, as the devices send them. The attributes are those of `Computation`.

    Integer layers that are short, or the same at every client, are a model's counters and indices.
    They go beside the air, exactly, and count as side information.
    """

    def __init__(self, updates: Iterable[Any], weights: ArrayLike | None, devices: int) -> None:
        listed = _one_each(updates, devices)
        self._shares = _shares(listed, weights)
        self.senders: BoolArray = self._shares > 0
        clients = np.flatnonzero(self.senders).tolist()
        self._template = listed[clients[0]]
        layers = _matched_layers({client: listed[client] for client in clients})
        has_parameters = any(_dtype(arrays).kind == "f" for arrays in layers.values())
        self._exact: dict[Place, np.ndarray] = {}
        self.scaling_numbers = 0 if weights is None else len(clients)
        for place, arrays in layers.items():
            if not arrays[0].size or (has_parameters and _is_counter(arrays)):
                self._exact[place] = self._exact_mean(arrays)
        sent = {place: arrays for place, arrays in layers.items() if place not in self._exact}
        size = sum(arrays[0].size for arrays in sent.values())
        if not size:
            raise InputError("the updates hold no parameters to average")
        self.normalised = np.zeros((devices, size), np.float32)
        self._sent: dict[Place, _SentLayer] = {}
        first = 0
        for place, arrays in sent.items():
            self._sent[place] = self._normalise(arrays, first)
            first += arrays[0].size
        self.loudness: FloatArray = np.ones(devices)
        if size < ENOUGH_VALUES:
            self.second_moments = assumed_moments(1.0 * self.senders, centred=False)
        else:
            self.second_moments = second_moments(self.normalised)
            self.loudness = np.maximum(np.diag(self.second_moments), LEAST_LOUDNESS)

    def recover(self, mean: FloatArray, gaps: Sequence[Gap] = ()) -> Any:
        """The averaged update, from an estimate of `normalised.mean(axis=0)`.

        In a gap, `mean` and the result are over the devices that took part.
        """
        mean, present = mean.copy(), np.repeat(self.senders[:, None], mean.size, axis=1)
        weight = np.full(mean.size, 1 / self.senders.sum())  # the mean share of those present
        for span, sent in gaps:
            mean[span] *= sent.mean()
            present[~sent, span] = False
            remaining = self._shares[sent & self.senders]
            weight[span] = remaining.mean() if remaining.size else np.nan

        def averaged(place: Place, template: Any) -> Any:
            if place in self._exact:
                return like(template, self._exact[place])
            span, scaling, shape, dtype = self._sent[place]
            with np.errstate(invalid="ignore", divide="ignore"):
                result = scaling.restore(mean[span], present[:, span]) / weight[span]
            return like(template, _cast(result.reshape(shape), dtype))

        return map_layers(self._template, averaged)

    def _normalise(self, arrays: list[np.ndarray], first: int) -> _SentLayer:
        size = arrays[0].size
        terms = np.zeros((len(self.senders), size))
        for client, array in zip(np.flatnonzero(self.senders), arrays, strict=True):
            np.multiply(array.ravel(), self._shares[client], out=terms[client], dtype=float)
        present = np.broadcast_to(self.senders[:, None], terms.shape)
        if size < ENOUGH_VALUES:
            scaling = Scaling.by_magnitude(terms, present)
        else:
            scaling = Scaling.fitted(terms, present)
        span = slice(first, first + size)
        self.normalised[:, span] = scaling.apply(terms, present)
        self.scaling_numbers += scaling.numbers
        return _SentLayer(span, scaling, arrays[0].shape, _dtype(arrays))

    def _exact_mean(self, arrays: list[np.ndarray]) -> np.ndarray:
        if _all_equal(arrays):
            self.scaling_numbers += arrays[0].size
            return arrays[0].copy()
        self.scaling_numbers += len(arrays) * arrays[0].size
        return _cast(np.average(arrays, 0, self._shares[self.senders]), _dtype(arrays))


def _one_each(updates: Iterable[Any], devices: int) -> list[Any]:
    if isinstance(updates, Mapping | str) or not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list with one for each device, not a {type(updates).__name__}"
        )
    listed = list(updates)
    if len(listed) != devices:
        raise InputError(
            f"there are {len(listed)} updates for {devices} devices; give None for an absent client"
        )
    return listed


def _shares(updates: list[Any], weights: ArrayLike | None) -> FloatArray:
    """[K], adding up to 1. An absent client's weight is not looked at."""
    here = np.array([update is not None for update in updates])
    if not here.any():
        raise InputError("every client is absent, so there is nothing to average")
    if isinstance(weights, list | tuple) and len(weights) == len(updates):
        weights = [weight if there else 0 for weight, there in zip(weights, here, strict=True)]
        if not any(np.any(weight) for weight in weights):
            raise InputError("every client that is present has a weight of 0")
    given = np.ones(len(updates)) if weights is None else check_weights(weights)
    if len(given) != len(updates):
        raise InputError(f"there are {len(given)} weights for {len(updates)} devices")
    if not (given := given / given.max() * here).any():
        raise InputError("every client that is present has a weight of 0")
    return given / given.sum()


def _matched_layers(updates: dict[int, Any]) -> dict[Place, list[np.ndarray]]:
    """Each layer's array at every client, once all are known to fit."""
    found = {client: find_layers(update) for client, update in updates.items()}
    first = next(iter(found))
    layers: dict[Place, list[np.ndarray]] = {place: [] for place in found[first]}
    for client, own in found.items():
        for has, lacks in (client, first), (first, client):
            if extra := [place for place in found[has] if place not in found[lacks]]:
                raise InputError(
                    f"there is {describe(has, extra[0])}, but no {describe(lacks, extra[0])}"
                )
        for place, arrays in layers.items():
            arrays.append(array := as_array(own[place], what := describe(client, place)))
            if array.shape != arrays[0].shape:
                raise InputError(
                    f"{what} has shape {list(array.shape)}, and {describe(first, place)} has "
                    f"{list(arrays[0].shape)}"
                )
            if not np.isfinite(array).all():
                raise InputError(f"{what} holds NaN or infinity; give None to leave a client out")
    return layers


def _dtype(arrays: list[np.ndarray]) -> np.dtype:
    return np.result_type(*{array.dtype for array in arrays})


def _all_equal(arrays: list[np.ndarray]) -> bool:
    return all(np.array_equal(array, arrays[0]) for array in arrays[1:])


def _is_counter(arrays: list[np.ndarray]) -> bool:
    return _dtype(arrays).kind != "f" and (arrays[0].size < ENOUGH_VALUES or _all_equal(arrays))


def _cast(result: FloatArray, dtype: np.dtype) -> np.ndarray:
    """To the nearest that the type can hold."""
    if dtype.kind == "b":
        return np.asarray(result > 0.5)
    if dtype.kind == "f":
        return np.asarray(np.clip(result, np.finfo(dtype).min, np.finfo(dtype).max), dtype)
    # A 64-bit integer's limit would round up as a float.
    low, high = np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max + 1.0, 0)
    return np.asarray(np.clip(np.rint(result), low, high)).astype(dtype)
