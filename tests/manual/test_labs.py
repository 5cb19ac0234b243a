"""What a course needs beside the labs' commands: the answers, a student's policy, the example."""

import contextlib
import csv
import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.constants import c as LIGHT_M_S
from scipy.special import j0

from aircomp_sdr import solve_inversion, solve_static
from support import ROOT
from support.commands import in_process
from support.runs import decibels


def test_the_instructors_numbers():
    h = np.array([0.2, 0.5, 1, 2])
    etas = ((0.1 + np.cumsum(h**2)) / np.cumsum(h)) ** 2
    doppler_hz, offset_hz = 915e6 / LIGHT_M_S, 10 / 360 / 0.02
    change = 2 * (1 - j0(2 * np.pi * doppler_hz * 0.025))
    page = " ".join((ROOT / "docs/labs/instructor.md").read_text().split())
    for phrase in (
        "are {:.3f}, {:.3f}, {:.3f} and {:.3f}.".format(*etas),
        f"= {solve_inversion(h, 1, 0.1, threshold=0).mse:.3f}.",
        f"stays at {solve_static(h, [1, 1, 1, 2], 0.1).mse:.4f}.",
        f"lowers it to {solve_static(h, [2, 1, 1, 1], 0.1).mse:.4f}.",
        f"is {offset_hz:.2f} Hz, which is {offset_hz / 0.915:.1f} parts",
        f"{decibels(4**2):.0f} dB for four",
        f"{1e3 / 256:.1f} kHz wide",
        f"f is {doppler_hz:.2f} Hz",
        f"= {change:.2f}, which is {change / 0.01:.0f} times",
        f"is {1 / doppler_hz:.2f} m, so {0.4 * doppler_hz:.1f} wavelengths",
    ):
        assert phrase in page


def printed(folder, *arguments):
    with contextlib.redirect_stderr(io.StringIO()) as notes:
        output = in_process("run", *arguments, "--set", "processes=0", cwd=folder, plots=False)
    return output + notes.getvalue()


def test_a_greedy_policy_is_ranked_against_the_optimum_and_flagged(tmp_path):
    (tmp_path / "greedy.py").write_text(
        "def policy(gain, budget, noise_var):\n    return 9 / gain**2, 9\n"
    )
    flags = "--devices", 2, "--channel", "static", "--slots", 5
    output = printed(tmp_path, "--policy", "greedy.py", *flags, "--out", "a")
    assert re.search(r"greedy.py .* -\d.* OVER.*\n.*optimal .* \+0.00", output)
    assert "greedy.py is over budget on device 1, 2" in output
    printed(tmp_path / "a", "settings.toml", "--out", "../b")
    again = json.loads((tmp_path / "b/summary.json").read_text())
    assert [scores["over_budget"] for scores in again["policies"].values()] == [[1, 2], []]


def test_federated_learning_plots_accuracy_against_air_time(tmp_path):
    script, out = ROOT / "examples/federated_learning.py", tmp_path / "out"
    flags = ["--rounds", "12", "--seeds", "1", "--snr-db", "40", "--spread-db", "0"]
    subprocess.run([sys.executable, script, *flags, "--out", out], check=True)
    curves = json.loads((out / "accuracy.json").read_text())
    assert curves["exact"][-1] > 60
    assert curves["optimal"][-1] == pytest.approx(curves["exact"][-1], abs=3)
    table = csv.DictReader((out / "curves.csv").read_text().splitlines())
    air_time_ms = {row["policy"]: float(row["air_time_ms"]) for row in table}
    assert air_time_ms["turns"] == pytest.approx(10 * air_time_ms["optimal"])
    assert (out / "accuracy.png").exists()
