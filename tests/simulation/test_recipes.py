"""CONTRIBUTING's recipes, followed on a copy of the tree: new radios, and a new policy."""

import json
import shutil

import pytest

from aircomp_sdr.wire.radio_kinds import RadioKind
from support import ROOT
from support.release import run_released

ADDITIONS = {
    "wire/radio_kinds.py": """
_GAINS = {"transmit_gains": GainRange(0, 60, 1), "receive_gains": GainRange(0, 70, 1)}
KINDS["lime"] = RadioKind(
    "a Lime", converter_bits=12, crystal_spread_ppm=25.0, faults=("underflow",), **_GAINS
)
KINDS["pluto"] = RadioKind(
    "a Pluto", "iio", timed=False, converter_bits=12, reference="external", start_spread_s=0.01,
    faults=("slip", "overflow"), **_GAINS
)
""",
    "simulation/profiles.py": """
PROFILES["lime"] = Profile(latency_s=0.005, converter_bits=12, max_clock_offset_ppm=20.0)
PROFILES["pluto"] = Profile(
    latency_s=0.01, converter_bits=12, max_time_offset_s=0.005, slip_samples=4096
)
""",
    "policies/quarter.py": """
import numpy as np

from .base import Decision, Policy, Signalling


class Quarter(Policy):
    def decide(self, gain, noise_var, error_var):
        power = np.broadcast_to(self.setup.budget[:, None] / 4, gain.shape)
        arrival = gain * np.sqrt(power)
        return Decision(power, (((arrival**2).sum(0) + noise_var) / arrival.sum(0)) ** 2)

    def reference(self, gains, noise_var):
        return lambda gain: self.decide(gain, noise_var, None)

    def signalling(self):
        return Signalling(uplink_per_slot=0, downlink_per_slot=0, once=0)
""",
}
SCRIPT = """
import contextlib, csv, io, json, pathlib
import typer
from aircomp_sdr.controller.cli.main import app
from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.errors import InputError

def run(radio, **settings):
    common = {"devices": 2, "channel": "awgn", "slots": 12, "symbols": 512, "processes": 0}
    settings = load_settings(None, {"radio": radio, "policy": "quarter"} | common | settings)
    return Run(settings, pathlib.Path(radio)).execute()

found = {
    "lime": run("lime", seed=1, fault=[{"kind": "underflow", "slot": 3, "device": 2}]),
    "pluto": run("pluto", fault=[{"kind": "slip", "slot": 3, "device": 1}], slots=40),
    "offsets_hz": [row["frequency_hz"] for row in csv.DictReader(open("lime/devices.csv"))],
}
try:
    Run(load_settings(None, {"radio": "pluto", "hardware": True, "frequency_hz": 1e9,
                             "device": [{"gain_db": 10}]}), None)
except InputError as error:
    found["refusal"] = str(error)
with contextlib.redirect_stdout(io.StringIO()) as text:
    typer.main.get_command(app).main(["run", "--help"], standalone_mode=False)
print(json.dumps(found | {"help": " ".join(text.getvalue().split())}))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    package = shutil.copytree(ROOT / "aircomp_sdr", folder / "aircomp_sdr")
    for part in "controller", "flowgraphs":
        shutil.copytree(ROOT / part, package / part)
    for name, text in ADDITIONS.items():
        with (package / name).open("a") as file:
            file.write(text)
    registry, entry = package / "policies/registry.py", '"quarter": ("quarter", "Quarter"),'
    registry.write_text(registry.read_text().replace("_CLASSES = {", "_CLASSES = {" + entry))
    return json.loads(run_released(folder, SCRIPT))


def test_a_new_radio_reports_an_ordered_underflow(found):
    assert found["lime"]["lost_causes"] == {"device 2: underflow": 1}


def test_a_new_radio_is_found_as_far_off_as_its_record_says(found):
    assert max(abs(float(offset_hz)) for offset_hz in found["offsets_hz"]) > 19e-6 * 915e6


def test_a_new_radio_without_timestamps_has_no_hackrfs_queue(found):
    assert found["pluto"]["lead_s"] == pytest.approx(0.010 + 0.015)
    assert any("slip of 4096" in cause for cause in found["pluto"]["lost_causes"])


@pytest.mark.parametrize("radio", ["lime", "pluto"])
def test_a_new_policy_meets_its_theory_on_a_new_radio(found, radio):
    scores = found[radio]["policies"]["quarter"]
    assert abs(scores["loss_db"]) < 0.5
    assert scores["power_used"] == pytest.approx([0.25, 0.25], rel=0.1)


def test_the_help_lists_them(found):
    assert "lime, pluto" in found["help"] and "quarter, " in found["help"]


def test_an_unknown_driver_is_refused(found):
    assert "a Pluto has an unknown driver" in found["refusal"]


def test_a_record_cannot_offer_a_fault_that_would_pass_unnoticed():
    with pytest.raises(ValueError, match="its faults can be slip, overflow"):
        RadioKind("a stream", timed=False, faults=("underflow",))
