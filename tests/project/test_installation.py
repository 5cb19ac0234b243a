"""Field reports 14 and 15: a plain venv with NumPy 2, far from the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import numpy as np

from aircomp_sdr.controller.network.interpreter import find_interpreter
from support import ROOT, aircomp

SOURCES = ["aircomp_sdr", "controller", "flowgraphs", "pyproject.toml", "README.md", "LICENSE"]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
TINY = ["--devices", "2", "--slots", "5", "--policy", "threshold", "--set", "processes=0"]


def call(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_a_copy_installed_from_git_runs_outside_the_checkout(tmp_path):
    assert int(np.__version__.partition(".")[0]) >= 2
    source, venv = tmp_path / "source", tmp_path / "a venv"
    source.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Copy"]:
        call(*git, *step)
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, f"git+{source.as_uri()}")
    shutil.rmtree(source)

    call(sys.executable, "-m", "venv", "--without-pip", venv)
    call(*PIP, "--python", venv / "bin/python", "install", *OFFLINE, *tmp_path.glob("*.whl"))
    # The dependencies are borrowed. A folder named in a .pth file brings no editable install.
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    where = "import aircomp_sdr.controller as c; print(c.__file__)"
    assert call(venv / "bin/python", "-c", where, cwd=tmp_path).startswith(str(packages))

    summary = json.loads(call(venv / "bin/aircomp", "run", *TINY, "--json", cwd=tmp_path))
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.5
    assert list(tmp_path.glob("runs/*/report.html"))
    assert list(packages.glob("aircomp_sdr/flowgraphs/grc/**/*.grc"))


def test_numpy_2_on_pythonpath_does_not_reach_the_nodes(tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(Path(np.__file__).parents[1])}
    script = "from aircomp_sdr.controller import run; run(devices=2, slots=5, processes=0, out='a')"
    call(sys.executable, "-c", script, cwd=tmp_path, env=environment)
    assert json.loads((tmp_path / "a/summary.json").read_text())["slots"] == 5


def test_gnuradios_packages_on_pythonpath_do_not_reach_the_controller(tmp_path):
    """GNU Radio's guides advise PYTHONPATH=/usr/lib/python3/dist-packages."""
    where = call(find_interpreter().path, "-c", "import numpy; print(numpy.__path__[0])")
    environment = {**os.environ, "PYTHONPATH": str(Path(where.strip()).parent)}
    result = aircomp("run", *TINY, "--out", tmp_path, env=environment)
    assert (tmp_path / "report.html").exists()
    assert "Warning" not in result.stderr
