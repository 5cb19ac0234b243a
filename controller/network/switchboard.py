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
from aircomp_sdr.wire.sockets import open_socket

from .launcher import NodeProcess

_CHECK_S = 0.1
_PING_S = 0.5
_SILENCE_S = 3.5
REPLY_DEADLINE_S = 30.0


@dataclass(eq=False)
class Link:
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
    tickets: dict[int, Ticket] = field(default_factory=dict)
    seq: int = 0
    silent_s: float = 0.0
    pinged_s: float = 0.0


@dataclass(eq=False)
class Ticket:
    """A request that is, or was, on its way. It is `done` with no reply if the node went down."""

    link: Link
    kind: str
    reply: Message | None = None
    done: bool = False

    @property
    def answer(self) -> Message:
        if self.reply is None:
            raise NodeError(f"{self.link.name} {self.link.down}")
        return self.reply


def _start_patient_threads(context: zmq.Context) -> None:
    """ZeroMQ's threads inherit a policy under which they do not interrupt a batch of requests."""
    if hasattr(os, "SCHED_BATCH") and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            try:
                context.socket(zmq.PAIR).close()
            finally:
                os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


class Switchboard:
    def __init__(self, on_down: Callable[[Link], None]) -> None:
        self._on_down = on_down
        self._context = zmq.Context()
        _start_patient_threads(self._context)
        self._poller = zmq.Poller()
        self._links: dict[zmq.Socket, Link] = {}
        self._checked_s = time.monotonic()
        self._unsent: list[tuple[zmq.Socket, bytes]] = []
        self._holding = False

    def connect(self, link: Link) -> None:
        """On a new socket, so that nothing queued for the node's last life reaches it."""
        if hasattr(link, "socket"):
            self._poller.unregister(link.socket)
            del self._links[link.socket]
            link.socket.close()
        link.socket = open_socket(self._context, zmq.DEALER)
        if link.curve_keys is not None:
            secret, server = (key.encode() for key in link.curve_keys)
            link.socket.setsockopt(zmq.CURVE_SECRETKEY, secret)
            link.socket.setsockopt(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret))
            link.socket.setsockopt(zmq.CURVE_SERVERKEY, server)
        link.socket.setsockopt(zmq.IPV6, "[" in link.endpoint)
        link.socket.connect(link.endpoint)
        link.tickets.clear()
        self._links[link.socket] = link
        self._poller.register(link.socket, zmq.POLLIN)

    def begin(
        self, link: Link, fields: dict[str, Any], arrays: dict[str, np.ndarray] | None = None
    ) -> Ticket:
        link.session, link.down, link.silent_s = secrets.token_hex(8), None, 0.0
        return self.send(link, "begin", fields, arrays)

    def send(
        self,
        link: Link,
        kind: str,
        fields: dict[str, Any] | None = None,
        arrays: dict[str, np.ndarray] | None = None,
    ) -> Ticket:
        ticket = Ticket(link, kind)
        if link.down is not None and kind != "hello":
            ticket.done = True
            return ticket
        link.seq += 1
        link.tickets[link.seq] = ticket
        message = Message(kind, fields or {}, arrays or {}, link.seq, link.session)
        self._unsent.append((link.socket, encode(message)))
        if not self._holding:
            self._flush()
        return ticket

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Hold requests back until all are ready: a node that starts early takes our core."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
            self._flush()

    def ask(self, link: Link, kind: str, **fields: Any) -> Message:
        ticket = self.send(link, kind, fields)
        self.wait([ticket])
        return ticket.answer

    def wait(self, tickets: Iterable[Ticket], deadline_s: float = REPLY_DEADLINE_S) -> None:
        """List a node before those that wait on it: the first that has not answered is blamed."""
        waited_s = 0.0
        for ticket in tickets:
            while not ticket.done:
                waited_s += self.pump(_CHECK_S)
                if waited_s > deadline_s and not ticket.done:
                    raise NodeError(self._describe_timeout(ticket, deadline_s))

    def sleep(self, duration_s: float) -> None:
        """Wait while keeping the nodes' watchdogs fed."""
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0:
            self.pump(min(left_s, _CHECK_S))

    def pump(self, timeout_s: float) -> float:
        """Take in what has arrived. Returns the seconds that count against deadlines."""
        for socket, _ in self._poller.poll(round(timeout_s * 1000)):
            self._receive(self._links[socket])
        elapsed_s = time.monotonic() - self._checked_s
        if elapsed_s < _CHECK_S:
            return 0.0
        self._checked_s += elapsed_s
        # Time in which we were not listening is no node's fault.
        elapsed_s = min(elapsed_s, _PING_S)
        for link in list(self._links.values()):
            self._check(link, elapsed_s)
        return elapsed_s

    def close(self) -> None:
        """Release the nodes that outlive us, so that they fall silent at once."""
        for link in self._links.values():
            if link.session and link.process is None:
                self.send(link, "end")
                link.socket.setsockopt(zmq.LINGER, 200)
            link.socket.close()
        self._context.term()

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        for socket, frame in unsent:
            try:
                socket.send(frame, zmq.NOBLOCK)
            except zmq.Again:
                # A full queue means a silent node, which the liveness check names.
                continue

    def _receive(self, link: Link) -> None:
        try:
            message = decode(link.socket.recv())
        except ProtocolError as error:
            raise NodeError(f"{link.name} sent a bad message: {error}") from None
        link.silent_s = 0.0
        ticket = link.tickets.pop(message.seq, None)
        cause = message.fields.get("cause")
        if message.kind == "ok" and ticket is not None:
            ticket.reply, ticket.done = message, True
        elif message.kind == "failed" and link.down is None:
            raise NodeError(f"{link.name}: {cause}")
        elif message.kind == "refused" and ticket is not None:
            ticket.done = True
            refusal = f"refused {ticket.kind}: {cause}"
            if ticket.kind in ("hello", "begin"):
                self._mark_down(link, refusal)
            elif message.fields.get("in_session"):
                raise NodeError(f"{link.name} {refusal}")
            else:
                self._mark_down(link, "was restarted")

    def _check(self, link: Link, elapsed_s: float) -> None:
        if link.down is not None:
            return
        if link.process is not None and (cause := link.process.cause_of_death()):
            self._mark_down(link, cause)
        elif link.session:
            link.silent_s += elapsed_s
            if link.silent_s > _SILENCE_S:
                self._mark_down(link, f"has not answered for {_SILENCE_S:g} s")
            elif link.silent_s >= _PING_S and self._checked_s - link.pinged_s >= _PING_S:
                link.pinged_s = self._checked_s
                self.send(link, "ping")

    def _mark_down(self, link: Link, cause: str) -> None:
        # Nodes that share a process share its fate.
        together = [
            other
            for other in self._links.values()
            if other is link or (link.process is not None and other.process is link.process)
        ]
        for other in together:
            other.down, other.session = cause, ""
            for ticket in other.tickets.values():
                ticket.done = True
            other.tickets.clear()
        if not all(other.dispensable for other in together):
            raise NodeError(f"{', '.join(other.name for other in together)} {cause}")
        for other in together:
            self._on_down(other)

    @staticmethod
    def _describe_timeout(ticket: Ticket, deadline_s: float) -> str:
        link = ticket.link
        text = f"{link.name} did not answer {ticket.kind} within {deadline_s:g} s"
        if ticket.kind == "hello" and link.process is None:
            text += f" at {link.endpoint}. Is it running there"
            text += ", and does it hold the same keys?" if link.curve_keys else "?"
        return text
