"""ZeroMQ sockets with the options that every one of ours needs."""

from __future__ import annotations

import ipaddress
import resource
from urllib.parse import urlsplit

import zmq

from ..errors import InputError
from ..limits import MAX_MESSAGE_BYTES

_OPEN_FILES = 8192
# A node that hears nothing for this long takes its controller for lost.
CONTROLLER_TIMEOUT_S = 2.0


def open_socket(context: zmq.Context, kind: int) -> zmq.Socket:
    """A socket that can neither block shutdown nor take in an unbounded message."""
    socket = context.socket(kind)
    # Below this, a copy is cheaper than the thread that pyzmq wakes to free a borrowed buffer.
    socket.copy_threshold = 1 << 20
    socket.setsockopt(zmq.LINGER, 0)
    socket.setsockopt(zmq.SNDTIMEO, 1000)
    socket.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
    socket.setsockopt(zmq.RECONNECT_IVL, 10)
    socket.setsockopt(zmq.RECONNECT_IVL_MAX, 100)
    return socket


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach `endpoint`. A name other than localhost is not."""
    if endpoint.startswith("ipc://") and len(endpoint) > len("ipc://"):
        return True
    try:
        address = urlsplit(endpoint)
        host, port = address.hostname, address.port
    except ValueError:
        host = port = None
    if not endpoint.startswith("tcp://") or not host or not port or ";" in endpoint:
        raise InputError(f"endpoint {endpoint!r} is not tcp://HOST:PORT or ipc://PATH")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def allow_many_sockets() -> None:
    """Hundreds of devices need more descriptors than the usual soft limit of 1024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
