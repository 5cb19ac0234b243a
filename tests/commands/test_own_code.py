"""Python files that somebody else's settings name."""

import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from aircomp_sdr import controller
from aircomp_sdr.errors import InputError
from support import AIRCOMP, ROOT, aircomp

# It leaves a mark, and ends the command before any node starts.
CODE = "open('ran', 'w').close()\nraise ValueError('it ran')\n"
COMMANDS = [["run"], ["doctor"], ["sound"], ["sweep", "--vary", "seed=1"]]


@pytest.fixture(autouse=True)
def files(_in_its_own_folder):
    Path("theirs").mkdir()
    for name in "p.py", "f.PY":
        Path("theirs", name).write_text(CODE)
    Path("theirs/t.csv").write_text("a,b\n1,2\n3,5\n")
    Path("theirs/policy.toml").write_text('policy = "p.py"\n')
    Path("theirs/function.toml").write_text('function = "f.PY"\ndata = "t.csv"\n')


@pytest.fixture
def answer(monkeypatch, capsys):
    def at_a_terminal(yes):
        monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        monkeypatch.setattr("typer.confirm", lambda *_, **__: yes)

    return at_a_terminal


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize(("key", "name"), [("policy", "p.py"), ("function", "f.PY")])
def test_nothing_runs_after_a_no(command, answer, capsys, words, key, name):
    answer(False)
    with pytest.raises(InputError, match="nothing was run"):
        command(*words, f"theirs/{key}.toml")
    assert f"as a {key}: '{Path.cwd()}/theirs/{name}'" in capsys.readouterr().err
    assert not Path("ran").exists()


def test_a_script_is_told_and_not_asked(command, capsys):
    with pytest.raises(InputError, match="it ran"):
        command("run", "theirs/policy.toml")
    assert "theirs/p.py" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["Testbed", "run", "sweep"])
def test_the_python_interface_tells_too(capsys, name):
    with pytest.raises(InputError, match="it ran"):
        getattr(controller, name)("theirs/policy.toml")
    assert "theirs/p.py" in capsys.readouterr().err


def test_a_file_on_the_command_line_is_not_asked_about(command, answer):
    answer(False)
    with pytest.raises(InputError, match="it ran"):
        command("run", "theirs/policy.toml", "--policy", "theirs/p.py")


def test_a_resumed_sweep_asks_too(command, answer):
    shutil.copytree(ROOT / "tests/fixtures/format-1/sweep", "sweep")
    manifest = json.loads(Path("sweep/sweep.json").read_text())
    manifest["points"][1]["settings"]["policy"] = ["theirs/p.py"]
    Path("sweep/sweep.json").write_text(json.dumps(manifest))
    answer(False)
    with pytest.raises(InputError, match="nothing was run"):
        command("sweep", "--resume", "sweep")


def test_a_replay_never_runs_the_recordings_function(command):
    shutil.copytree(ROOT / "tests/fixtures/format-1/run", "run")
    meta = json.loads(Path("run/recording.sigmf-meta").read_text())
    meta["global"]["aircomp:data"] = {"data": "theirs/t.csv", "function": "theirs/f.PY"}
    Path("run/recording.sigmf-meta").write_text(json.dumps(meta))
    assert "give --function" in command("replay", "run", "--json")["warnings"][0]
    assert not Path("ran").exists()


@pytest.mark.parametrize(("typed", "runs"), [(b"\n", False), (b"y\n", True)])
def test_at_a_real_terminal(typed, runs):
    ours, theirs = pty.openpty()
    os.write(ours, typed)
    words = [AIRCOMP, "run", "theirs/policy.toml"]
    subprocess.run(words, stdin=theirs, stdout=theirs, stderr=theirs, timeout=100)
    assert b"Run it? [y/N]" in os.read(ours, 10_000)
    assert Path("ran").exists() == runs
    os.close(ours)
    os.close(theirs)


def test_a_file_that_a_policy_leaves_open_is_flushed():
    Path("p.py").write_text(
        "log = open('log', 'a')\n"
        "def policy(gain, budget, noise_var):\n    log.write('.')\n    return budget, 1\n"
    )
    aircomp("run", "--policy", "p.py", "--devices", 1, "--slots", 1, "--set", "processes=0")
    assert Path("log").read_text() == ".."  # once to decide, and once for theory
