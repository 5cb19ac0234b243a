import contextlib
import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp_sdr.errors import InputError, ProtocolError
from aircomp_sdr.limits import MAX_HEADER_BYTES
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import is_local

seeded = settings(derandomize=True, database=None, max_examples=300, deadline=None)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=8) | st.floats(-1e300, 1e300),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=8,
)
HEADER = {"version": 1, "kind": "x", "seq": 1, "session": "", "fields": {}, "arrays": []}
GOOD = encode(Message("burst", {"a": [1, 2.5]}, {"values": np.ones(4, np.float32)}, 7, "s"))


def framed(header, payload=b""):
    text = header if isinstance(header, bytes) else json.dumps(header).encode()
    return struct.pack("<I", len(text)) + text + payload


def test_version_1_bytes_decode():
    frame = framed({**HEADER, "arrays": [["x", "c8", 1]]}, struct.pack("<2f", 1.5, -2))
    assert decode(frame).arrays["x"].tolist() == [1.5 - 2j]


@seeded
@given(
    st.dictionaries(st.text(max_size=5), json_values, max_size=3),
    st.lists(st.sampled_from(["f4", "c8", "c16"]), max_size=3),
    st.integers(0, 9),
)
def test_messages_survive_the_wire(fields, types, size):
    arrays = {f"a{n}": np.arange(size).astype(code) for n, code in enumerate(types)}
    back = decode(encode(Message("kind", fields, arrays, 3, "session")))
    assert (back.kind, back.fields, back.seq, back.session) == ("kind", fields, 3, "session")
    assert {n: a.tobytes() for n, a in back.arrays.items()} == {
        n: a.tobytes() for n, a in arrays.items()
    }


@seeded
@given(st.integers(0, len(GOOD)), st.integers(0, 6), st.binary(max_size=6))
def test_damaged_bytes_decode_whole_or_are_refused(at, cut, inserted):
    with contextlib.suppress(ProtocolError):
        message = decode(GOOD[:at] + inserted + GOOD[at + cut :])
        assert sum(array.nbytes for array in message.arrays.values()) == 16


@seeded
@given(st.sampled_from(sorted(HEADER)), json_values)
def test_any_header_value_decodes_well_typed_or_is_refused(key, value):
    with contextlib.suppress(ProtocolError):
        message = decode(framed({**HEADER, key: value}))
        types = [type(getattr(message, name)) for name in ("kind", "seq", "session", "fields")]
        assert types == [str, int, str, dict]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"", "4 to"),
        (GOOD[:-1], "cut short"),
        (GOOD + b"!", "follow the last array"),
        (framed({**HEADER, "version": 2}), "version 2 is not 1"),
        (framed({**HEADER, "arrays": [["x", "O", 1]]}), "of type"),
        (framed({**HEADER, "arrays": [["x", "f4", 10**30]]}), "cut short"),
        (framed({**HEADER, "arrays": [["x", "f4", -1]]}), "of type"),
        (framed({**HEADER, "fields": {"x": float("nan")}}), "not JSON"),
        (framed(b'{"x": 1e999}'), "not JSON"),
        (framed(b"[" * 20_000), "not JSON"),
        (framed(b" " * MAX_HEADER_BYTES), "longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(frame, cause):
    with pytest.raises(ProtocolError, match=cause):
        decode(frame)


def test_only_this_machine_counts_as_local():
    assert all(
        map(is_local, ["ipc:///a", "tcp://127.0.0.1:5", "tcp://[::1]:5", "tcp://localhost:5"])
    )
    assert not any(map(is_local, ["tcp://0.0.0.0:5", "tcp://*:5", "tcp://127.0.0.1.example:5"]))
    for endpoint in "127.0.0.1:5", "tcp://127.0.0.1", "udp://127.0.0.1:5", "ipc://":
        with pytest.raises(InputError, match="tcp://HOST:PORT"):
            is_local(endpoint)
