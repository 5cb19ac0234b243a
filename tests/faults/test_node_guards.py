"""A node refuses what is wrong, says why, and keeps serving."""

import contextlib
import itertools

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from aircomp_sdr.controller.launch import Launch, resolve
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.limits import MAX_MESSAGE_BYTES
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import open_socket

NOW = 10_000_000
SEQUENCE = itertools.count(1000)


class Client:
    def __init__(self, link):
        self.session = link.session
        self.socket = open_socket(zmq.Context.instance(), zmq.DEALER)
        self.socket.connect(link.endpoint)

    def exchange(self, *frames):
        self.socket.send_multipart(frames)
        assert self.socket.poll(20_000), "the node did not answer"
        return decode(self.socket.recv())

    def ask(self, kind, arrays=None, seq=None, **fields):
        message = Message(kind, fields, arrays or {}, seq or next(SEQUENCE), self.session)
        return self.exchange(encode(message))

    def burst(self, arrays=None, **changes):
        now = NOW + 100_000 * next(SEQUENCE)
        fields = {"frame": 0, "now": now, "start": now + 20_000, "symbols": 2000, "fraction": 0}
        fields |= {"cycles_per_sample": 0, "parts": [["pilot", 16, 0.1, 0, 1, 0]]}
        return self.ask("burst", arrays, **fields | changes)


@pytest.fixture(scope="module")
def rig():
    device = {"gain_db": 40, "max_amplitude": 0.5}
    given = {"radio": "usrp", "pilot_symbols": 1024, "device": [device]}
    with contextlib.closing(Launch(resolve(load_settings(None, given)), {}, print)) as launch:
        yield launch.rig


@pytest.fixture(scope="module")
def client(rig):
    client = Client(rig.connections[0])
    with client.socket:
        yield client


@pytest.fixture
def device(client):
    yield client
    assert client.burst().fields["fault"] is None


def refusal(reply):
    assert reply.kind == "refused"
    return reply.fields["cause"]


def test_malformed_and_wrong_version_messages(device):
    assert "header" in refusal(device.exchange(b"\x80\x04K\x01."))
    assert "one frame" in refusal(device.exchange(b"a", b"b"))
    later = encode(Message("ping")).replace(b'"version":1', b'"version":2')
    assert "version 2" in refusal(device.exchange(later))
    assert "no request 'capture'" in refusal(device.ask("capture"))


def test_an_oversized_message_is_dropped_unread(rig, device):
    with (
        Client(rig.connections[0]).socket as socket,
        socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events,
    ):
        socket.send(np.zeros(MAX_MESSAGE_BYTES + 1, np.uint8), copy=False)
        assert events.poll(20_000)
        socket.disable_monitor()


def test_repeated_and_stale_requests(device):
    seq = next(SEQUENCE)
    assert device.ask("ping", seq=seq).kind == "ok"
    assert "repeated" in refusal(device.ask("ping", seq=seq))
    stale = encode(Message("ping", seq=next(SEQUENCE), session="ended"))
    assert "no such session" in refusal(device.exchange(stale))


def test_a_second_controller_cannot_take_a_node_in_use(rig, device):
    other = Client(rig.connections[0])
    with other.socket:
        other.session = "another"
        device.ask("ping")
        assert "another controller" in refusal(other.ask("begin"))


def test_a_late_burst_is_not_sent_and_a_distant_one_is_refused(device):
    report = device.burst(start=NOW).fields
    assert report.pop("slack") < 0
    assert report == {"fault": "late", "energies": [], "clipped": 0}
    assert "limit is 2 s" in refusal(device.burst(start=2**50))


def test_the_controller_cannot_raise_the_limits(device):
    assert "from 0 to 40" in refusal(device.ask("gain", gain_db=40.25))
    reply = device.burst(parts=[["pilot", 16, 1000, 0, 1, 0]])
    assert reply.fields["clipped"] > 4000
    assert reply.fields["energies"][0] <= 0.5**2 * 4 * (1040 + 16)


def test_values_must_be_finite(device):
    values = {"values": np.array([1, np.nan], np.float32)}
    assert "finite" in refusal(device.burst(values, parts=[["values", 16, 1, 0, 1, 0]]))


odd = st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(max_size=3)


@settings(derandomize=True, database=None, max_examples=150, deadline=None)
@given(
    st.sampled_from(["frame", "slot", "symbols", "fraction", "cycles_per_sample", "parts"]),
    odd | st.lists(st.lists(odd | st.just("pilot"), min_size=5, max_size=7), max_size=2),
)
def test_no_field_of_a_burst_can_break_the_flowgraph(client, field, value):
    assert client.burst(**{field: value}).kind in ("ok", "refused")
    assert client.burst().fields["fault"] is None


OFDM = {"waveform": "ofdm", "symbols": 6, "pilot_rows": 3, "padding": 100, "scrambler": 5}
OFDM["parts"] = [["values", 0, 1, 0, 1, 0], ["pilot", 3, 0.1, 0, 1, 0]]
OFDM_ARRAYS = {"values": np.ones(256, np.float32), "weights": np.full(64, 0.1, np.complex64)}


def test_an_ofdm_burst_spends_what_its_weights_say_and_needs_them_all(device):
    energies = device.burst(OFDM_ARRAYS, **OFDM).fields["energies"]
    assert energies == pytest.approx([128 * 0.01, 3 * 64 * 0.01], rel=1e-4)
    short = OFDM_ARRAYS | {"weights": np.ones(63, np.complex64)}
    assert "1 times 64" in refusal(device.burst(short, **OFDM))


@settings(derandomize=True, database=None, max_examples=60, deadline=None)
@given(st.sampled_from(list(OFDM)), odd)
def test_no_field_of_an_ofdm_burst_can_break_the_flowgraph(client, field, value):
    assert client.burst(OFDM_ARRAYS, **OFDM | {field: value}).kind in ("ok", "refused")
    assert client.burst(OFDM_ARRAYS, **OFDM).fields["fault"] is None
