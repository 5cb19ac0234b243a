"""A node's control socket: it checks each request, and lets any thread answer it."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from zmq.auth.thread import ThreadAuthenticator

from aircomp_sdr.errors import InputError, NodeError, ProtocolError
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import CONTROLLER_TIMEOUT_S, is_local, open_socket
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.base import describe_error

_TICK_MS = 100
_PAUSED_TICK_MS = 10  # while a request waits for its `pause_before` to pass
_REQUESTS_AT_ONCE = 32  # then the replies get their turn


@dataclass
class Request:
    message: Message
    sender: bytes
    _server: NodeServer

    def reply(self, arrays: dict[str, np.ndarray] | None = None, **fields: Any) -> None:
        self._server.post(self.sender, Message("ok", fields, arrays or {}, self.message.seq))


class _KnownClients:
    def __init__(self, keys: tuple[str, ...]) -> None:
        self._keys = {key.encode() for key in keys}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class NodeServer:
    """Serves one controller at a time. A subclass adds its requests to `handlers`.

    A handler must not wait, or the node seems dead. To slow a node down, set `pause_before`: it
    gives the seconds by which a request follows the last, and pings are answered meanwhile.
    """

    def __init__(self, spec: NodeSpec) -> None:
        self.spec = spec
        self.handlers: dict[str, Callable[[Request], None]] = {}
        self.pause_before: Callable[[Message], float] = lambda message: 0.0
        self.failure: str | None = None
        self._session = ""
        self._owner = b""
        self._last_seq = 0
        self._last_heard_s = 0.0
        self._abandoned = True
        self._waiting: deque[Request] = deque()
        self._last_served_s = 0.0
        self._closing = self._woken = False
        self._outbox: deque[tuple[bytes, bytes]] = deque()
        self._wake_read, self._wake_write = os.pipe()
        self._authenticator: ThreadAuthenticator | None = None
        self._socket = self._bind()
        self._thread = threading.Thread(target=self._serve, name=spec.role, daemon=True)

    def describe(self) -> dict[str, Any]:
        """The reply to `hello` and `begin`."""
        return {"role": self.spec.role}

    def begin(self, message: Message) -> None:
        """A controller takes the node."""

    def abandon(self) -> None:
        """The controller left, or has not been heard for CONTROLLER_TIMEOUT_S."""

    def resume(self) -> None:
        """The controller that was taken for lost is back."""

    def tick(self) -> None:
        """Called several times a second during a session."""

    def serve(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        if self._thread.is_alive():
            os.write(self._wake_write, b".")
            self._thread.join(timeout=1)
        if self.spec.endpoint.startswith("ipc://"):
            Path(self.spec.endpoint.removeprefix("ipc://")).unlink(missing_ok=True)

    def fail(self, cause: str) -> None:
        """The flowgraph is broken: say so now, and in answer to all that follows."""
        self.failure = self.failure or cause
        if self._owner:
            self.post(self._owner, Message("failed", {"cause": self.failure}))

    def post(self, receiver: bytes, message: Message) -> None:
        self._outbox.append((receiver, encode(message)))
        if not self._woken and threading.current_thread() is not self._thread:
            self._woken = True
            os.write(self._wake_write, b".")

    def _bind(self) -> zmq.Socket:
        spec = self.spec
        if not is_local(spec.endpoint) and not (spec.secret_key and spec.client_keys):
            raise InputError(
                f"{spec.endpoint} can be reached from other hosts, so it needs keys: "
                "make them with `aircomp keys`, and set `keys` in the experiment file"
            )
        # An authenticator governs its whole context.
        context = zmq.Context() if spec.secret_key else zmq.Context.instance()
        socket = open_socket(context, zmq.ROUTER)
        if spec.secret_key:
            self._authenticator = ThreadAuthenticator(context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", _KnownClients(spec.client_keys))
            socket.setsockopt(zmq.CURVE_SECRETKEY, spec.secret_key.encode())
            socket.setsockopt(zmq.CURVE_SERVER, 1)
        try:
            socket.setsockopt(zmq.IPV6, "[" in spec.endpoint)
            socket.bind(spec.endpoint.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            raise NodeError(f"cannot listen on {spec.endpoint}: {error.strerror}") from None
        return socket

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._wake_read, zmq.POLLIN)
        while not self._closing:
            ready = dict(poller.poll(_PAUSED_TICK_MS if self._waiting else _TICK_MS))
            if self._wake_read in ready:
                os.read(self._wake_read, 4096)
                self._woken = False
            if self._socket in ready:
                self._receive_some()
            else:
                self._watch()
            self._serve_waiting()
            while self._outbox:
                receiver, frame = self._outbox.popleft()
                with contextlib.suppress(zmq.Again):
                    self._socket.send(receiver, zmq.SNDMORE)
                    self._socket.send(frame, copy=False)
        self._socket.close()
        if self._authenticator is not None:
            self._authenticator.stop()

    def _watch(self) -> None:
        if self._abandoned:
            return
        try:
            # Two ticks early, so that the radio is silent by the deadline.
            if time.monotonic() - self._last_heard_s > CONTROLLER_TIMEOUT_S - 2 * _TICK_MS / 1000:
                self._abandoned = True
                self.abandon()
            else:
                self.tick()
        except Exception as error:
            self.fail(describe_error(error))

    def _receive_some(self) -> None:
        for _ in range(_REQUESTS_AT_ONCE):
            try:
                sender, *frames = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            self._receive(sender, frames)

    def _receive(self, sender: bytes, frames: list[bytes]) -> None:
        request = Request(Message(""), sender, self)
        with self._refusing_on_error(request):
            if len(frames) != 1:
                raise ProtocolError("a message is one frame")
            request.message = decode(frames[0])
            self._handle(request)
        # Another client's chatter must not keep the watchdog from running.
        if sender != self._owner:
            self._watch()

    @contextlib.contextmanager
    def _refusing_on_error(self, request: Request) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            fields = {
                "cause": describe_error(error),
                "in_session": request.message.session == self._session,
            }
            self.post(request.sender, Message("refused", fields, seq=request.message.seq))

    def _handle(self, request: Request) -> None:
        message = request.message
        if self.failure is not None:
            self.post(request.sender, Message("failed", {"cause": self.failure}, seq=message.seq))
            return
        if message.kind == "hello":
            request.reply(**self.describe(), free_in_s=self._free_in_s())
            return
        if message.kind == "begin" and message.session != self._session:
            self._begin(request)
            return
        if not self._session or message.session != self._session:
            raise ProtocolError("no such session: it has ended, or the node has restarted")
        if message.seq <= self._last_seq:
            raise ProtocolError(f"request {message.seq} is repeated or out of order")
        if message.kind not in ("ping", "end") and message.kind not in self.handlers:
            raise ProtocolError(f"a {self.spec.role} has no request {message.kind[:40]!r}")
        self._heard(request)
        if message.kind == "end":
            self._session, self._abandoned = "", True
            self._waiting.clear()
            self.abandon()
            request.reply()
            return
        if self._abandoned:
            self._abandoned = False
            self.resume()
        if message.kind == "ping":
            request.reply()
        else:
            self._waiting.append(request)
            self._serve_waiting()
        self.tick()

    def _serve_waiting(self) -> None:
        while self._waiting:
            request = self._waiting[0]
            if time.monotonic() < self._last_served_s + self.pause_before(request.message):
                return
            self._waiting.popleft()
            self._last_served_s = time.monotonic()
            with self._refusing_on_error(request):
                self.handlers[request.message.kind](request)

    def _free_in_s(self) -> float:
        """How soon another controller may begin, if the present one says no more."""
        if self._abandoned:
            return 0.0
        return self._last_heard_s + CONTROLLER_TIMEOUT_S - time.monotonic()

    def _begin(self, request: Request) -> None:
        if not request.message.session:
            raise ProtocolError("begin needs a session name")
        if not self._abandoned and request.sender != self._owner:
            raise ProtocolError("another controller is using this node")
        self._waiting.clear()
        self.begin(request.message)
        self._session, self._abandoned = request.message.session, False
        self._heard(request)
        request.reply(**self.describe())

    def _heard(self, request: Request) -> None:
        self._owner, self._last_seq = request.sender, request.message.seq
        self._last_heard_s = time.monotonic()
