"""Updates that stay in their nodes until they cross the air."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import tracemalloc
from collections import OrderedDict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aircomp_sdr import AirCompError, AirCompWarning, InputError, NodeError
from aircomp_sdr.controller import Device, Testbed
from aircomp_sdr.controller.loop.frames import Frame
from aircomp_sdr.controller.network import launcher
from aircomp_sdr.wire import inbox
from aircomp_sdr.wire.protocol import Message
from support.processes import children
from support.release import released
from support.runs import decibels

ARRAYS = np.random.default_rng(0).normal([[1], [50], [3]], 1, (3, 3001))


def start(folder, devices=3, **settings):
    """A testbed, and each of its devices as a client sees it."""
    (folder / "rig.toml").write_text(f"devices = {devices}")
    defaults = {"channel": "static", "snr_db": 60, "policy": "threshold", "processes": 0}
    testbed = Testbed(folder / "rig.toml", **defaults | settings)
    return testbed, [Device(folder / "rig.toml", number + 1) for number in range(devices)]


def submit(devices, updates, name="round"):
    for device, update in zip(devices, updates, strict=False):
        device.submit(name, update)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    testbed, devices = start(tmp_path_factory.mktemp("rig"))
    with testbed:
        yield testbed, devices


@pytest.fixture
def rig(running):
    yield running
    for device in running[1]:
        for name in device.held:
            device.withdraw(name)


def model(seed):
    rng = np.random.default_rng(seed)
    return OrderedDict(
        weight=rng.normal(0, 1e3, (40, 50)).astype("f4").T,
        head=[rng.normal(0, 1e-3, 7), {"exact": rng.normal(size=40)}],
        running_var=rng.uniform(size=64),
        frozen=np.arange(600_000.0),  # more than one reply holds
        mask=np.where(np.tri(4), 0, -np.inf),
        steps=10**9 + seed,
    )


def test_models_are_averaged_counted_and_freed(rig):
    (testbed, devices), weights = rig, [1, 2, 5]
    updates = [model(0), model(1), dict(reversed(model(2).items()))]
    for device, update, weight in zip(devices, updates, weights, strict=True):
        device.submit("round", update, weight, beside=["head.*.exact"])
    before = testbed.usage.side_information
    result = testbed.collect("round")
    assert result.devices == [1, 2, 3] and [device.held for device in devices] == [[]] * 3
    assert type(result.value) is OrderedDict and list(result.value) == list(updates[0])
    for layer, least, most in (
        (lambda u: u["weight"], 1e-3, 10),
        (lambda u: u["head"][0], 1e-9, 1e-4),
        (lambda u: u["head"][1]["exact"], 0, 1e-12),
        (lambda u: u["running_var"], 0, 1e-12),
    ):
        value, first = layer(result.value), layer(updates[0])
        exact = np.average([layer(update) for update in updates], 0, weights)
        assert least <= np.abs(value - exact).max() < most
        assert value.dtype == first.dtype and layer(result.error).shape == first.shape
        assert layer(result.error).all() == (least > 0)
    for name in "frozen", "mask":
        assert_array_equal(result.value[name], updates[0][name])
    assert result.value["steps"] == 10**9 + 2
    # The shared layers come once, and the others from each. The rest is a few numbers a layer.
    stated = result.side_information - (600_000 + 16) - 3 * (40 + 64 + 1)
    assert 3 * 7 * 4 < stated < 3 * 7 * 8
    assert testbed.usage.side_information - before == result.side_information


def test_the_controllers_memory_does_not_grow_with_the_clients(rig):
    def peak_bytes(clients):
        submit(devices[:clients], updates)
        tracemalloc.start()
        testbed.collect("round", timeout_s=0)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    testbed, devices = rig
    updates = np.random.default_rng(0).standard_normal((3, 60_000), "f4")
    assert peak_bytes(1) > peak_bytes(3) - updates[0].nbytes


def test_a_node_sends_again_for_a_further_pass_and_for_a_lost_one(tmp_path):
    settings = {"radio": "usrp", "snr_db": 25, "symbols": 512, "values_per_symbol": 1, "passes": 2}
    late = [{"kind": "late", "slot": 1, "device": 2}]
    testbed, devices = start(tmp_path, 2, channel="awgn", fault=late, **settings)
    with testbed:
        submit(devices, ARRAYS)
        result = testbed.collect("round")
    assert result.slots == 6 * 2 + 1
    error = result.value - ARRAYS[:2].mean(axis=0)
    # Half of the noise is on the real axis, the mean is of two devices, and there are two passes.
    assert error.std() == pytest.approx((10**-2.5 / 2 / 4 / 2) ** 0.5, rel=0.25)


def test_a_late_client_is_left_out_and_one_in_time_is_waited_for(rig):
    testbed, devices = rig
    with pytest.raises(AirCompError, match="no device submitted 'round' within 0 s"):
        testbed.collect("round", timeout_s=0)
    devices[0].submit("round", ARRAYS[0], weight=3)
    devices[1].submit("another round", ARRAYS[1])
    threading.Timer(0.1, devices[2].submit, ["round", ARRAYS[2]]).start()
    result = testbed.collect("round", timeout_s=1)
    assert result.devices == [1, 3] and devices[1].held == ["another round"]
    assert_allclose(result.value, np.average(ARRAYS, 0, [3, 0, 1]), atol=0.02)


def test_other_shapes_are_refused_by_name_and_nothing_is_lost(rig):
    testbed, devices = rig
    submit(devices, [{"w": ARRAYS[0, :7]}, {"w": ARRAYS[1]}, {"w": ARRAYS[2]}])
    with pytest.raises(InputError, match=r"^device 1's update\['w'\] has shape \[7\]"):
        testbed.collect("round")
    devices[0].submit("round", {"w": ARRAYS[0]})
    assert_allclose(testbed.collect("round").value["w"], ARRAYS.mean(axis=0), atol=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((7, [1.0]), "name must be text"),
        (("round", [1.0], -1), "weight must be"),
        (("round", {"w": [np.nan]}), r"update\['w'\] holds NaN"),
        (("round", {(1, 2): 1.0}), "keys must be str or int"),
        (("round", None), "no parameters"),
    ],
)
def test_a_bad_submission_is_refused_at_once(rig, arguments, message):
    with pytest.raises(InputError, match=message):
        rig[1][0].submit(*arguments)


def test_a_program_that_dies_while_it_submits_leaves_nothing_and_only_the_user_can(rig):
    device = rig[1][0]
    with socket.socket(socket.AF_UNIX) as stream:
        stream.connect(str(device._path))
        fields = {"name": "half", "bytes": 1000, "described_bytes": 100}
        inbox.send_message(stream, Message("submit", fields))
        assert inbox.receive_message(stream).kind == "ok"
        stream.sendall(bytes(500))
        stream.shutdown(socket.SHUT_WR)
        assert inbox.receive_message(stream).kind == "refused"
    assert device.held == []
    folder = device._path.parent.stat()
    assert (folder.st_uid, folder.st_mode & 0o777) == (os.getuid(), 0o700)


def test_a_folder_that_others_can_enter_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "inbox_path", lambda _: tmp_path / "inbox")
    tmp_path.chmod(0o700)
    with pytest.raises(NodeError, match=r"no node on this host.*aircomp device --number 2"):
        Device(number=2)
    tmp_path.chmod(0o755)
    with pytest.raises(NodeError, match="yours alone"):
        Device(number=2)


def test_a_node_gives_up_no_layer_that_is_its_own(rig):
    testbed, devices = rig
    submit(devices, ARRAYS)
    control, nodes = testbed._sender.rig.control, testbed._sender.rig.connections
    offers = [control.ask(node, "offer", name="round") for node in nodes[:2]]
    own, other = (json.loads(offer.arrays["statement"].tobytes()) for offer in offers)
    asked = {"name": "round", "layer": 0, "first_byte": 0, **offers[0].fields}
    checksum = own["layers"][0]["checksum"]
    for node, proof in (None, None), own["proofs"][0], other["proofs"][0], ("", checksum):
        with pytest.raises(NodeError, match="by air only"):
            control.ask(nodes[0], "read", **asked, node=node, proof=proof)


def test_collect_is_as_accurate_as_average_and_keeps_the_budget_on_spiky_layers(tmp_path):
    rng = np.random.default_rng(1)
    updates = rng.standard_t(1.5, 30_000) + rng.standard_t(1.5, (3, 30_000)) * [[0.1], [0.3], [1]]
    settings = {"radio": "usrp", "channel": "office", "snr_db": 10, "policy": "optimal"}
    testbed, devices = start(tmp_path, **settings)
    with testbed:
        submit(devices, updates)
        result, used = testbed.collect("round"), testbed.usage.power_used
    with start(tmp_path, **settings)[0] as testbed:
        averaged = testbed.average(updates)
    collected, held = (np.mean((x - updates.mean(axis=0)) ** 2) for x in (result.value, averaged))
    assert abs(decibels(collected / held)) < 0.3
    assert abs(decibels(result.error[0] ** 2 / collected)) < 1
    assert 0.7 < used.max() < 1.04


def test_a_node_that_is_killed_in_mid_collection_is_left_out_and_may_come_back(
    tmp_path, monkeypatch
):
    def killed_at_slot_2(frame, batch):
        if frame.notice.slot == 2:
            os.kill(children(os.getpid())["device-2"], signal.SIGKILL)
            monkeypatch.undo()
        return bursts(frame, batch)

    bursts = Frame.bursts
    testbed, devices = start(tmp_path, processes=3, symbols=256)
    with testbed:
        submit(devices, ARRAYS)
        monkeypatch.setattr(Frame, "bursts", killed_at_slot_2)
        with pytest.warns(AirCompWarning) as caught:
            result = testbed.collect("round")
        assert result.devices == [1, 3] and "without device 2" in str(caught[-1].message)
        assert_allclose(result.value, ARRAYS[[0, 2]].mean(axis=0), atol=0.02)

        # A client that tries until its node is back. Its submission outlives it.
        client = (
            "import contextlib, sys, time, numpy\n"
            "from aircomp_sdr.controller import Device\n"
            "while not time.sleep(0.1):\n"
            "    with contextlib.suppress(Exception):\n"
            "        sys.exit(Device(sys.argv[1], 2).submit('round', numpy.zeros(3001)))"
        )
        submit(devices[::2], ARRAYS[::2])
        command = [sys.executable, "-c", client, tmp_path / "rig.toml"]
        with subprocess.Popen(command) as process, pytest.warns(AirCompWarning, match="rejoined"):
            try:
                result = testbed.collect("round", timeout_s=100)
            finally:
                process.kill()
    assert result.devices == [1, 2, 3]
    assert_allclose(result.value, ARRAYS[::2].sum(axis=0) / 3, atol=0.02)


def test_a_node_that_lacks_its_submission_in_mid_collection_gives_no_wrong_mean(
    tmp_path, monkeypatch
):
    def meanwhile(owner, method, upset):
        def upset_first(*arguments):
            if upset(*arguments) is not False:
                monkeypatch.undo()
            return original(*arguments)

        original = getattr(owner, method)
        monkeypatch.setattr(owner, method, upset_first)
        submit(devices, ARRAYS)

    testbed, devices = start(tmp_path, symbols=256)
    with testbed:
        meanwhile(testbed, "_weighted_mean", lambda *_: devices[1].submit("round", -ARRAYS[1]))
        with pytest.warns(AirCompWarning, match="without device 2"):
            result = testbed.collect("round")
        assert_allclose(result.value, ARRAYS[[0, 2]].mean(axis=0), atol=0.02)
        assert devices[1].held == ["round"]

        control, node = testbed._sender.rig.control, testbed._sender.rig.connections[1]
        meanwhile(Frame, "bursts", lambda _, batch: bool(batch) and control.send(node, "release"))
        with pytest.raises(NodeError, match=r"device 2 refused.*not been prepared"):
            testbed.collect("round")


def test_nodes_of_an_earlier_release_are_named_and_still_average(tmp_path, monkeypatch):
    old = released("934e937", tmp_path) / "aircomp_sdr/flowgraphs"
    monkeypatch.setattr(launcher, "flowgraphs_folder", lambda: old)
    known = launcher.asdict
    monkeypatch.setattr(
        launcher,
        "asdict",
        lambda spec: {k: v for k, v in known(spec).items() if k not in ("inbox", "hold_mb")},
    )
    with Testbed(devices=3, channel="static", snr_db=60, processes=0, centre=5) as testbed:
        with pytest.raises(NodeError, match="device 1 runs an earlier release"):
            testbed.collect("round")
        with pytest.warns(AirCompWarning, match="centre and scale are not used"):
            assert_allclose(testbed.average(ARRAYS), ARRAYS.mean(axis=0), atol=0.02)
