"""The weighted mean of updates, wherever they are kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from aircomp_sdr.errors import NodeError
from aircomp_sdr.functions.blend import Blend
from aircomp_sdr.functions.layers import Place
from aircomp_sdr.functions.scaling import ENOUGH_VALUES, second_moments
from aircomp_sdr.functions.updates import Updates

from ..loop.sources import ArraySource, Statistics
from ..settings.nodes import node_name
from .measurement import Collection, Usage
from .sender import Arrival, Sender


class DevicesLost(Exception):
    def __init__(self, devices: Iterable[int]) -> None:
        self.devices = set(devices)


class Clients(Protocol):
    """Both methods may raise `DevicesLost`."""

    def read(self, blend: Blend, device: int, place: Place) -> np.ndarray:
        """A layer that goes beside the air."""

    def send(self, blend: Blend, seed: int) -> Arrival:
        """Have each device send its signal."""


class HeldClients:
    """The clients of `Testbed.average`, whose updates the controller holds."""

    def __init__(self, updates: Updates, sender: Sender) -> None:
        self._updates, self._sender = updates, sender

    def read(self, blend: Blend, device: int, place: Place) -> np.ndarray:
        return self._updates.read(device, place)

    def send(self, blend: Blend, seed: int) -> Arrival:
        signals = self._updates.signals(blend, seed)
        few = blend.size < ENOUGH_VALUES
        moments = blend.sketched_moments() if few else second_moments(signals)
        statistics = self._sender.expected(Statistics(moments, blend.loudness, blend.senders))
        return self._sender.run(ArraySource(signals, statistics, self._sender.shape))


def weighted_mean(
    blend: Blend, clients: Clients, sender: Sender, numbers: int, warn: Callable[[str], None]
) -> tuple[Collection, Usage]:
    """A device that is lost on the way is left out, and all is sent again without it.

    Each value is spread over all slots, so a part of a device's signal is of no use.
    """
    usage = Usage(np.zeros(blend.senders.size), side_information=numbers + blend.numbers)

    def read(device: int, place: Place) -> np.ndarray:
        nonlocal usage
        layer = clients.read(blend, device, place)
        usage = replace(usage, side_information=usage.side_information + layer.size)
        return layer

    while True:
        # A new mixing each time, so that no part of a model meets the same fade round after round.
        seed = sender.slots_begun
        total, error_var = np.empty(0), 0.0
        try:
            _require(blend, sender.muster())
            exact = blend.exact(read)
            if blend.size:
                arrival = clients.send(blend, seed)
                usage += arrival.usage
                total, error_var = _summed(arrival, blend)
                for text in arrival.remarks:
                    warn(text)
            break
        except DevicesLost as lost:
            blend = _without(blend, lost.devices, warn)
    if not blend.size:
        warn("Nothing crossed the air: the side information holds the whole result")
    value, error = blend.recover(total, seed, exact), blend.error(error_var**0.5)
    devices = [device + 1 for device in blend.statements]
    result = Collection(
        value, error, devices, usage.slots, usage.air_time_s, usage.side_information
    )
    return result, usage


def _require(blend: Blend, present: np.ndarray) -> None:
    if (missing := blend.senders & ~present).any():
        raise DevicesLost(np.flatnonzero(missing).tolist())


def _summed(arrival: Arrival, blend: Blend) -> tuple[np.ndarray, float]:
    """The sum of the signals, and the mean variance of its error."""
    # A slot's mean is over all devices that were in step, also those that had nothing to send.
    counts = np.full(arrival.mean.size, blend.senders.size, np.float32)
    for span, present in arrival.gaps:
        _require(blend, present)
        counts[span] = present.sum()
    return arrival.mean * counts, float(np.mean(arrival.error_var * counts**2))


def _without(blend: Blend, lost: set[int], warn: Callable[[str], None]) -> Blend:
    names = ", ".join(map(node_name, sorted(lost)))
    left = {device: each for device, each in blend.statements.items() if device not in lost}
    if not left:
        raise NodeError(f"{names} went missing, and no other device has an update")
    warn(f"Devices are missing: the mean is without {names}")
    return Blend(left, blend.senders.size)
