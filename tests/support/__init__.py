"""What several test modules share."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
AIRCOMP = str(Path(sys.executable).with_name("aircomp"))


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is outside data, and ../shared/data does not hold it here")
    return path


def aircomp(*arguments, status=0, **options):
    """Run the command line, and check its exit status."""
    command = [AIRCOMP, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    assert result.returncode == status, result.stdout + result.stderr
    return result


def run_under_gnuradio(script, *arguments):
    """Run a script under GNU Radio's interpreter, with our packages loaded; returns its output."""
    from aircomp_sdr.controller.network.interpreter import find_interpreter
    from aircomp_sdr.controller.network.launcher import flowgraphs_folder, node_environment

    loader = (
        "import runpy, sys;"
        "runpy.run_path(sys.argv.pop(1))['load_packages']();"
        "runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    )
    bootstrap = flowgraphs_folder() / "bootstrap.py"
    command = [find_interpreter().path, "-c", loader, *map(str, (bootstrap, script, *arguments))]
    result = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=node_environment()
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
