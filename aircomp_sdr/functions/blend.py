"""The controller's side of an average of updates, worked out from the clients' summaries alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import BoolArray, FloatArray
from ..errors import InputError
from .layers import Place, describe, in_order, like, map_layers
from .mixing import unmix
from .scaling import ENOUGH_VALUES, LEAST_LOUDNESS, assumed_moments
from .summaries import Statement, Summary


class SentLayer(NamedTuple):
    span: slice  # before mixing
    scale: float  # from the sum in the air to the layer's units
    rms: FloatArray  # [K], of what each device sends of it


class Blend:
    """Which layers cross the air and how loudly, and the way back to their weighted mean.

    Args:
        statements: By device, from 0. Each has a weight above 0.
        devices: K.

    Attributes:
        same: The layers that are the same at every client. One of them gives each.
        beside: The other layers that go beside the air. Every client gives each.
        sent: The layers that cross the air.
        size: How many values each device sends.
        mean_square: [K], of those values; an upper bound where layers are short.
        numbers: The side information of the summaries.
    """

    def __init__(self, statements: dict[int, Statement], devices: int) -> None:
        _check_shapes(list(statements.values()))
        self.statements = statements
        self._template = next(iter(statements.values())).template
        self.senders: BoolArray = np.isin(np.arange(devices), list(statements))
        weights = np.array([statement.weight for statement in statements.values()])
        self._shares = weights / weights.max() / np.sum(weights / weights.max())
        self._layers = {
            place: [statement.layers[place] for statement in statements.values()]
            for place in in_order(next(iter(statements.values())).layers)
        }
        self.same: list[Place] = []
        self.beside: list[Place] = []
        self.sent: dict[Place, SentLayer] = {}
        self.size, squares = 0, np.zeros(devices)
        for place, summaries in self._layers.items():
            self._assign(place, summaries)
            if place in self.sent:
                squares += self.sent[place].rms ** 2 * summaries[0].size
        self.mean_square: FloatArray = squares / max(self.size, 1)
        self.numbers = sum(each.numbers for row in self._layers.values() for each in row)

    @property
    def loudness(self) -> FloatArray:
        return np.maximum(self.mean_square, LEAST_LOUDNESS)

    def sketched_moments(self) -> FloatArray:
        """[K, K]: the mean products of what the devices send, as far as the sketches tell."""
        moments = np.zeros((self.senders.size,) * 2)
        for place, layer in self.sent.items():
            summaries, rms = self._layers[place], layer.rms[self.senders]
            products = np.outer(rms, rms) * _correlations(summaries) * summaries[0].size
            moments[np.ix_(self.senders, self.senders)] += products
        return moments / self.size

    def exact(self, read: Callable[[int, Place], np.ndarray]) -> dict[Place, np.ndarray]:
        """The means of the layers that go beside the air. `read` gives one device's layer."""
        first = next(iter(self.statements))
        means = {place: read(first, place).astype(self._dtype(place)) for place in self.same}
        for place in self.beside:
            terms = zip(self.statements, self._shares, strict=True)
            total = sum(share * read(device, place).astype(float) for device, share in terms)
            means[place] = _cast(np.asarray(total), self._dtype(place))
        return means

    def recover(self, total: FloatArray, seed: int, exact: dict[Place, np.ndarray]) -> Any:
        """The averaged update, from an estimate of the sum of the signals, which is overwritten."""
        total = unmix(total, seed) if self.size else total

        def averaged(place: Place, template: Any) -> Any:
            if place in exact:
                return like(template, exact[place])
            summaries, layer = self._layers[place], self.sent.get(place)
            offsets = np.array([summary.offset for summary in summaries])
            mean = np.full(summaries[0].size, self._shares @ offsets)
            if layer is not None:
                with np.errstate(over="ignore"):
                    mean += layer.scale * total[layer.span]
            if all(summary.non_negative for summary in summaries):
                np.maximum(mean, 0, out=mean)
            return like(template, _cast(mean.reshape(summaries[0].shape), self._dtype(place)))

        return map_layers(self._template, averaged)

    def error(self, total_rms: float) -> Any:
        """Nested as an update: the rms error of each value, from that of the sum in the air."""

        def bar(place: Place, _: Any) -> FloatArray:
            scale = self.sent[place].scale if place in self.sent else 0.0
            return np.broadcast_to(scale * total_rms, self._layers[place][0].shape)

        return map_layers(self._template, bar)

    def _assign(self, place: Place, summaries: list[Summary]) -> None:
        beside = all(summary.beside for summary in summaries)
        alike = len({summary.checksum for summary in summaries}) == 1
        if alike and (beside or len(summaries) > 1):
            self.same.append(place)
            return
        for statement, summary in zip(self.statements.values(), summaries, strict=True):
            if not summary.finite:
                raise InputError(
                    f"{describe(statement.name, place)} holds infinity, and is not the same at "
                    "every client; leave that client out"
                )
        # One scale for all devices, or the sum in the air would not be the weighted one.
        spreads = self._shares * [summary.spread for summary in summaries]
        size, loudest = summaries[0].size, spreads.max()
        if beside or not size:
            self.beside.append(place)
        elif loudest:
            # A policy weighs misalignment against noise for values of mean square 1. It would
            # shrink louder ones too much, and those make most of the sum.
            rms = np.zeros(self.senders.size)
            rms[list(self.statements)] = spreads / loudest
            self.sent[place] = SentLayer(slice(self.size, self.size + size), loudest, rms)
            self.size += size

    def _dtype(self, place: Place) -> np.dtype:
        return np.result_type(*{summary.dtype for summary in self._layers[place]})


def _check_shapes(statements: list[Statement]) -> None:
    """An error blames the client whose layers differ from those that most clients have."""
    forms = [
        frozenset((place, summary.shape) for place, summary in statement.layers.items())
        for statement in statements
    ]
    usual = statements[forms.index(Counter(forms).most_common(1)[0][0])]
    for own in statements:
        for has, lacks in (own, usual), (usual, own):
            if extra := [place for place in has.layers if place not in lacks.layers]:
                raise InputError(
                    f"there is {describe(has.name, extra[0])}, but no "
                    f"{describe(lacks.name, extra[0])}"
                )
        for place, summary in own.layers.items():
            if summary.shape != usual.layers[place].shape:
                raise InputError(
                    f"{describe(own.name, place)} has shape {list(summary.shape)}, and "
                    f"{describe(usual.name, place)} has {list(usual.layers[place].shape)}"
                )
    if not any(summary.size for summary in usual.layers.values()):
        raise InputError("the updates hold no parameters to average")


def _correlations(summaries: list[Summary]) -> FloatArray:
    """Two Gaussian values of correlation ρ differ in sign with the chance arccos(ρ)/π."""
    if not all(summary.sketch for summary in summaries):
        return assumed_moments(np.ones(len(summaries)), summaries[0].size >= ENOUGH_VALUES)
    packed = [np.frombuffer(bytes.fromhex(summary.sketch), np.uint8) for summary in summaries]
    signs = 2.0 * np.unpackbits(packed, axis=1) - 1
    pairwise = np.sin(np.pi / 2 * signs @ signs.T / signs.shape[1])
    # Each pair is estimated alone, so together they may be impossible: drop negative eigenvalues.
    strengths, axes = np.linalg.eigh(pairwise)
    possible = axes * np.maximum(strengths, 0) @ axes.T
    return possible / np.sqrt(np.outer(possible.diagonal(), possible.diagonal()))


def _cast(result: FloatArray, dtype: np.dtype) -> np.ndarray:
    """To the nearest that the type can hold."""
    if dtype.kind == "b":
        return np.asarray(result > 0.5)
    if dtype.kind == "f":
        return np.asarray(np.clip(result, np.finfo(dtype).min, np.finfo(dtype).max), dtype)
    # A 64-bit integer's limit would round up as a float.
    low, high = np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max + 1.0, 0)
    return np.asarray(np.clip(np.rint(result), low, high)).astype(dtype)
