"""The labs give the values that their pages print; a student's policy; the learning example."""

import contextlib
import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from manual.pages import PAGES
from manual.reader import work_through
from scipy.constants import c as LIGHT_M_S

from aircomp_sdr import solve_inversion, solve_static
from support import ROOT
from support.commands import in_process
from support.runs import decibels, rows

LABS = [page for page in PAGES if page.startswith("docs/labs/")]
# The primer promises "a few percent". Seeded runs differ only by another machine's rounding.
SHARE, LOSS_DB = 0.03, 0.15
COLUMNS = {
    "MSE": "mse",
    "Theory": "mse_theory",
    "From pilots": "mse_predicted",
    "Loss, dB": "loss_db",
    "RMS error, °C": "rms_error",
    "Power / budget": "power_used",
}
PROMISES = {}


def promised_by(name):
    assert f"docs/labs/{name}" in LABS
    return lambda check: PROMISES.setdefault(f"docs/labs/{name}", check)


def prose(name):
    return " ".join((ROOT / "docs/labs" / name).read_text(encoding="utf-8").split())


def figures(name, before, after):
    """The numbers that a page gives between two phrases."""
    between = re.search(f"{re.escape(before)}(.*?){re.escape(after)}", prose(name))[1]
    return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?", between.replace("−", "-"))]


def expected_runs(page):
    """The rows of the page's table of values."""
    table = re.search(r"(?m)^\| Run \|.*\n(\|.*\n)+", (ROOT / page).read_text(encoding="utf-8"))
    if table is None:
        return []
    lines = table[0].splitlines()
    header, _, *body = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, cells, strict=True)) for cells in body]


@pytest.mark.parametrize("page", LABS)
def test_a_lab_gives_the_values_that_it_prints(page, tmp_path):
    outcome = work_through(page, tmp_path)
    expected = expected_runs(page)
    assert {row["Run"] for row in expected} == set(outcome.runs)
    for row in expected:
        run = row.pop("Run")
        policies = {Path(name).name: scores for name, scores in outcome.runs[run].items()}
        scores = policies[row.pop("Policy", "threshold")]
        for column, text in row.items():
            near = {"abs": LOSS_DB} if column == "Loss, dB" else {"rel": SHARE}
            measured = np.max(scores[COLUMNS[column]])
            assert measured == pytest.approx(float(text), **near), (run, column)
    if page in PROMISES:
        PROMISES[page](outcome)


def share(outcome, run, part, policy="threshold"):
    split = outcome.runs[run][policy]["error_split"]
    return split[part] / sum(split.values())


def limited_by(outcome, run):
    return json.loads((outcome.folder / "runs" / run / "summary.json").read_text())["limited_by"]


@promised_by("1-superposition.md")
def superposition(outcome):
    guess = outcome.runs["lab1"]["threshold"]["rms_error_without_air"]
    assert f'{guess:.2f} °C "without air"' in prose("1-superposition.md")
    assert share(outcome, "lab1", "misalignment") > 0.99
    assert limited_by(outcome, "lab1") == ["phase"]


@promised_by("2-threshold.md")
def threshold(outcome):
    solved = solve_static([0.2, 0.5, 1, 2], 1, 0.1)
    given = figures("2-threshold.md", "The solution is", "|")
    assert given == pytest.approx([solved.eta, *solved.power], abs=5e-4)
    assert share(outcome, "lab2", "noise", "inversion") > 0.95
    table = rows(outcome.folder / "runs/lab2-sweep/sweep.csv")
    swept = {(float(row["snr_db"]), row["policy"]): float(row["mse"]) for row in table}
    assert swept[-20, "threshold"] == pytest.approx(swept[-20, "full-power"])
    assert swept[40, "threshold"] == pytest.approx(swept[40, "inversion"], rel=0.01)


@promised_by("3-fading.md")
def fading(outcome):
    policies = outcome.runs["lab3"]
    cost_db = decibels(policies["truncated"]["mse"] / policies["regularized"]["mse"])
    assert [cost_db] == pytest.approx(figures("instructor.md", "It costs", "dB"), abs=LOSS_DB)
    assert not any(scores["over_budget"] for scores in policies.values())


@promised_by("4-synchronisation.md")
def synchronisation(outcome):
    report = (outcome.folder / "runs/lab4/report.html").read_text(encoding="utf-8")
    devices = rows(outcome.folder / "runs/lab4/devices.csv")
    offsets_hz = np.median(np.reshape([float(row["frequency_hz"]) for row in devices], (-1, 4)), 0)
    given = figures("4-synchronisation.md", "offsets of", "Hz")
    assert given == pytest.approx(offsets_hz, abs=1)
    assert all(f"{abs(offset_hz):.2f}" in report for offset_hz in offsets_hz)
    causes = [limited_by(outcome, f"lab4{run}") for run in ("", "-timing", "-frequency", "-one")]
    assert causes == [["wander"], ["timing"], ["frequency"], ["noise"]]
    assert share(outcome, "lab4-timing", "timing") > 0.5


@promised_by("5-real-air.md")
def real_air(outcome):
    assert share(outcome, "lab5-ofdm", "timing") < 0.05
    assert share(outcome, "lab5-echoes", "timing") > 0.9
    assert limited_by(outcome, "lab5-lead") == ["motion"]
    summary = json.loads((outcome.folder / "runs/lab5-predicted/summary.json").read_text())
    assert summary["data_share"] > 0.5 and summary["lead_s"] == pytest.approx(0.02)


@promised_by("6-your-device.md")
def your_device(outcome):
    first, *others = (
        [sys.executable, *words.split()]
        for words in re.findall(r"(?<!`)`python ([^`]+)`", prose("6-your-device.md"))
    )
    with subprocess.Popen(first, cwd=outcome.folder, stdout=subprocess.PIPE, text=True) as centre:
        try:
            assert centre.stdout.readline() == "ready\n"
            for student in others:
                subprocess.run(student, cwd=outcome.folder, check=True)
            result, _ = centre.communicate(timeout=100)
        finally:
            centre.terminate()
    assert f"prints `{result.strip()}`" in prose("6-your-device.md")
    assert (outcome.folder / "monday.png").exists()


def test_the_instructors_numbers():
    h = np.array([0.2, 0.5, 1, 2])
    etas = ((0.1 + np.cumsum(h**2)) / np.cumsum(h)) ** 2
    doppler_hz, offset_hz, turn = 915e6 / LIGHT_M_S, 10 / 360 / 0.02, np.exp(1j * np.radians(15))
    change = 2 * (np.pi * doppler_hz * 0.02) ** 2
    swing = 4 * abs(np.exp(2j * np.pi * np.arange(3) / 24).mean())
    for phrase in (
        "are {:.3f}, {:.3f}, {:.3f} and {:.3f}.".format(*etas),
        f"= {solve_inversion(h, 1, 0.1, threshold=0).mse:.3f}.",
        f"stays at {solve_static(h, [1, 1, 1, 2], 0.1).mse:.4f}.",
        f"lowers it to {solve_static(h, [2, 1, 1, 1], 0.1).mse:.4f}.",
        f"is {offset_hz:.2f} Hz, which is {offset_hz / 0.915:.1f} parts",
        f"= {abs(turn - 1) ** 2:.3f}. With one",
        f"= {(1 - turn.real) ** 2:.4f}.",
        f"{1e3 / 256:.1f} kHz wide",
        f"f is {doppler_hz:.2f} Hz",
        f"is {change:.3f}, which is {change / 0.01:.0f} times",
        f"is {1 / doppler_hz:.2f} m, so it moves {0.1 * doppler_hz:.1f} wavelengths",
        f"true peak is {19 + swing:.1f}.",
    ):
        assert phrase in prose("instructor.md")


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
