import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.network import companion
from aircomp_sdr.controller.network.interpreter import find_interpreter
from aircomp_sdr.controller.settings.loading import load_settings
from support import AIRCOMP, aircomp, run_under_gnuradio
from support.processes import wait_until
from support.release import RELEASES, released, run_released
from support.runs import rows


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """GNU Radio and Qt keep caches and window sizes there."""
    folder = str(tmp_path_factory.mktemp("home"))
    return {"HOME": folder, "XDG_CONFIG_HOME": folder, "QT_QPA_PLATFORM": "offscreen"}


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my lab"
    companion.copy_flowgraphs(folder)
    cut_votes(folder, slots=3)
    return folder


def cut_votes(folder, slots):
    np.save(folder / "votes.npy", np.load(folder / "votes.npy")[: slots * 2048])


@contextlib.contextmanager
def window(command, nodes, log, **options):
    with log.open("w") as stream:
        process = subprocess.Popen(command, stdout=stream, stderr=stream, **options)
    try:
        deadline_s = time.monotonic() + 150
        while log.read_text().count(" ready at ") < nodes:
            assert process.poll() is None and time.monotonic() < deadline_s, log.read_text()
            time.sleep(0.1)
        yield
        process.terminate()
        assert process.wait(60) == 0, log.read_text()
    finally:
        process.kill()
        process.wait()


def scores(experiment, out, slots=3, **settings):
    summary = Run(load_settings(experiment, {"processes": 0, **settings}), out).execute()
    assert (summary["slots"], summary["slots_lost"]) == (slots, 0)
    estimates = [float(row["threshold"]) for row in rows(out / "estimates.csv")]
    return [1000 * summary["policies"]["threshold"]["mse"], *estimates]


def but_for_rounding(expected):
    """From another home folder, FFTW may choose a plan that rounds differently."""
    return pytest.approx(expected, abs=1e-5)


def test_the_flowgraphs_compile_and_give_the_command_lines_result(folder, home, tmp_path):
    text = (folder / "loopback.toml").read_text()
    (folder / "plain.toml").write_text(text[: text.index("channel_endpoint")])
    expected = but_for_rounding(scores(folder / "plain.toml", tmp_path / "plain"))
    on_ofdm = but_for_rounding(scores(folder / "plain.toml", tmp_path / "o", waveform="ofdm"))
    sockets = Path(tomllib.loads(text)["fc"]["endpoint"].removeprefix("ipc://")).parent

    log = tmp_path / "window.log"
    with window([AIRCOMP, "grc", "--run", "--out", folder], 5, log, env=os.environ | home):
        assert sockets.stat().st_mode & 0o777 == 0o700
        assert scores(folder / "loopback.toml", tmp_path / "first") == expected
        assert scores(folder / "loopback.toml", tmp_path / "ofdm", waveform="ofdm") == on_ofdm
    assert f"aircomp run '{folder}/loopback.toml'" in log.read_text()
    assert not sockets.exists()

    python, variables = find_interpreter().path, companion.environment() | home
    graphs = sorted(folder.glob("*.grc"))
    grcc = [python, shutil.which("grcc"), "-o", tmp_path, *graphs]
    subprocess.run(grcc, env=variables, check=True, capture_output=True, timeout=200)
    assert len(graphs) == len(list(tmp_path.glob("aircomp_*.py"))) == 3
    for name in "device", "fc":
        with window([python, tmp_path / f"aircomp_{name}.py"], 1, log, env=variables):
            assert scores(folder / f"{name}.toml", tmp_path / name) == expected


def test_the_longest_pause_holds_and_a_killed_run_does_not_block_the_next(home, tmp_path):
    companion.copy_flowgraphs(tmp_path)
    graph, experiment = tmp_path / "loopback.grc", tmp_path / "loopback.toml"
    graph.write_text(graph.read_text().replace("value: '0.25'", "value: '1'"))
    command = [AIRCOMP, "grc", "--run", "--out", tmp_path]
    with window(command, 5, tmp_path / "window.log", env=os.environ | home):
        table = tmp_path / "killed/slots.csv"
        with subprocess.Popen([AIRCOMP, "run", experiment, "--out", table.parent]) as killed:
            wait_until(lambda: killed.poll() is not None or (table.exists() and rows(table)))
            assert killed.poll() is None
            killed.kill()
        # Together, their pauses outlast the silence after which a node is taken for dead.
        cut_votes(tmp_path, slots=5)
        began_s = time.monotonic()
        mse, *_ = scores(experiment, tmp_path / "next", slots=5)
        assert time.monotonic() - began_s > 4
    assert mse < 10


@pytest.mark.parametrize("release", RELEASES)
def test_a_loopback_folder_that_a_release_wrote_runs(release, home, tmp_path):
    folder = tmp_path / "lab"
    script = "from aircomp_sdr.controller.cli.main import main; main()"
    run_released(released(release, tmp_path), script, "grc", "--copy-only", "--out", folder)
    cut_votes(folder, slots=3)
    command = [AIRCOMP, "grc", "--run", "--out", folder]
    with window(command, 5, tmp_path / "window.log", env=os.environ | home):
        # The whole file gives slots of this size, which the first release left unsaid.
        _, *estimates = scores(folder / "loopback.toml", tmp_path / "run", symbols=1024)
    votes = np.load(folder / "votes.npy")
    assert np.mean(np.round(3 * np.array(estimates)) == votes.sum(axis=1)) > 0.95


def test_edits_are_kept_and_each_folder_has_its_own_sockets(folder, tmp_path):
    (folder / "loopback.grc").write_text("mine")
    device = (folder / "device.grc").read_text()
    (folder / "device.grc").unlink()
    assert "kept as you left it" in aircomp("grc", "--copy-only", "--out", folder).stdout
    assert (folder / "loopback.grc").read_text() == "mine"
    assert (folder / "device.grc").read_text() == device
    companion.copy_flowgraphs(tmp_path / "other")
    (sockets,) = re.findall(r"ipc://[\w/-]+", device)
    assert sockets in (folder / "device.toml").read_text()
    assert sockets not in (tmp_path / "other" / "device.grc").read_text()


def test_the_controllers_packages_stay_off_gnu_radios_path(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    path = Path(companion.environment()["PYTHONPATH"])
    names = {module.stem for module in path.iterdir()}
    assert "aircomp_grc" in names
    assert not names & {"numpy", *sys.stdlib_module_names}


def test_no_display_is_named(folder):
    hidden = "DISPLAY", "WAYLAND_DISPLAY"
    variables = {name: value for name, value in os.environ.items() if name not in hidden}
    assert "no display" in aircomp("grc", "--out", folder, status=1, env=variables).stderr


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    script = Path(__file__).with_name("try_blocks.py")
    return json.loads(run_under_gnuradio(script, tmp_path_factory.mktemp("b")).splitlines()[-1])


@pytest.mark.parametrize(
    ("case", "says"),
    [
        ("no transmit", "Transmit set to Yes"),
        ("no frequency", "needs a Frequency"),
        ("no gain", "needs a Gain"),
        ("no address", "Device Address"),
        ("no serial", "Serial"),
        ("unknown radio", "not one of"),
        ("missing keys", "fc.key_secret"),
        ("endpoint in use", "another flowgraph listens"),
        ("endpoint is a file", "is no socket"),
        ("open folder", "not yours alone"),
    ],
)
def test_bad_parameters_are_refused(outcomes, case, says):
    assert says in outcomes[case]


def test_a_node_takes_its_own_secret_and_the_controllers_key(outcomes):
    assert outcomes["keys given"] == outcomes["keys taken"]


def test_slot_view_cuts_the_same_stretch_from_each_slot_that_is_long_enough(outcomes):
    assert outcomes["view"] == [12, 13, 14, 9002, 9003, 9004]
    assert outcomes["view power"] == pytest.approx([1, 1])
