"""The updates that a device's node holds, and all that a controller may ask about them."""

from __future__ import annotations

import contextlib
import hashlib
import json
import secrets
import threading
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError, ProtocolError
from aircomp_sdr.functions.summaries import CHECKSUM_BYTES, Summary, signal
from aircomp_sdr.limits import MAX_BURST_SYMBOLS, MAX_SUBMISSIONS
from aircomp_sdr.modem.waveform import as_pairs
from aircomp_sdr.wire.inbox import MAX_READ_BYTES
from aircomp_sdr.wire.protocol import Message

from ..blocks.base import describe_error
from .server import Request


class Submission:
    """From a program's bytes: JSON that describes the layers, and then each layer in that order."""

    def __init__(self, data: memoryview, described_bytes: int, node: str) -> None:
        self.token, self.size_bytes = secrets.token_hex(8), len(data)
        described = json.loads(bytes(data[:described_bytes]))
        self.summaries = [Summary(**fields) for fields in described["layers"]]
        self.arrays, offset = [], described_bytes
        for summary in self.summaries:
            self.arrays.append(np.frombuffer(data, summary.dtype, summary.size, offset))
            offset += self.arrays[-1].nbytes
        # A proof shows other nodes that this one holds the same layer, so that they may give it up.
        # Whoever has a checksum can make one, so the controller gets only its hash.
        described["layers"] = [
            asdict(replace(summary, checksum=_hashed(summary, ""))) for summary in self.summaries
        ]
        described["proofs"] = [[node, _hashed(summary, node)] for summary in self.summaries]
        self.statement = np.frombuffer(json.dumps(described).encode(), np.uint8)


class Submissions:
    """The inbox's threads fill it, and the node's own thread serves the controller from it."""

    def __init__(self, hold_mb: float) -> None:
        self._hold_bytes, self._node = hold_mb * 1e6, secrets.token_hex(4)
        self._lock = threading.Lock()
        self._held: dict[str, Submission] = {}
        self._arriving_bytes = 0
        self._signals: dict[str, FloatArray] = {}  # the one that was prepared last, by its token
        self.handlers: dict[str, Callable[[Request], None]] = {
            "offer": self._offer,
            "read": self._read,
            "prepare": self._prepare,
            "release": self._release,
        }

    @contextlib.contextmanager
    def room_for(self, name: str, size_bytes: int) -> Iterator[None]:
        with self._lock:
            others = {other: held.size_bytes for other, held in self._held.items() if other != name}
            used_bytes = sum(others.values()) + self._arriving_bytes
            if used_bytes + size_bytes > self._hold_bytes or len(others) >= MAX_SUBMISSIONS:
                raise InputError(
                    f"it has no room for {size_bytes / 1e6:.3g} MB. It holds {len(others)} of "
                    f"{MAX_SUBMISSIONS} submissions, and {used_bytes / 1e6:.3g} of "
                    f"{self._hold_bytes / 1e6:g} MB: {list(others)[:5]}. Withdraw some, or start "
                    "it with a larger --hold-mb"
                )
            self._arriving_bytes += size_bytes
        try:
            yield
        finally:
            with self._lock:
                self._arriving_bytes -= size_bytes

    def keep(self, name: str, data: memoryview, described_bytes: int) -> None:
        submission = Submission(data, described_bytes, self._node)
        with self._lock:
            self._held[name] = submission

    def withdraw(self, name: str) -> None:
        with self._lock:
            self._held.pop(name, None)

    def names(self) -> list[str]:
        with self._lock:
            return list(self._held)

    def forget_signal(self) -> None:
        # A new dict, so that a thread that is still mixing fills one that nobody reads.
        self._signals = {}

    def values(self, message: Message) -> FloatArray:
        """The array `values` that a burst's stretch stands for. With no submission it is silent."""
        per_symbol = message.integer("values_per_symbol", 1, 2)
        count = message.integer("count", 1, per_symbol * MAX_BURST_SYMBOLS)
        if (token := message.fields.get("submission")) is None:
            return as_pairs(np.zeros(count, np.float32), per_symbol)
        if (prepared := self._signals.get(str(token))) is None:
            raise ProtocolError("burst: that submission has not been prepared")
        first = message.integer("first", 0, prepared.size - count)
        return as_pairs(prepared[first : first + count], per_symbol)

    def _named(self, message: Message) -> Submission | None:
        """None if it is gone, or if another has taken its name."""
        held = self._held.get(str(message.fields.get("name")))
        return held if held and held.token == message.fields.get("submission") else None

    def _offer(self, request: Request) -> None:
        fields = request.message.fields
        if (held := self._held.get(str(fields.get("name")))) is None:
            return request.reply(submission=None)
        news = {} if held.token == fields.get("known") else {"statement": held.statement}
        request.reply(news, submission=held.token)

    def _read(self, request: Request) -> None:
        """A layer that goes beside the air, or that another node is shown to hold as well."""
        message = request.message
        if (held := self._named(message)) is None:
            return request.reply(submission=None)
        layer = message.integer("layer", 0, len(held.arrays) - 1)
        summary, other = held.summaries[layer], str(message.fields.get("node") or self._node)
        shared = other != self._node and message.fields.get("proof") == _hashed(summary, other)
        if not (summary.beside or shared):
            raise ProtocolError("read: that layer leaves this node by air only")
        data = held.arrays[layer].view(np.uint8)[message.integer("first_byte", 0) :]
        request.reply({"bytes": data[:MAX_READ_BYTES]}, submission=held.token)

    def _prepare(self, request: Request) -> None:
        message = request.message
        if (held := self._named(message)) is None:
            return request.reply(submission=None)
        rms, seed = message.arrays.get("rms", np.empty(0)), message.integer("seed", 0)
        if rms.dtype != np.float32 or rms.size != len(held.arrays) or not 0 <= rms.max() < 1e6:
            raise ProtocolError("prepare: rms must have an f4 for each layer, and not all below 0")
        # A layer that does not cross the air has an rms below 0.
        listed = zip(held.arrays, held.summaries, rms.tolist(), strict=True)
        layers = [(array, summary, level) for array, summary, level in listed if level >= 0]
        self.forget_signal()

        def mix(signals: dict[str, FloatArray]) -> None:
            try:
                signals[held.token] = signal(layers, seed)
                request.reply(submission=held.token)
            except Exception as error:
                request.reply(submission=None, cause=describe_error(error))

        # A large model takes seconds, and the node must answer meanwhile.
        threading.Thread(target=mix, args=(self._signals,), daemon=True).start()

    def _release(self, request: Request) -> None:
        self.forget_signal()
        with self._lock:
            if self._named(request.message):
                del self._held[request.message.fields["name"]]
        request.reply()


def _hashed(summary: Summary, salt: str) -> str:
    return hashlib.sha256((summary.checksum + salt).encode()).digest()[:CHECKSUM_BYTES].hex()
