"""A message is one ZeroMQ frame: a 4-byte header length, a JSON header, then raw arrays."""

from __future__ import annotations

import json
import math
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ProtocolError
from ..limits import MAX_HEADER_BYTES, MAX_MESSAGE_BYTES

VERSION = 1

_LENGTH = struct.Struct("<I")
_DTYPES: dict[str, np.dtype] = {
    "u1": np.dtype("u1"),
    "f4": np.dtype("<f4"),
    "c8": np.dtype("<c8"),
    "c16": np.dtype("<c16"),
}
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_ALIGNMENT = 16


@dataclass
class Message:
    """`fields` is JSON; each array is one-dimensional. A reply repeats its request's `seq`."""

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    seq: int = 0
    session: str = ""

    def integer(self, name: str, low: int = -(2**62), high: int = 2**62) -> int:
        value = self.fields.get(name)
        if type(value) is not int or not low <= value <= high:
            raise ProtocolError(f"{self.kind}: {name} must be a whole number from {low} to {high}")
        return value

    def number(self, name: str, low: float = -1e30, high: float = 1e30) -> float:
        value = self.fields.get(name)
        if not isinstance(value, int | float) or not low <= value <= high:
            raise ProtocolError(f"{self.kind}: {name} must be a number from {low:g} to {high:g}")
        return float(value)


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not a number")


def _finite(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError("a number is out of range")
    return value


_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)
_DECODER = json.JSONDecoder(parse_constant=_refuse_constant, parse_float=_finite)


def encode(message: Message) -> bytes:
    arrays = message.arrays
    header = _ENCODER.encode(
        {
            "version": VERSION,
            "kind": message.kind,
            "seq": message.seq,
            "session": message.session,
            "fields": message.fields,
            "arrays": [[name, _DTYPE_NAMES[a.dtype], a.size] for name, a in arrays.items()],
        }
    ).encode()
    # Padding puts the arrays on aligned addresses, where NumPy is quick.
    header += b" " * (-(len(header) + _LENGTH.size) % _ALIGNMENT)
    payload = [np.ascontiguousarray(array).data for array in arrays.values()]
    return b"".join([_LENGTH.pack(len(header)), header, *payload])


def decode(frame: bytes | memoryview) -> Message:
    """Raises ProtocolError for anything but a whole, well-formed message of this version."""
    if not _LENGTH.size <= len(frame) <= MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message has {_LENGTH.size} to {MAX_MESSAGE_BYTES} bytes")
    end = _LENGTH.size + _LENGTH.unpack_from(frame)[0]
    if end > min(len(frame), MAX_HEADER_BYTES):
        raise ProtocolError(f"the header is cut short or longer than {MAX_HEADER_BYTES} bytes")
    try:
        header = _DECODER.decode(str(frame[_LENGTH.size : end], "utf-8"))
    except (ValueError, RecursionError) as error:
        raise ProtocolError(f"the header is not JSON: {error}") from None
    if not isinstance(header, dict):
        raise ProtocolError("the header is not a JSON object")
    if type(header.get("version")) is not int or header["version"] != VERSION:
        raise ProtocolError(
            f"protocol version {str(header.get('version'))[:20]} is not {VERSION}; "
            "install the same release on every host"
        )
    for key, kind in ("kind", str), ("seq", int), ("session", str), ("fields", dict):
        if type(header.get(key)) is not kind:
            raise ProtocolError(f"the header's {key} is missing or is no {kind.__name__}")
    arrays = _decode_arrays(frame, end, header.get("arrays"))
    return Message(header["kind"], header["fields"], arrays, header["seq"], header["session"])


def _decode_arrays(frame: bytes | memoryview, offset: int, index: object) -> dict[str, np.ndarray]:
    if not isinstance(index, list):
        raise ProtocolError("the header's arrays is missing or is no list")
    arrays = {}
    for entry in index:
        match entry:
            case [str(name), str(code), int(count)] if code in _DTYPES and count >= 0:
                size = count * _DTYPES[code].itemsize
            case _:
                raise ProtocolError("an array is [name, type, count], of type u1, f4, c8 or c16")
        if offset + size > len(frame):
            raise ProtocolError(f"array {name[:40]} is cut short")
        arrays[name] = np.frombuffer(frame, _DTYPES[code], int(count), offset)
        offset += size
    if offset != len(frame):
        raise ProtocolError("bytes follow the last array")
    return arrays
