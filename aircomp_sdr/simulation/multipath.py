"""Applying paths to samples: a filter for each link, whose taps follow the paths' splines."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..arrays import ComplexArray
from .filters import DESIGN_FREQUENCIES, delay_response, fit_taps
from .paths import Paths

_HALF_WIDTH = 3  # of a path's fractional delay, which has to be exact in the band alone
# Against a link's rms response, how much of its movement a piece may leave out at its ends.
_NEGLIGIBLE = 6e-4
_PIECE_SAMPLES = 2048  # keeps the products in the cache


class Signal(NamedTuple):
    device: int
    start_samples: int
    samples: ComplexArray


class Multipath:
    """y(t) = Σ_k Σ_n c_kn(t)·x_k(t − n), for lags n from `first_lag` to `last_lag`."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        whole = np.rint(paths.delays_samples).astype(int)
        fractions = paths.delays_samples - whole
        self._path_taps = fit_taps(delay_response(fractions, DESIGN_FREQUENCIES), _HALF_WIDTH)
        self.first_lag = int(whole.min()) - _HALF_WIDTH
        self.last_lag = int(whole.max()) + _HALF_WIDTH
        self._places = (whole - whole.min())[..., None] + np.arange(2 * _HALF_WIDTH + 1)
        self._floors = _NEGLIGIBLE * np.sqrt(paths.mean_gains)
        self._taps = lru_cache(4)(self._cubic_taps)

    def add(
        self, received: ComplexArray, start: int, signals: Sequence[Signal], gains: ComplexArray
    ) -> None:
        """Add to the samples from `start` on what arrives of `signals`, each times its gain."""
        if not signals:
            return
        begins = np.array([signal.start_samples for signal in signals])
        ends = begins + [signal.samples.size for signal in signals]
        devices = np.array([signal.device for signal in signals])
        first = max(start, int(begins.min()) + self.first_lag)
        last = min(start + received.size, int(ends.max()) + self.last_lag)
        for low, high, interval in self._pieces(first, last):
            since, until = low - self.last_lag, high - self.first_lag
            heard = np.flatnonzero((begins < until) & (ends > since))
            if not heard.size:
                continue
            inputs = np.zeros((heard.size, until - since), np.complex64)
            for row, index in zip(inputs, heard.tolist(), strict=True):
                _, begin, samples = signals[index]
                part = samples[max(since - begin, 0) : until - begin]
                row[max(begin - since, 0) :][: part.size] = part
            taps = self._local_taps(interval, low, high)[..., devices[heard]] * gains[heard]
            received[low - start : high - start] += _filter(inputs, taps.astype(np.complex64))

    def _pieces(self, low: int, end: int) -> Iterator[tuple[int, int, int]]:
        """Stretches that lie between two knots, each with the number of the first."""
        step, origin = self._paths.step_samples, self._paths.origin_samples
        while low < end:
            interval, high = 0, min(low + _PIECE_SAMPLES, end)
            if step is not None:
                interval = math.floor((low - origin) / step)
                high = max(min(high, math.ceil(origin + (interval + 1) * step)), low + 1)
            yield low, high, interval
            low = high

    def _cubic_taps(self, interval: int) -> ComplexArray:
        """[powers, lags, K], with the last lag first."""
        paths = self._paths
        cubic = paths.knot(0)[None] if paths.step_samples is None else paths.cubic(interval)
        powers, devices, _ = cubic.shape
        taps = np.zeros((powers, self.last_lag - self.first_lag + 1, devices), np.complex128)
        where: Any = slice(None), self._places, np.arange(devices)[:, None, None]
        np.add.at(taps, where, cubic[..., None] * self._path_taps)
        return taps[:, ::-1].copy()

    def _local_taps(self, interval: int, low: int, high: int) -> ComplexArray:
        """The taps as the shortest polynomial in v, which runs from −1 at `low` to 1 at `high`."""
        taps, step = self._taps(interval), self._paths.step_samples
        if step is None:
            return taps
        u = ((low + high) / 2 - self._paths.origin_samples) / step - interval
        h = (high - low) / 2 / step
        shift = np.array(
            [
                [1, u, u**2, u**3],
                [0, h, 2 * u * h, 3 * u**2 * h],
                [0, 0, h**2, 3 * u * h**2],
                [0, 0, 0, h**3],
            ]
        )
        taps = (shift @ taps.reshape(4, -1)).reshape(taps.shape)
        matters = (np.linalg.norm(taps, axis=1) > self._floors).any(axis=1)
        return taps[: 1 + max(np.flatnonzero(matters), default=0)]


def _filter(inputs: ComplexArray, taps: ComplexArray) -> ComplexArray:
    """The sum of `inputs` [N, samples + lags − 1] through `taps` [powers, lags, N]."""
    powers, lags, _ = taps.shape
    count = inputs.shape[1] - lags + 1
    # The links are mixed first, so that the shifts cost the same for any number of them.
    mixed = taps.reshape(powers * lags, -1) @ inputs
    row, item = mixed.strides
    terms = as_strided(mixed, (powers, lags, count), (lags * row, row + item, item)).sum(axis=1)
    total = terms[-1]
    if powers > 1:
        v = np.arange(count, dtype=np.float32) * np.float32(2 / count) - 1
        for term in terms[-2::-1]:
            total = total * v + term
    return total
