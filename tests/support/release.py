"""The releases, taken from the project's history and run beside today's code."""

import io
import os
import shutil
import subprocess
import sys
import tarfile

import pytest

from . import ROOT

RELEASES = "ff3f821", "934e937"
# An editable install would answer for the package with today's code.
_PRELUDE = """
import os, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
import aircomp_sdr.controller
assert aircomp_sdr.controller.__file__.startswith(os.getcwd())
"""


def unpack_release(folder, release=RELEASES[0]):
    """Lays it out as it is installed. Raises CalledProcessError if the history lacks it."""
    parts = "aircomp_sdr", "controller", "flowgraphs", "benchmarks/harness.py"
    command = ["git", "-C", ROOT, "archive", release, *parts]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder)
    for part in "controller", "flowgraphs":
        shutil.move(folder / part, folder / "aircomp_sdr")
    shutil.move(folder / "benchmarks/harness.py", folder)
    return folder


def released(release, parent):
    """The folder of a release, for a test that needs the project's history."""
    try:
        return unpack_release(parent / release, release)
    except subprocess.CalledProcessError:
        pytest.skip(f"this copy of the project has no commit {release} in its history")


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
