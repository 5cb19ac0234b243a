"""The labs' own commands, and what their pages say that the student should see."""

import contextlib
import csv
import io
import json
import re
import shlex
import shutil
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


def printed(folder, name, *arguments):
    """What a command says. A seed gives one result however many processes share the nodes."""
    shared = ["--set", "processes=0"] if name in ("run", "sweep", "doctor") else []
    with contextlib.redirect_stderr(io.StringIO()) as notes:
        output = in_process(name, *arguments, *shared, cwd=folder, plots=name != "run")
    return output + notes.getvalue()


def work_through(page, folder):
    """Run the page's commands. Returns their output, and each run's policies by its name."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/labs" / page).read_text(), re.DOTALL)
    commands = [shlex.split(line) for block in blocks for line in block.splitlines()]
    assert {command[0] for command in commands} == {"aircomp"}
    output = "".join(printed(folder, *command[1:]) for command in commands)
    summaries = folder.glob("runs/*/summary.json")
    return output, {p.parent.name: json.loads(p.read_text())["policies"] for p in summaries}


def test_superposition(tmp_path):
    _, runs = work_through("1-superposition.md", tmp_path)
    assert runs["lab1-aligned"]["threshold"]["rms_error"] == pytest.approx(0.13, abs=0.015)
    assert runs["lab1-unaligned"]["threshold"]["rms_error"] == pytest.approx(3.5, abs=0.1)
    split = runs["lab1-unaligned"]["threshold"]["error_split"]
    assert max(split, key=split.get) == "misalignment"


def test_threshold(tmp_path):
    output, runs = work_through("2-threshold.md", tmp_path)
    assert "0.310" in output
    mse = {name: scores["mse"] for name, scores in runs["lab2"].items()}
    assert mse["threshold"] == pytest.approx(29 / 624, rel=0.03) == min(mse.values())
    (table,) = (tmp_path / "runs/lab2-sweep").glob("*.csv")
    swept = {
        (float(row["snr_db"]), row["policy"]): float(row["mse"])
        for row in csv.DictReader(table.read_text().splitlines())
    }
    assert swept[-20, "threshold"] == pytest.approx(swept[-20, "full-power"])
    assert swept[40, "threshold"] == pytest.approx(swept[40, "inversion"], rel=0.01)


def test_fading(tmp_path):
    _, runs = work_through("3-fading.md", tmp_path)
    errors = [scores["mse"] for scores in runs["lab3"].values()]
    assert errors == sorted(errors)
    assert 0.5 < decibels(errors[1] / errors[0]) < 2
    assert max(runs["lab3"]["regularized"]["power_used"]) == pytest.approx(1, abs=0.03)
    assert max(runs["lab3"]["threshold"]["power_used"]) == pytest.approx(0.6, abs=0.05)
    mine, optimal = runs["lab3-mine"].values()
    assert mine["mse"] > optimal["mse"]
    assert mine["over_budget"] == optimal["over_budget"] == []


def test_synchronisation(tmp_path):
    _, runs = work_through("4-synchronisation.md", tmp_path)
    assert 2 < runs["lab4"]["threshold"]["loss_db"] < 4
    assert runs["lab4-timing"]["threshold"]["loss_db"] > 10
    assert runs["lab4-frequency"]["threshold"]["loss_db"] > 10
    split = runs["lab4-timing"]["threshold"]["error_split"]
    assert max(split, key=split.get) == "timing"


def test_real_air(tmp_path):
    output, runs = work_through("5-real-air.md", tmp_path)
    scores = {name.removeprefix("lab5-"): run["threshold"] for name, run in runs.items()}
    loss_db = {name: each["loss_db"] for name, each in scores.items()}
    assert loss_db["ofdm"] < 0.3 < 2 < loss_db["echoes"]
    assert loss_db["predicted"] < 1.2 < 9 < loss_db["held"] < 15
    assert loss_db["lead"] > 3
    assert re.search(r"lead of 200 ms is too\s+long", output)
    for each in scores.values():
        assert abs(decibels(each["mse_predicted"] / each["mse"])) < 1.5
    timing = {name: each["error_split"]["timing"] / each["mse"] for name, each in scores.items()}
    assert timing["ofdm"] < 0.05 < 0.25 < timing["echoes"]
    summary = json.loads((tmp_path / "runs/lab5-predicted/summary.json").read_text())
    assert summary["data_share"] > 0.5 and summary["lead_s"] == pytest.approx(0.02)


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


def test_a_greedy_policy_is_ranked_against_the_optimum_and_flagged(tmp_path):
    (tmp_path / "greedy.py").write_text(
        "def policy(gain, budget, noise_var):\n    return 9 / gain**2, 9\n"
    )
    flags = "--devices", 2, "--channel", "static", "--slots", 5
    output = printed(tmp_path, "run", "--policy", "greedy.py", *flags, "--out", "a")
    assert re.search(r"greedy.py .* -\d.* OVER.*\n.*optimal .* \+0.00", output)
    assert "greedy.py is over budget on device 1, 2" in output
    printed(tmp_path / "a", "run", "settings.toml", "--out", "../b")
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
