"""Protocol 1: the controller of the first release drives today's nodes."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile

import pytest

from support import ROOT

RELEASE = "ff3f821"
# The released package, except that it finds today's flowgraphs to start.
SCRIPT = """
import json, pathlib, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
from aircomp_sdr.controller import experiment
from aircomp_sdr.controller.network import launcher
assert experiment.__file__.startswith(sys.argv[1])
launcher.flowgraphs_folder = lambda: pathlib.Path(sys.argv[2])
print(json.dumps(experiment.measure(**json.loads(sys.argv[3]))))
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", RELEASE, "aircomp_sdr", "controller"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy of the project has no commit {RELEASE} in its history")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
    shutil.move(folder / "controller", folder / "aircomp_sdr")
    return folder


@pytest.mark.parametrize(
    ("settings", "lost"),
    [
        ({}, {}),
        (
            {"radio": "usrp", "fault": [{"kind": "late", "slot": 2, "device": 1}]},
            {"device 1: late": 1},
        ),
    ],
)
def test_the_released_controller_drives_the_nodes(released, settings, lost):
    settings |= {"devices": 2, "channel": "static", "slots": 15, "policy": "threshold"}
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, released, ROOT / "flowgraphs", json.dumps(settings)],
        cwd=released,
        env=os.environ | {"PYTHONPATH": str(released)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert (summary["format"], summary["lost_causes"]) == (1, lost)
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.3
