"""Real processes are killed, frozen and interrupted."""

import itertools
import json
import os
import resource
import signal
import tempfile
import time
from pathlib import Path

import pytest

from aircomp_sdr.controller.results.summary import read_summary
from aircomp_sdr.errors import NodeError
from support import aircomp
from support.commands import in_process
from support.processes import LiveRun, alive, children, wait_until
from support.runs import rows, run

DEADLINE_S = 5


@pytest.mark.parametrize(
    ("node", "name", "blow"),
    [
        ("device-2", "device 2", signal.SIGSTOP),
        ("FC", "FC", signal.SIGSTOP),
        ("FC", "FC", signal.SIGKILL),
        ("channel", "channel", signal.SIGKILL),
    ],
)
def test_a_dead_node_is_named_in_time(tmp_path, node, name, blow):
    with LiveRun(tmp_path) as live:
        os.kill(live.nodes[node], blow)
        struck_s = time.time()
        status, errors = live.finish()
        assert status == 1
        assert f"error: {name} " in errors
        assert not any(map(alive, live.nodes.values()))
    summary = read_summary(tmp_path)
    assert summary["status"] == "failed"
    assert summary["error"].startswith(name)
    assert summary["slots"] > 3
    assert (tmp_path / "summary.json").stat().st_mtime - struck_s < DEADLINE_S


@pytest.mark.parametrize(
    ("radio", "blow"),
    [("ideal", signal.SIGKILL), ("ideal", signal.SIGSTOP), ("usrp", signal.SIGKILL)],
)
def test_a_run_goes_on_without_a_device_until_it_rejoins(tmp_path, radio, blow):
    arguments = "--radio", radio, "--channel", "static", "--devices", 3, "--snr-db", 20
    with LiveRun(tmp_path, *arguments, "--set", "on_device_loss=continue") as live:
        os.kill(live.nodes["device-2"], blow)
        wait_until(lambda: "partial" in (seen := live.statuses()) and seen[-5:] == ["good"] * 5)
        assert not alive(live.nodes["device-2"])
        live.nodes = children(live.process.pid)
        live.process.send_signal(signal.SIGINT)
        status, errors = live.finish()
        assert not any(map(alive, live.nodes.values()))
    assert status == 130
    assert "device 2 rejoined" in errors
    slots = rows(tmp_path / "slots.csv")
    phases = [status for status, _ in itertools.groupby(row["status"] for row in slots)]
    assert phases in (["good", "lost", "partial", "good"], ["good", "partial", "good"])
    for row in slots:
        assert ("device 2" in row["cause"]) == (row["status"] != "good")
        # A partial slot gives the mean of those that are left.
        assert row["status"] == "lost" or float(row["mse:threshold"]) < 0.05
    assert abs(read_summary(tmp_path)["policies"]["threshold"]["loss_db"]) < 0.5


@pytest.mark.parametrize(
    ("blow", "status", "state"),
    [
        (signal.SIGINT, 130, "interrupted"),
        (signal.SIGTERM, 130, "interrupted"),
        (signal.SIGKILL, -9, "unfinished"),
    ],
)
def test_nothing_outlives_the_controller_but_its_results(tmp_path, blow, status, state):
    with LiveRun(tmp_path, "--policy", "threshold,truncated") as live:
        finished = len(live.statuses())
        assert len(live.nodes) == 4
        live.process.send_signal(blow)
        wait_until(lambda: not any(map(alive, live.nodes.values())), DEADLINE_S)
        assert live.finish()[0] == status
        assert list(live.scratch.iterdir()) == []
        segments = [line.split() for line in Path("/proc/sysvipc/shm").read_text().splitlines()]
        creators = {int(segment[4]) for segment in segments[1:]}
        assert not creators & set(live.nodes.values())
    summary = read_summary(tmp_path)
    assert summary["status"] == state
    assert summary["slots"] >= finished
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.5
    if blow == signal.SIGKILL:
        in_process("report", tmp_path)
        assert (tmp_path / "report.html").exists()


def test_a_later_run_clears_the_sockets_of_one_killed_whole(tmp_path, monkeypatch):
    with LiveRun(tmp_path / "first") as live:
        for pid in live.nodes.values():
            os.kill(pid, signal.SIGSTOP)
        for pid in live.process.pid, *live.nodes.values():
            os.kill(pid, signal.SIGKILL)
        live.finish()
        (left,) = live.scratch.iterdir()
        os.utime(left, (0, 0))
        monkeypatch.setattr(tempfile, "tempdir", str(live.scratch))
        run(tmp_path / "second", devices=1, slots=1)
        assert list(live.scratch.iterdir()) == []


@pytest.mark.parametrize(("device", "name"), [(3, "device 3"), (None, "FC")])
def test_an_exception_in_a_block_is_an_error(tmp_path, device, name):
    with pytest.raises(NodeError, match=rf"^{name}: block \w+ failed: RuntimeError"):
        fault = {"kind": "exception", "slot": 5, "device": device}
        run(tmp_path, fault=[fault], sync={"slots_in_flight": 1})
    assert read_summary(tmp_path)["slots"] == 5
    assert children(os.getpid()) == {}


def test_a_full_disk_is_named_and_leaves_whole_rows(tmp_path):
    def allow_20_kb():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    flags = "--devices", 2, "--set", "processes=0", "--out", tmp_path
    result = aircomp("run", *flags, status=1, preexec_fn=allow_20_kb)
    assert "cannot write" in result.stderr
    assert "Traceback" not in result.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"] == "failed"
    assert summary["slots"] == len(rows(tmp_path / "slots.csv")) > 10
    for name in "slots.csv", "devices.csv":
        assert (tmp_path / name).read_text().endswith("\n")
