"""A device's local socket, on which programs of the node's own user submit."""

from __future__ import annotations

import contextlib
import socket
import threading
from pathlib import Path

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.wire.inbox import (
    MAX_NAME_LENGTH,
    STALL_S,
    receive_bytes,
    receive_message,
    require_private,
    send_message,
)
from aircomp_sdr.wire.protocol import Message

from ..blocks.base import describe_error
from .submissions import Submissions


class Inbox:
    """A connection carries one request. The newest node for a device takes its path."""

    def __init__(self, path: Path, submissions: Submissions) -> None:
        self._path, self._submissions = path, submissions
        path.parent.mkdir(mode=0o700, exist_ok=True)
        require_private(path.parent)
        self._listener = socket.socket(socket.AF_UNIX)
        own = path.with_suffix(f".{threading.get_native_id()}")
        own.unlink(missing_ok=True)
        self._listener.bind(str(own))
        self._listener.listen()
        self._inode = own.stat().st_ino
        own.replace(path)

    def serve(self) -> None:
        threading.Thread(target=self._accept, name="inbox", daemon=True).start()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._path.stat().st_ino == self._inode:
                self._path.unlink()

    def _accept(self) -> None:
        while True:
            stream, _ = self._listener.accept()
            threading.Thread(target=self._answer, args=(stream,), daemon=True).start()

    def _answer(self, stream: socket.socket) -> None:
        with stream, contextlib.suppress(OSError):
            stream.settimeout(STALL_S)
            try:
                self._handle(receive_message(stream), stream)
                reply = Message("ok", {"held": self._submissions.names()})
            except Exception as error:
                reply = Message("refused", {"cause": describe_error(error)})
            send_message(stream, reply)

    def _handle(self, message: Message, stream: socket.socket) -> None:
        if message.kind == "hello":
            return
        name = message.fields.get("name")
        if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise ProtocolError(f"a submission's name has 1 to {MAX_NAME_LENGTH} characters")
        if message.kind == "withdraw":
            self._submissions.withdraw(name)
        elif message.kind == "submit":
            size_bytes = message.integer("bytes", 1)
            described_bytes = message.integer("described_bytes", 1, size_bytes)
            with self._submissions.room_for(name, size_bytes):
                send_message(stream, Message("ok"))
                self._submissions.keep(name, receive_bytes(stream, size_bytes), described_bytes)
        else:
            raise ProtocolError(f"an inbox has no request {message.kind[:40]!r}")
