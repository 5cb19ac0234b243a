"""The first release, taken from the project's history and run beside today's code."""

import io
import os
import shutil
import subprocess
import sys
import tarfile

from . import ROOT

RELEASE = "ff3f821"
# An editable install would answer for the package with today's code.
_PRELUDE = """
import os, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
import aircomp_sdr.controller
assert aircomp_sdr.controller.__file__.startswith(os.getcwd())
"""


def unpack_release(folder):
    """Lays it out as it is installed. Raises CalledProcessError if the history lacks it."""
    parts = "aircomp_sdr", "controller", "flowgraphs", "benchmarks/harness.py"
    command = ["git", "-C", ROOT, "archive", RELEASE, *parts]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    for part in "controller", "flowgraphs":
        shutil.move(folder / part, folder / "aircomp_sdr")
    shutil.move(folder / "benchmarks/harness.py", folder)
    return folder


def run_released(folder, script, *arguments):
    """Returns what the script prints."""
    result = subprocess.run(
        [sys.executable, "-c", _PRELUDE + script, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout
