"""Updates that stay in the devices' nodes, and the slots that name stretches of them."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.functions.blend import Blend
from aircomp_sdr.functions.layers import Place, find_layers, in_order
from aircomp_sdr.functions.outline import template
from aircomp_sdr.functions.summaries import Statement, Summary
from aircomp_sdr.modem.waveform import Request, Waveform, carrier_shares
from aircomp_sdr.wire.protocol import Message

from ..loop.sources import SlotShape, Statistics, Totals
from ..network import control
from .averaging import DevicesLost
from .measurement import Usage
from .sender import Arrival, Sender

_ASK_EVERY_S = 0.05
_MIXING_S_PER_VALUE = 5e-6  # some fifty times what a laptop needs
# A policy may ask for exactly the peak power, and its rounding is no excess.
_ROUNDING = 1.001


class _Offer(NamedTuple):
    token: str  # tells this submission from another of its name
    session: str  # a node that is started again has a new one
    statement: Statement
    layers: dict[Place, int]  # in the node's order
    proofs: list[list[str]]  # for each layer: the node's name, and its proof of holding it


class Submitted:
    """The clients of `collect`: the submissions of one name."""

    def __init__(self, name: str, sender: Sender) -> None:
        self._name, self._sender = name, sender
        self._control, self._nodes = sender.rig.control, sender.rig.connections[:-1]
        self._offers: dict[int, _Offer] = {}

    def check_nodes(self) -> None:
        for node in self._nodes:
            if "submissions" not in node.description:
                raise NodeError(
                    f"{node.name} runs an earlier release, which holds no submissions; install "
                    "this one there"
                )
        if not any(node.description["submissions"] for node in self._nodes):
            raise NodeError(
                "no program can submit to these nodes: give the Testbed an experiment file, or "
                "start them with `aircomp device`"
            )

    def gather(self, timeout_s: float) -> dict[int, Statement]:
        """Of the devices that submit in time, and are in step with the others."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            last = time.monotonic() >= deadline_s
            present = self._sender.muster()
            asked = [
                self._control.send(
                    node, "offer", {"name": self._name, "known": self._token(device)}
                )
                for device, node in enumerate(self._nodes)
            ]
            self._control.wait(asked)
            for device, request in enumerate(asked):
                self._take_offer(device, request.reply if present[device] else None)
            if last or len(self._offers) == len(self._nodes):
                return {device: self._offers[device].statement for device in sorted(self._offers)}
            self._control.sleep(min(_ASK_EVERY_S, deadline_s - time.monotonic()))

    @property
    def numbers(self) -> int:
        """The side information beyond the summaries: weights, shapes and proofs."""
        statements = [offer.statement for offer in self._offers.values()]
        return sum(1 + sum(len(s.shape) + 1 for s in each.layers.values()) for each in statements)

    def read(self, blend: Blend, device: int, place: Place) -> np.ndarray:
        offer = self._offers[device]
        summary, fields = offer.statement.layers[place], {"layer": offer.layers[place]}
        shown: dict[str, str] = {}
        if not summary.beside:
            other = self._offers[next(each for each in blend.statements if each != device)]
            shown["node"], shown["proof"] = other.proofs[other.layers[place]]
        data = bytearray()
        while len(data) < summary.size * np.dtype(summary.dtype).itemsize:
            request = self._ask(device, "read", {**fields, **shown, "first_byte": len(data)})
            self._require_held({device: request})
            data += request.answer.arrays["bytes"].data
        return np.frombuffer(data, summary.dtype).reshape(summary.shape)

    def send(self, blend: Blend, seed: int) -> Arrival:
        asked = {}
        for device in blend.statements:
            # A layer that is not sent has an rms below 0.
            layers = [blend.sent.get(place) for place in self._offers[device].layers]
            rms = np.array([-1 if each is None else each.rms[device] for each in layers], "f4")
            asked[device] = self._ask(device, "prepare", {"seed": seed}, {"rms": rms})
        self._require_held(asked, blend.size * len(asked) * _MIXING_S_PER_VALUE)
        silenced = np.zeros(len(self._nodes), bool)

        def token(device: int) -> str | None:
            held = self._token(device)
            silenced[device] |= held is None
            return held if blend.senders[device] else None

        statistics = Statistics(blend.sketched_moments(), blend.loudness, blend.senders)
        source = _Stretches(blend, self._sender.expected(statistics), self._sender.shape, token)
        arrival = self._sender.run(source)
        # A node that was started again has lost its submission. This empty gap reports it as lost.
        arrival.gaps.append((slice(0), ~silenced))
        # Each burst's energy is measured, and reported.
        reports = arrival.usage.slots * len(asked)
        arrival.usage += Usage(np.zeros(len(self._nodes)), side_information=reports)
        return arrival

    def release(self) -> None:
        self._control.wait([self._ask(device, "release", {}) for device in self._offers])

    def _token(self, device: int) -> str | None:
        offer = self._offers.get(device)
        return offer.token if offer and offer.session == self._nodes[device].session else None

    def _take_offer(self, device: int, reply: Message | None) -> None:
        if reply is None or reply.fields["submission"] is None:
            self._offers.pop(device, None)
        elif "statement" in reply.arrays:
            node, said = self._nodes[device], json.loads(reply.arrays["statement"].tobytes())
            nesting = template(said["outline"])
            places = in_order(find_layers(nesting))
            summaries = [
                Summary(**each | {"shape": tuple(each["shape"])}) for each in said["layers"]
            ]
            layers = dict(zip(places, summaries, strict=True))
            statement = Statement(f"{node.name}'s update", said["weight"], nesting, layers)
            indices = {place: index for index, place in enumerate(places)}
            token = reply.fields["submission"]
            self._offers[device] = _Offer(token, node.session, statement, indices, said["proofs"])

    def _ask(
        self,
        device: int,
        kind: str,
        fields: dict[str, Any],
        arrays: dict[str, np.ndarray] | None = None,
    ) -> control.Request:
        named = {"name": self._name, "submission": self._offers[device].token}
        return self._control.send(self._nodes[device], kind, named | fields, arrays)

    def _require_held(self, asked: dict[int, control.Request], work_s: float = 0.0) -> None:
        self._control.wait(asked.values(), control.REPLY_DEADLINE_S + work_s)
        replies = {
            device: each.reply.fields if each.reply else {} for device, each in asked.items()
        }
        for device, fields in replies.items():
            if cause := fields.get("cause"):
                raise NodeError(f"{self._nodes[device].name} could not prepare to send: {cause}")
        if lost := [device for device, fields in replies.items() if not fields.get("submission")]:
            raise DevicesLost(lost)


@dataclass(frozen=True)
class _Stretch:
    """A batch that stays in the nodes. Once mixed, its values are close to Gaussian."""

    first: int
    count: int
    per_symbol: int
    mean_square: FloatArray  # [K]
    token: Callable[[int], str | None]  # of a device's submission, or None for silence

    @property
    def symbols(self) -> int:
        return math.ceil(self.count / self.per_symbol)

    def energy(self, carriers: int) -> FloatArray:
        counts = self.count * carrier_shares(self.count, self.per_symbol, carriers)
        return np.outer(self.mean_square, counts)

    def peak_power(self, waveform: Waveform, power: FloatArray) -> FloatArray:
        return self.mean_square * power.mean(axis=1) / _ROUNDING

    def order(self, device: int) -> Request:
        stretch = {"first": self.first, "count": self.count, "values_per_symbol": self.per_symbol}
        return {"submission": self.token(device), **stretch}, {}


class _Stretches:
    def __init__(
        self,
        blend: Blend,
        statistics: Statistics,
        shape: SlotShape,
        token: Callable[[int], str | None],
    ) -> None:
        self._blend, self._shape, self._token = blend, shape, token
        self.slots, self.statistics = math.ceil(blend.size / shape.values), statistics
        self.totals: Totals | None = blend.size, blend.size * blend.mean_square

    def batch(self, index: int) -> _Stretch:
        first = index * self._shape.values
        count = min(self._shape.values, self._blend.size - first)
        return _Stretch(first, count, self._shape.per_symbol, self._blend.mean_square, self._token)
