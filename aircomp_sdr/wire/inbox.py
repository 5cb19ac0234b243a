"""The local socket through which a program hands an update to the node on its own host."""

from __future__ import annotations

import hashlib
import os
import socket
import stat
import struct
from pathlib import Path

from ..errors import NodeError, ProtocolError
from ..limits import MAX_HEADER_BYTES
from .protocol import Message, decode, encode

MAX_NAME_LENGTH = 100
MAX_READ_BYTES = 4 << 20  # in one reply, so that the node is soon free for the next request
STALL_S = 30.0
_LENGTH = struct.Struct("<I")


def inbox_path(identity: str) -> Path:
    """Not under TMPDIR, which differs between a service and a shell."""
    name = hashlib.sha256(os.fsencode(identity)).hexdigest()[:20]
    return Path(f"/tmp/aircomp-devices-{os.getuid()}/{name}")


def require_private(folder: Path) -> None:
    """It lies where anyone could have made it."""
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077 or not stat.S_ISDIR(status.st_mode):
        raise NodeError(f"{folder} is not a folder of yours alone; remove it")


def send_message(stream: socket.socket, message: Message) -> None:
    frame = encode(message)
    stream.sendall(_LENGTH.pack(len(frame)) + frame)


def receive_message(stream: socket.socket) -> Message:
    (size,) = _LENGTH.unpack(receive_bytes(stream, _LENGTH.size))
    if size > MAX_HEADER_BYTES:
        raise ProtocolError(f"a message to or from an inbox has {MAX_HEADER_BYTES} bytes at most")
    return decode(receive_bytes(stream, size))


def receive_bytes(stream: socket.socket, size: int) -> memoryview:
    whole = rest = memoryview(bytearray(size))
    while len(rest):
        if not (count := stream.recv_into(rest)):
            raise ConnectionError("the other end has gone")
        rest = rest[count:]
    return whole
