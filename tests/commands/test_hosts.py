import json
import os
import secrets
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq
from numpy.lib.stride_tricks import sliding_window_view

from aircomp_sdr.controller import Device
from aircomp_sdr.controller.network import keys
from aircomp_sdr.controller.network.hosting import host_nodes
from aircomp_sdr.controller.results.summary import read_summary
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.controller.settings.nodes import FC
from aircomp_sdr.errors import InputError, NodeError
from aircomp_sdr.functions.blend import Blend
from aircomp_sdr.functions.updates import Updates
from aircomp_sdr.wire.protocol import Message, decode, encode
from support.runs import rows, run

TWO_BOARDS = """
hardware = true
radio = "usrp"
frequency_hz = 915e6
keys = "keys"
data = "elsewhere.csv"
policy = ["elsewhere.py"]
fc = {args = "serial=A", endpoint = "tcp://192.0.2.1:5600"}
device = [
    {args = "serial=A", gain_db = 10, endpoint = "tcp://192.0.2.1:5601"},
    {args = "serial=B", gain_db = 20, endpoint = "tcp://bench:5602"},
]
"""


def free_endpoints(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    endpoints = [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in sockets]
    for each in sockets:
        each.close()
    return endpoints


def ready(*processes):
    for process in processes:
        said = []
        while said[-1:] != ["ready\n"]:
            said.append(process.stdout.readline())
            assert said[-1], "".join(said)
    return processes


def write_rig(text, fc, *devices):
    tables = "".join(f'[[device]]\nendpoint = "{endpoint}"\n' for endpoint in devices)
    Path("rig.toml").write_text(f'{text}\n[fc]\nendpoint = "{fc}"\n{tables}')


def mse(summary):
    assert summary["slots_lost"] == 0
    return pytest.approx(summary["policies"]["threshold"]["mse"], rel=1e-5)


def test_keys_are_private_and_never_overwritten(command):
    told = command("keys", "lab", "--devices", 2, "--json")
    assert told["copy"]["device-2"] == ["device-2.key_secret", "controller.key"]
    before = {path.name: path.read_bytes() for path in Path("lab").iterdir()}
    assert set(before) == {name for files in told["copy"].values() for name in files}
    assert {path.stat().st_mode & 0o777 for path in Path("lab").glob("*_secret")} == {0o600}
    with pytest.raises(InputError, match="never overwritten"):
        command("keys", "lab", "--devices", 2)
    assert command("keys", "lab", "--devices", 3, "--json")["made"] == ["device-3"]
    assert all(Path("lab", name).read_bytes() == data for name, data in before.items())


def test_nodes_are_built_from_the_local_file_alone(command):
    """Only specifications are made: nothing listens, and no radio opens."""
    command("keys", "--devices", 2)
    Path("keys/controller.key_secret").unlink()
    Path("rig.toml").write_text(TWO_BOARDS)
    settings = load_settings(Path("rig.toml"))
    board = host_nodes(settings, FC, "tcp://0.0.0.0:7000", transmit=True)
    endpoints = {name: spec.endpoint for name, spec in board.items()}
    assert endpoints == {"FC": "tcp://0.0.0.0:7000", "device 1": "tcp://0.0.0.0:5601"}
    assert board["device 1"].radio.gain_db == 10
    assert board["FC"].client_keys == (keys.public_key(Path("keys"), "controller"),)
    rehearsal = load_settings(Path("rig.toml"), {"hardware": False})
    assert set(host_nodes(rehearsal, 0, None, transmit=False)) == {"FC", "device 1"}
    for index, transmit, message in (
        (FC, False, "real transmitter for device 1"),
        (1, False, "--transmit"),
        (1, True, "--listen tcp://0.0.0.0:5602"),
        (2, True, "devices are 1 to 2"),
    ):
        with pytest.raises(InputError, match=message):
            host_nodes(settings, index, None, transmit)


def test_without_keys_a_node_stays_on_this_machine():
    settings = load_settings(None, {"channel": "elsewhere.npy"})
    assert host_nodes(settings, 11, None, False)["device 12"].endpoint == "tcp://127.0.0.1:5612"
    for endpoint in "tcp://0.0.0.0:5600", "tcp://*:5600", "tcp://192.0.2.1:5600":
        with pytest.raises(InputError, match="aircomp keys"):
            host_nodes(settings, FC, endpoint, False)
    Path("notes").write_text("mine")
    with pytest.raises(InputError, match="no socket"):
        host_nodes(settings, FC, "ipc://notes", False)


def hello(endpoint, secret, timeout_s):
    with zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.linger, client.sndtimeo = 0, 1000
        if secret is not None:
            client.curve_secretkey, client.curve_publickey = secret, zmq.curve_public(secret)
            client.curve_serverkey = keys.public_key(Path("keys"), "fc").encode()
        client.connect(endpoint)
        try:
            client.send(encode(Message("hello", seq=1)))
            return decode(client.recv()) if client.poll(1000 * timeout_s) else None
        except zmq.Again:
            return None


@pytest.mark.parametrize("radio", ["ideal", "hackrf"])
def test_nodes_refuse_strangers_serve_run_after_run_and_stop(command, spawn, radio):
    command("keys", "--devices", 2)
    centre, device = free_endpoints(2)
    write_rig(f'devices = 2\nradio = "{radio}"\nkeys = "keys"', centre, device)
    nodes = ready(spawn("fc", "rig.toml"), spawn("device", "rig.toml"))
    remote = {"keys": "keys", "fc": {"endpoint": centre}, "device": [{"endpoint": device}]}
    if radio == "hackrf":  # a short queue and a narrow search, which simulate faster
        remote["virtual"] = {"latency_s": 0.01, "max_time_offset_s": 0.005}
        remote["sync"] = {"max_time_offset_s": 0.01}
    remote["channel"] = "static"
    first = run(Path("first"), devices=2, slots=8, radio=radio, **remote)
    if radio == "ideal":
        for stranger in None, keys.secret_key(Path("keys"), "device 1").encode():
            assert hello(centre, stranger, 0.7) is None
        known = keys.secret_key(Path("keys"), "controller").encode()
        assert hello(centre, known, 60).fields["role"] == "fc"
    second = run(Path("second"), devices=2, slots=8, radio=radio, **remote)
    assert second["policies"]["threshold"]["mse"] == mse(first)

    for node, number in zip(nodes, (signal.SIGINT, signal.SIGTERM), strict=True):
        node.send_signal(number)
        assert node.wait(60) == 130
        # The pipe ends only once the node's own process has gone too.
        assert node.stdout.read() == ""


def test_a_device_restarted_by_hand_rejoins_and_its_absence_replays(command, spawn, wait_until):
    (endpoint,) = free_endpoints(1)
    Path("rig.toml").write_text(
        'channel = "static"\n'
        'devices = 2\nradio = "usrp"\npolicy = "threshold"\nsymbols = 16\npilot_symbols = 128\n'
        f'slots = 1_000_000\non_device_loss = "continue"\n[[device]]\nendpoint = "{endpoint}"\n'
    )
    (device,) = ready(spawn("device", "rig.toml"))
    controller = spawn("run", "rig.toml", "--record", "--out", "r")

    def lately(status):
        table = Path("r/slots.csv")
        return lambda: table.exists() and table.read_text()[-1500:].count(f",{status},") > 2

    wait_until(lately("good"), controller)
    (node,) = Path(f"/proc/{device.pid}/task/{device.pid}/children").read_text().split()
    os.kill(int(node), signal.SIGKILL)
    assert device.wait(60) == 1
    assert "device 1 was ended by SIGKILL" in device.stdout.read()
    wait_until(lately("partial"), controller)
    controller.send_signal(signal.SIGSTOP)  # keeps the recording small on a slow machine
    ready(spawn("device", "rig.toml"))
    controller.send_signal(signal.SIGCONT)
    wait_until(lately("good"), controller)
    controller.send_signal(signal.SIGINT)
    assert controller.wait(100) == 130
    assert "device 1 rejoined" in controller.stdout.read()

    summary, replayed = read_summary(Path("r")), command("replay", "r", "--json")
    assert rows(Path("r/slots.csv"))[-1]["status"] == "good"
    assert replayed["slots_partial"] == summary["slots_partial"] > 0
    scores = summary["policies"]["threshold"]
    assert replayed["policies"]["threshold"]["mse"] == pytest.approx(scores["mse"], rel=1e-5)
    assert scores["loss_db"] < 1.5


@pytest.fixture
def hosts():
    """A controller's namespace, with a cable to each of three more. Host n is 10.77.n.2."""
    names = [f"aircomp-{secrets.token_hex(4)}-{n}" for n in range(4)]
    made = []

    def ip(words):
        subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True)

    try:
        for name in names:
            try:
                ip(f"netns add {name}")
            except subprocess.CalledProcessError as error:
                if "not permitted" in error.stderr or "Permission denied" in error.stderr:
                    pytest.skip(f"not permitted to make network namespaces: {error.stderr}")
                raise
            made.append(name)
        for n, name in enumerate(names[1:], 1):
            ip(f"-n {names[0]} link add name cable{n} type veth peer name cable{n} netns {name}")
            for end, side in enumerate((names[0], name), 1):
                ip(f"-n {side} address add 10.77.{n}.{end}/24 dev cable{n}")
                ip(f"-n {side} link set dev cable{n} up")
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in made:
            ip(f"netns delete {name}")


def test_a_run_across_network_namespaces_equals_a_local_one(hosts, command, spawn, wait_until):
    command("keys", "--devices", 2)
    settings = 'radio = "usrp"\npolicy = "threshold"\nslots = 10\nchannel = "static"\nkeys = "keys"'
    write_rig(settings, *(f"tcp://10.77.{n}.2:5600" for n in (1, 2, 3)))
    ready(
        spawn("fc", "rig.toml", prefix=hosts[1]),
        spawn("device", "rig.toml", "--number", 1, prefix=hosts[2]),
        spawn("device", "rig.toml", "--number", 2, "--listen", "tcp://*:5600", prefix=hosts[3]),
    )
    controller = spawn("run", "rig.toml", "--out", "apart", prefix=hosts[0])
    local = run(Path("local"), devices=2, slots=10, radio="usrp", channel="static")
    summary = Path("apart/summary.json")

    def complete():
        return summary.exists() and '"complete"' in summary.read_text()

    wait_until(complete, controller)
    assert read_summary(Path("apart"))["policies"]["threshold"]["mse"] == mse(local)


# The cables are encrypted, so this keeps each message as the controller writes or reads it.
TAPPED_CONTROLLER = """
import json, numpy
from aircomp_sdr.controller import Testbed
from aircomp_sdr.controller.network import control
def tapped(frame):
    tap.write(frame + bytes(-len(frame) % 4))
    return frame
encode, decode = control.encode, control.decode
control.encode = lambda message: tapped(encode(message))
control.decode = lambda frame: decode(tapped(frame))
with open("collect.tap", "wb") as tap, Testbed("rig.toml") as testbed:
    result = testbed.collect("round", timeout_s=0)
    numpy.save("mean.npy", result.value)
    with open("average.tap", "wb") as tap:
        testbed.average(numpy.load("few.npy"))
    print(json.dumps([result.devices, result.slots]))
    tap = open("/dev/null", "wb")
"""


def runs_of_four(values):
    """Each as one number, to three digits."""
    with np.errstate(all="ignore"):
        rounded = np.ravel(values).astype("f2")
    return sliding_window_view(rounded, 4).copy().view("u8").ravel()


def test_a_million_collected_values_do_not_cross_the_network(hosts, command, spawn):
    def signals(updates, seed):
        held = Updates(updates, None, 2, None, print)
        return held.signals(Blend(held.statements, 2), seed)

    def found(tap, values):
        runs = np.sort(runs_of_four(np.fromfile(tap, "f4")))
        sought = np.sort(runs_of_four(values))
        return np.sum(runs[np.searchsorted(runs[:-1], sought)] == sought)

    command("keys", "--devices", 2)
    settings = 'policy = "threshold"\nchannel = "awgn"\nsnr_db = 40\nsymbols = 4096\nkeys = "keys"'
    write_rig(settings, *(f"tcp://10.77.{n}.2:5700" for n in (1, 2, 3)))
    nodes = [spawn("fc", "rig.toml", prefix=hosts[1])]
    for number in 1, 2:
        arguments = "rig.toml", "--number", number, "--hold-mb", 5
        nodes.append(spawn("device", *arguments, prefix=hosts[1 + number]))
    updates = np.random.default_rng(0).standard_normal((2, 10**6), "f4")
    np.save("few.npy", few := updates[:, :1000])
    ready(*nodes)
    for number, update in enumerate(updates, 1):
        Device("rig.toml", number).submit("round", update)
    with pytest.raises(NodeError, match=r"device 1 .* no room for 4 MB.* 4 of 5 MB: \['round'\]"):
        Device("rig.toml", 1).submit("another", updates[0])

    printed = subprocess.check_output([*hosts[0], sys.executable, "-c", TAPPED_CONTROLLER])
    devices, slots = json.loads(printed)
    assert devices == [1, 2]
    np.testing.assert_allclose(np.load("mean.npy"), updates.mean(axis=0), atol=0.05)
    assert found("collect.tap", updates) == found("collect.tap", signals(updates, 0)) == 0
    assert found("average.tap", signals(few, slots)) > 0.99 * few.size

    links = json.loads(subprocess.check_output([*hosts[0], "ip", "-s", "-j", "link"]))
    centre, *cables = (
        sum(link["stats64"][way]["bytes"] for way in ("rx", "tx"))
        for link in links
        if link["ifname"].startswith("cable")
    )
    assert centre + sum(cables) < 1.2 * Path("collect.tap").stat().st_size
    assert 0 < max(cables) < updates[0].nbytes / 10
    # The fusion centre's cable carries the sum, which is as large as one update.
    assert centre + 10 * max(cables) < 10 * updates[0].nbytes / 3
