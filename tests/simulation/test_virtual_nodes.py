"""The virtual radios and the channel as running flowgraphs, driven over the protocol."""

import itertools
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
import zmq

from aircomp_sdr.controller.network.launcher import NodeProcess
from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.simulation.echoes import Echoes
from aircomp_sdr.simulation.impairments import droop_response
from aircomp_sdr.simulation.profiles import PROFILES, Profile
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import open_socket
from aircomp_sdr.wire.specs import TIME_ORIGIN_S, NodeSpec, RadioSpec

RATES_HZ = {"usrp": 1e6, "free-running": 1e6, "hackrf": 8e6}
SIZE = 2048  # of the spectra
LOW, HIGH = 0.1631, 0.3373  # two tones, in the flat part of the pulse's band
NUMBERS = itertools.count(1)


def receive(socket):
    assert socket.poll(30_000)
    return socket.recv_multipart()


class Node:
    def __init__(self, spec):
        self.spec = spec
        self.socket = open_socket(zmq.Context.instance(), zmq.DEALER)
        self.socket.connect(spec.endpoint)
        self.origin = TIME_ORIGIN_S * round(spec.radio.rate_hz)
        self._replies, self._session = {}, ""

    def send(self, kind, arrays=None, /, **fields):
        seq = next(NUMBERS)
        self.socket.send(encode(Message(kind, fields, arrays or {}, seq, self._session)))
        return seq

    def reply(self, seq, kind="ok"):
        while seq not in self._replies:
            message = decode(receive(self.socket)[0])
            assert message.kind != "failed", message.fields
            self._replies[message.seq] = message
        assert self._replies[seq].kind == kind, self._replies[seq].fields
        return self._replies.pop(seq)

    def ask(self, kind, arrays=None, /, **fields):
        return self.reply(self.send(kind, arrays, **fields))

    def begin(self, arrays=None, **fields):
        self._session = str(next(NUMBERS))
        return self.ask("begin", arrays, **fields)

    def begin_radio(self, air, profile, **orders):
        device = -1 if self.spec.role == "fc" else 0
        orders = {"seed": 1, "faults": [], "epoch_s": None, "device": device} | orders
        simulation = {"air": air, "profile": asdict(profile), **orders}
        reply = self.begin(simulation=simulation, device=0, devices=1, pilot_symbols=16)
        self.ask("set_time", time=self.origin)
        now = self.ask("read_time").fields["now"]
        self.earliest = now + round(reply.fields["latency_s"] * self.spec.radio.rate_hz)
        return reply

    def send_tones(self, frame, start, amplitudes, symbols=700):
        """`amplitudes` is by frequency. The pulse turns a steady symbol of 2 into samples of 1."""
        n = np.arange(symbols - 16)
        wave = sum(2 * a * np.exp(8j * np.pi * f * n) for f, a in amplitudes.items())
        values = (wave * 2**0.5).astype(np.complex64).view(np.float32)
        fields = {"frame": frame, "slot": frame, "start": start, "symbols": symbols}
        fields |= {"now": self.origin, "fraction": 0, "cycles_per_sample": 0}
        return self.send("burst", {"values": values}, parts=[["values", 0, 1, 0, 1, 0]], **fields)

    def capture(self, frame, start, samples):
        symbols = samples // 4 - 16
        return self.send("capture", frame=frame, slot=frame, start=start, symbols=symbols, raw=True)


@pytest.fixture(scope="module")
def folder():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        yield Path(name)


@pytest.fixture(scope="module")
def nodes(folder):
    specs = {"channel": NodeSpec("channel", f"ipc://{folder}/channel")}
    for (name, rate_hz), role in itertools.product(RATES_HZ.items(), ("device", "fc")):
        radio = RadioSpec(name=name, rate_hz=rate_hz, max_amplitude=1.0)
        specs[name, role] = NodeSpec(role, f"ipc://{folder}/{name}-{role}", radio)
    process = NodeProcess([[spec] for spec in specs.values()], folder)
    nodes = {key: Node(spec) for key, spec in specs.items()}
    yield nodes
    for node in nodes.values():
        node.socket.close()
    NodeProcess.stop_all([process])


@pytest.fixture
def new_air(folder):
    return lambda: f"ipc://{folder}/air-{next(NUMBERS)}"


@pytest.fixture
def radiated(nodes, new_air):
    """What a transmitter hands to the air for some tones."""

    def radiate(radio, amplitudes, gain_db=20):
        device, air = nodes[radio, "device"], new_air()
        with open_socket(zmq.Context.instance(), zmq.ROUTER) as socket:
            socket.bind(air)
            device.begin_radio(air, PROFILES[radio])
            device.ask("gain", gain_db=gain_db)
            sent = device.reply(device.send_tones(0, device.earliest + 100, amplitudes))
            assert sent.fields["fault"] is None
            return decode(receive(socket)[1])

    return radiate


@pytest.fixture
def received(nodes, new_air):
    """What a receiver makes of some tones, and the analogue gain that it asks the air for."""

    def listen(radio, amplitudes, gain_db=20):
        fc, air = nodes[radio, "fc"], new_air()
        with open_socket(zmq.Context.instance(), zmq.ROUTER) as socket:
            socket.bind(air)
            fc.begin_radio(air, PROFILES[radio])
            fc.ask("gain", gain_db=gain_db)
            capture = fc.capture(0, fc.origin, 2800)
            sender, request = receive(socket)
            fields = decode(request).fields
            n = np.arange(fields["count"] + 2 * fields["margin"])
            wave = sum(a * np.exp(2j * np.pi * f * n) for f, a in amplitudes.items())
            heard = Message("heard", arrays={"samples": wave.astype(np.complex64)})
            socket.send_multipart([sender, encode(heard)])
            return fc.reply(capture).arrays["raw"], complex(*fields["gain"])

    return listen


def level_db(samples, frequency):
    """A tone's power, wherever a free oscillator has moved it."""
    taper = np.blackman(SIZE)
    power = np.abs(np.fft.fft(samples[300 : 300 + SIZE] * taper)) ** 2 / (SIZE * taper @ taper)
    return 10 * np.log10(power[(round(frequency * SIZE) + np.arange(-9, 10)) % SIZE].sum() + 1e-30)


@pytest.mark.parametrize(
    ("radio", "transmit_db", "receive_db"),
    [("usrp", 0.6, 0.6), ("free-running", 0.6, 0.6), ("hackrf", 2.4, 0)],
)
def test_the_band_droops_as_scoring_is_told(radiated, received, radio, transmit_db, receive_db):
    tones = {LOW: 0.25, HIGH: 0.25}
    for transmitting, samples, droop_db in (
        (True, radiated(radio, tones).arrays["samples"], transmit_db),
        (False, received(radio, tones)[0], receive_db),
    ):
        levels_db = np.array([level_db(samples, frequency) for frequency in tones])
        told = 0.25 * droop_response(PROFILES[radio], transmitting, list(tones))
        assert levels_db == pytest.approx(20 * np.log10(told), abs=0.04)
        share = (HIGH**2 - LOW**2) / (0.41**2 - 0.09**2)
        assert levels_db[0] - levels_db[1] == pytest.approx(share * droop_db, abs=0.04)


@pytest.mark.parametrize(("radio", "db"), [("usrp", -40), ("free-running", -40), ("hackrf", -30)])
def test_radios_leak_and_have_an_image(radiated, received, radio, db):
    tone = {13 / 64: 0.5}
    sent, heard = radiated(radio, tone), received(radio, tone)[0]
    for samples in sent.arrays["samples"], heard:
        assert level_db(samples, -13 / 64) - level_db(samples, 13 / 64) == pytest.approx(db, abs=1)
    assert level_db(heard, 0) == pytest.approx(db, abs=0.5)
    if radio == "hackrf":
        assert 20 * np.log10(np.hypot(*sent.fields["leak"][:2])) == pytest.approx(db)
        assert level_db(sent.arrays["samples"], 0) < db - 20  # or it would count twice
    else:
        assert level_db(sent.arrays["samples"], 0) == pytest.approx(db, abs=0.5)
        assert "leak" not in sent.fields


@pytest.mark.parametrize(
    ("radio", "top", "past_full_scale"),
    [("usrp", 2047, 1), ("free-running", 2047, 1), ("hackrf", 127, -1)],
)
def test_converters_have_their_bits(radiated, received, radio, top, past_full_scale):
    lost, kept = (radiated(radio, {LOW: steps / top}).arrays["samples"] for steps in (0.4, 0.9))
    assert level_db(lost, LOW) < -20 * np.log10(top) - 30
    assert level_db(kept, LOW) > -20 * np.log10(top) - 3
    codes = received(radio, {0.1234: 0.2})[0].view(np.float32) * top
    np.testing.assert_allclose(codes, np.rint(codes), atol=1e-3)
    assert np.diff(np.unique(np.rint(codes))).min() == 1
    overdriven = received(radio, {0: 1.03})[0].real
    assert overdriven == pytest.approx(past_full_scale, abs=0.1)


@pytest.mark.parametrize("radio", ["usrp", "free-running"])
@pytest.mark.parametrize(("gain_db", "dbc"), [(40, -48), (80, -48), (85, -35), (89, -21)])
def test_two_tones_distort_by_the_gain(radiated, radio, gain_db, dbc):
    # The converter is driven a little harder, to make up for the droop before the amplifier.
    tones = {f: 0.35 / droop_response(PROFILES[radio], True, f) for f in (15 / 64, 17 / 64)}
    samples = radiated(radio, tones, gain_db).arrays["samples"]
    assert level_db(samples, 19 / 64) - level_db(samples, 17 / 64) == pytest.approx(dbc, abs=0.8)


@pytest.mark.parametrize(("radio", "flip_deg", "drift_deg"), [("usrp", 180, 3), ("hackrf", 0, 0)])
def test_the_phase_moves_with_the_gain(radiated, received, radio, flip_deg, drift_deg):
    heard = np.array([received(radio, {LOW: 0.1}, gain_db)[1] for gain_db in (20, 33, 34, 60)])
    assert np.abs(np.angle(heard[1:] / heard[:-1], deg=True)) == pytest.approx([0, flip_deg, 0])
    low, high = (complex(*radiated(radio, {LOW: 0.1}, db).fields["gain"]) for db in (10, 46))
    assert np.angle(high / low, deg=True) == pytest.approx(drift_deg, abs=1e-6)


def test_a_rehearsed_hackrf_has_the_real_latency(nodes, new_air):
    for orders, buffers in ({}, 19), ({"real_latency": True}, 20):
        reply = nodes["hackrf", "device"].begin_radio(new_air(), PROFILES["hackrf"], **orders)
        assert reply.fields["latency_s"] == pytest.approx(buffers * 131_072 / 8e6)


def begin_link(nodes, air, radio, profile, model, noise_var=0, orders=None, **values):
    """One device, the channel and the fusion centre, with the clocks in step."""
    links = Channel(
        model=model, devices=1, seed=2, rate_hz=RATES_HZ[radio], carrier_hz=915e6, **values
    )
    fields, arrays = links.to_message()
    device, channel, fc = nodes[radio, "device"], nodes["channel"], nodes[radio, "fc"]
    channel.begin(arrays, air=air, noise_var=noise_var, **fields)
    for node in device, fc:
        node.begin_radio(air, replace(profile, max_time_offset_s=0), **orders or {})
    device.ask("gain", gain_db=47)
    fc.ask("gain", gain_db=60)
    return device, channel, fc


def plan(channel, frame, arrays=None, **fields):
    fields = {"devices": [0], "block": frame, "next_block": frame + 3, "switch": 0} | fields
    return channel.send("plan", arrays, frame=frame, **fields)


def test_the_truth_is_what_the_samples_met(nodes, new_air):
    profile = Profile(transmit_droop_db=1, receive_droop_db=2, phase_steps=True)
    echoes = Echoes(delay_spread_s=300e-9, moving_share=1, speed_m_s=10)
    device, channel, fc = begin_link(nodes, new_air(), "usrp", profile, "walking", echoes=echoes)
    start, times = device.origin + 4096, np.arange(200, 2400, 100)
    device.send_tones(0, start, {0.27: 0.3})
    frequencies = {"frequencies": np.array([0.1, 0.27], np.float32)}
    truth = plan(channel, 0, frequencies, times=(start + times).tolist())
    heard = fc.reply(fc.capture(0, start, 2400)).arrays["raw"][times]
    response = channel.reply(truth).arrays["response"].reshape(times.size, 1, 2)[:, 0, 1]
    droop = droop_response(profile, True, 0.27) * droop_response(profile, False, 0.27)
    sent = 0.3 * np.exp(2j * np.pi * 0.27 * (times - 32))  # the pulse's delay
    assert np.abs(response[-1] / response[0] - 1) > 0.1
    # The pulse's own ripple is the same at every time.
    ratio = heard / (sent * droop * response)
    assert ratio == pytest.approx(1, abs=0.01)
    assert ratio == pytest.approx(ratio.mean(), abs=1e-3)


def test_a_hackrf_leaks_in_a_frame_that_it_has_no_part_in(nodes, new_air):
    profile = replace(PROFILES["hackrf"], converter_bits=0, iq_image_db=None)
    device, channel, fc = begin_link(nodes, new_air(), "hackrf", profile, "awgn")
    start = device.earliest // 4 * 4 + 400
    device.send_tones(0, start, {LOW: 0.3})
    plan(channel, 0)
    fc.reply(fc.capture(0, start, 2800))
    truth = plan(channel, 1, devices=[])
    idle = fc.reply(fc.capture(1, start + 100_000, 2800)).arrays["raw"]
    gain = abs(channel.reply(truth).arrays["gains"][0])
    leak = 10 ** (-30 / 20)  # the receiver has one of its own
    assert np.abs(idle - leak) == pytest.approx(gain * leak, rel=1e-3)


@pytest.mark.parametrize(("radio", "count"), [("free-running", 256), ("hackrf", 48)])
def test_queued_frames_are_those_sent_one_by_one(nodes, new_air, radio, count):
    def frames(bursts_ahead, windows_ahead):
        orders = {"faults": [[30, "slip"]]} if radio == "hackrf" else {}
        profile = replace(PROFILES[radio], slip_samples=-20)
        device, channel, fc = begin_link(nodes, new_air(), radio, profile, "office", 1e-6, orders)
        starts = device.earliest // 4 * 4 + 400 + 472 * np.arange(count)
        bursts, truths, windows = [], [], []
        for n in range(count):
            for m in range(len(bursts), min(n + bursts_ahead, count)):
                device.send("gain", gain_db=47 - m % 5)
                bursts.append(device.send_tones(m, int(starts[m]), {LOW: 0.3}, symbols=100))
                truths.append(plan(channel, m))
            for m in range(len(windows), min(n + windows_ahead, count)):
                fc.send("gain", gain_db=60 - 2 * (m % 3))
                windows.append(fc.capture(m, int(starts[m]), 472))
            assert device.reply(bursts[n]).fields["fault"] is None
            gains = channel.reply(truths[n]).arrays["gains"]
            yield np.r_[fc.reply(windows[n]).arrays["raw"], gains]

    one_by_one = list(frames(1, 1))
    assert min(np.abs(frame[100:300]).mean() for frame in one_by_one) > 0.005
    # NumPy's last bit of a double-precision product depends on where the arrays lie.
    np.testing.assert_allclose(list(frames(count, 30)), one_by_one, rtol=1e-14)


@pytest.mark.parametrize(
    ("fields", "frequencies", "cause"),
    [
        ({"times": [1.5, "2"]}, [0.1], "times must be"),
        ({"times": [1]}, None, "frequencies"),
        ({"times": [1]}, [np.nan], "frequencies"),
        ({"times": [1] * 4000}, [0.1] * 4000, "would pass"),
        ({"warm_up": 1}, None, "warm_up"),
    ],
)
def test_a_bad_plan_is_refused(nodes, new_air, fields, frequencies, cause):
    channel = nodes["channel"]
    channel.begin(air=new_air(), noise_var=0, model="static", devices=1, seed=0)
    arrays = frequencies and {"frequencies": np.array(frequencies, np.float32)}
    assert cause in channel.reply(plan(channel, 0, arrays, **fields), "refused").fields["cause"]
