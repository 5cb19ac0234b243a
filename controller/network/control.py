"""Requests to the nodes and their replies, with every wait bounded and every silence named."""

from __future__ import annotations

import contextlib
import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zmq

from aircomp_sdr.errors import NodeError, ProtocolError
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import CONTROLLER_TIMEOUT_S, open_socket

from .launcher import NodeProcess

_CHECK_S = 0.1
_PING_S = CONTROLLER_TIMEOUT_S / 4  # so that a late ping or two do not make a node give us up
_SILENCE_S = 3.5  # a frozen node is then named within 5 s
REPLY_DEADLINE_S = 30.0


@dataclass(eq=False)
class Connection:
    """The controller's end of one node."""

    name: str
    endpoint: str
    process: NodeProcess | None = None  # where the controller started the node
    curve_keys: tuple[str, str] | None = None  # our secret key, and the node's public one
    dispensable: bool = False  # whether the run goes on without it
    description: dict[str, Any] = field(default_factory=dict)
    session: str = ""  # empty until `begin`, and once the node is down
    down: str | None = None  # the cause
    socket: zmq.Socket = field(init=False)
    requests: dict[int, Request] = field(default_factory=dict)
    seq: int = 0
    silent_s: float = 0.0
    pinged_s: float = 0.0
    ticks_worked: int = 0
    free_at_s: float = 0.0  # when it would give up on the controller that it had at `hello`

    def dies_with(self, other: Connection) -> bool:
        """Nodes that share a process share its fate."""
        return other is self or (self.process is not None and other.process is self.process)


@dataclass(eq=False)
class Request:
    """A request that is, or was, on its way. It is `done` with no reply if the node went down."""

    connection: Connection
    kind: str
    reply: Message | None = None
    done: bool = False
    sent: bool = False
    answered_s: float = 0.0

    @property
    def answer(self) -> Message:
        if self.reply is None:
            raise NodeError(f"{self.connection.name} {self.connection.down}")
        return self.reply


def _start_patient_threads(context: zmq.Context) -> None:
    """Start ZeroMQ's threads under SCHED_BATCH, so that they do not interrupt our requests.

    They start with the context's first socket, and inherit this thread's scheduling policy.
    """
    if hasattr(os, "SCHED_BATCH") and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            try:
                context.socket(zmq.PAIR).close()
            finally:
                os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


class Control:
    def __init__(self, on_down: Callable[[Connection], None]) -> None:
        self._on_down = on_down
        self._context = zmq.Context()
        _start_patient_threads(self._context)
        self._poller = zmq.Poller()
        self._connections: dict[zmq.Socket, Connection] = {}
        self._checked_s = time.monotonic()
        self._unsent: dict[zmq.Socket, list[tuple[Request, bytes]]] = {}
        self._holding = False
        self._answers = 0  # other than to pings

    def connect(self, connection: Connection) -> None:
        """On a new socket, so that nothing queued for the node's last life reaches it."""
        if hasattr(connection, "socket"):
            self._poller.unregister(connection.socket)
            del self._connections[connection.socket]
            self._unsent.pop(connection.socket, None)
            connection.socket.close()
        connection.socket = open_socket(self._context, zmq.DEALER)
        if connection.curve_keys is not None:
            secret, server = (key.encode() for key in connection.curve_keys)
            connection.socket.setsockopt(zmq.CURVE_SECRETKEY, secret)
            connection.socket.setsockopt(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret))
            connection.socket.setsockopt(zmq.CURVE_SERVERKEY, server)
        connection.socket.setsockopt(zmq.IPV6, "[" in connection.endpoint)
        connection.socket.connect(connection.endpoint)
        connection.requests.clear()
        self._connections[connection.socket] = connection
        self._poller.register(connection.socket, zmq.POLLIN)

    def begin(
        self,
        connection: Connection,
        fields: dict[str, Any],
        arrays: dict[str, np.ndarray] | None = None,
    ) -> Request:
        # The last run's controller may have been killed a moment ago, with no time to say `end`.
        if connection.down is None:
            self.sleep(connection.free_at_s - time.monotonic())
        connection.session, connection.down, connection.silent_s = secrets.token_hex(8), None, 0.0
        return self.send(connection, "begin", fields, arrays)

    def send(
        self,
        connection: Connection,
        kind: str,
        fields: dict[str, Any] | None = None,
        arrays: dict[str, np.ndarray] | None = None,
    ) -> Request:
        request = Request(connection, kind)
        if connection.down is not None and kind != "hello":
            request.done = True
            return request
        connection.seq += 1
        connection.requests[connection.seq] = request
        message = Message(kind, fields or {}, arrays or {}, connection.seq, connection.session)
        self._unsent.setdefault(connection.socket, []).append((request, encode(message)))
        if not self._holding:
            self.flush()
        return request

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Requests made in here leave with the next `flush`, or once one is waited for."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False

    def ask(self, connection: Connection, kind: str, **fields: Any) -> Message:
        request = self.send(connection, kind, fields)
        self.wait([request])
        return request.answer

    def wait(self, requests: Iterable[Request], deadline_s: float = REPLY_DEADLINE_S) -> None:
        """List a node before those that wait on it: the first that has not answered is blamed.

        The deadline starts anew with each answer, since a request may queue behind many others.
        """
        waited_s = 0.0
        for request in requests:
            if not (request.sent or request.done):
                self.flush()
            while not request.done:
                answers = self._answers
                waited_s += self.pump(_CHECK_S)
                if self._answers > answers:
                    waited_s = 0.0
                if waited_s > deadline_s and not request.done:
                    raise NodeError(self._describe_timeout(request, deadline_s))

    def sleep(self, duration_s: float) -> None:
        """Wait while keeping the nodes' watchdogs fed."""
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0:
            self.pump(min(left_s, _CHECK_S))

    def pump(self, timeout_s: float) -> float:
        """Take in what has arrived. Returns the seconds that count against deadlines."""
        for socket, _ in self._poller.poll(round(timeout_s * 1000)):
            with contextlib.suppress(zmq.Again):
                while True:
                    self._receive(self._connections[socket], socket.recv(zmq.NOBLOCK))
        elapsed_s = time.monotonic() - self._checked_s
        if elapsed_s < _CHECK_S:
            return 0.0
        self._checked_s += elapsed_s
        # Time in which we were not listening is no node's fault.
        elapsed_s = min(elapsed_s, _PING_S)
        for connection in list(self._connections.values()):
            self._check(connection, elapsed_s)
        return elapsed_s

    def close(self) -> None:
        """Release the nodes that outlive us, so that they fall silent at once."""
        self._unsent.clear()
        for connection in self._connections.values():
            if connection.session and connection.process is None:
                self.send(connection, "end")
                connection.socket.setsockopt(zmq.LINGER, 200)
            connection.socket.close()
        self._context.term()

    def flush(self) -> None:
        unsent, self._unsent = self._unsent, {}
        for socket, frames in unsent.items():
            for request, frame in frames:
                request.sent = True
                try:
                    socket.send(frame, zmq.NOBLOCK)
                except zmq.Again:
                    # A full queue means a silent node, which the liveness check names.
                    continue

    def _receive(self, connection: Connection, frame: bytes) -> None:
        try:
            message = decode(frame)
        except ProtocolError as error:
            raise NodeError(f"{connection.name} sent a bad message: {error}") from None
        connection.silent_s = 0.0
        request = connection.requests.pop(message.seq, None)
        cause = message.fields.get("cause")
        if message.kind == "ok" and request is not None:
            request.reply, request.done, request.answered_s = message, True, time.monotonic()
            self._answers += request.kind != "ping"
            if request.kind == "hello" and "free_in_s" in message.fields:
                free_in_s = min(message.number("free_in_s"), CONTROLLER_TIMEOUT_S)
                connection.free_at_s = request.answered_s + free_in_s
        elif message.kind == "failed" and connection.down is None:
            raise NodeError(f"{connection.name}: {cause}")
        elif message.kind == "refused" and request is not None:
            request.done = True
            refusal = f"refused {request.kind}: {cause}"
            if request.kind in ("hello", "begin"):
                self._mark_down(connection, refusal)
            elif message.fields.get("in_session"):
                raise NodeError(f"{connection.name} {refusal}")
            else:
                self._mark_down(connection, "was restarted")

    def _check(self, connection: Connection, elapsed_s: float) -> None:
        if connection.down is not None:
            return
        if connection.process is not None and (cause := connection.process.cause_of_death()):
            self._mark_down(connection, cause)
        elif connection.session:
            connection.silent_s += elapsed_s
            if connection.silent_s > _SILENCE_S:
                self._mark_down(connection, f"has not answered for {_SILENCE_S:g} s")
            elif min(connection.silent_s, self._checked_s - connection.pinged_s) >= _PING_S:
                connection.pinged_s = self._checked_s
                self.send(connection, "ping")
                # On a busy host, many simulated devices in one process can be slow to answer.
                ticks = connection.process.ticks_worked() if connection.process else 0
                if ticks != connection.ticks_worked:
                    connection.ticks_worked, connection.silent_s = ticks, _PING_S

    def _mark_down(self, connection: Connection, cause: str) -> None:
        together = [other for other in self._connections.values() if other.dies_with(connection)]
        for other in together:
            other.down, other.session = cause, ""
            for request in other.requests.values():
                request.done = True
            other.requests.clear()
        if not all(other.dispensable for other in together):
            raise NodeError(f"{', '.join(other.name for other in together)} {cause}")
        for other in together:
            self._on_down(other)

    @staticmethod
    def _describe_timeout(request: Request, deadline_s: float) -> str:
        connection = request.connection
        text = f"{connection.name} did not answer {request.kind} within {deadline_s:g} s"
        if request.kind == "hello" and connection.process is None:
            text += f" at {connection.endpoint}. Is it running there"
            text += ", and does it hold the same keys?" if connection.curve_keys else "?"
        return text
