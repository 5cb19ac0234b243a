"""Protocol 1: the controller of the first release drives today's nodes."""

import json
import subprocess

import pytest

from support import ROOT
from support.release import RELEASE, run_released, unpack_release

# The released package, except that it finds today's flowgraphs to start.
SCRIPT = """
import json, pathlib
from aircomp_sdr.controller import experiment
from aircomp_sdr.controller.network import launcher
launcher.flowgraphs_folder = lambda: pathlib.Path(sys.argv[1])
print(json.dumps(experiment.measure(**json.loads(sys.argv[2]))))
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    try:
        return unpack_release(tmp_path_factory.mktemp("released"))
    except subprocess.CalledProcessError:
        pytest.skip(f"this copy of the project has no commit {RELEASE} in its history")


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
    summary = json.loads(run_released(released, SCRIPT, ROOT / "flowgraphs", json.dumps(settings)))
    assert (summary["format"], summary["lost_causes"]) == (1, lost)
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.3
