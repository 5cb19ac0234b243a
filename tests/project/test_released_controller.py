"""Protocol 1: the controller of each release drives today's nodes."""

import json

from support import ROOT
from support.release import released, run_released

# The released package, except that it finds today's flowgraphs to start.
SCRIPT = """
import json, pathlib
from aircomp_sdr.controller import experiment
from aircomp_sdr.controller.network import launcher
launcher.flowgraphs_folder = lambda: pathlib.Path(sys.argv[1])
print(json.dumps([experiment.measure(**settings) for settings in json.loads(sys.argv[2])]))
"""
COMMON = {"devices": 2, "channel": "static", "slots": 15, "policy": "threshold"}
LATE = {"radio": "usrp", "fault": [{"kind": "late", "slot": 2, "device": 1}]}


def summaries(release, folder, *runs):
    settings = json.dumps([COMMON | each for each in runs])
    return json.loads(
        run_released(released(release, folder), SCRIPT, ROOT / "flowgraphs", settings)
    )


def check(summary, version, lost):
    assert (summary["format"], summary["lost_causes"]) == (version, lost)
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 0.3


def test_the_first_controller_drives_the_nodes(tmp_path):
    plain, late = summaries("ff3f821", tmp_path, {}, LATE)
    check(plain, 1, {})
    check(late, 1, {"device 1: late": 1})


def test_the_second_controller_drives_the_nodes_on_both_waveforms(tmp_path):
    plain, late = summaries("934e937", tmp_path, {}, LATE | {"channel": "room"})
    assert (plain["waveform"], late["waveform"]) == ("single-carrier", "ofdm")
    check(plain, 2, {})
    check(late, 2, {"device 1: late": 1})
