"""The labs' own commands, and what their pages say that the student should see."""

import csv
import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from support import ROOT, aircomp, run_json


def work_through(page, folder):
    """Run the page's commands. Returns their output, and each run's policies by its name."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/labs" / page).read_text(), re.DOTALL)
    commands = [shlex.split(line) for block in blocks for line in block.splitlines()]
    assert {command[0] for command in commands} == {"aircomp"}
    output = "".join(aircomp(*command[1:], cwd=folder).stdout for command in commands)
    summaries = folder.glob("runs/*/summary.json")
    return output, {p.parent.name: json.loads(p.read_text())["policies"] for p in summaries}


def test_superposition(tmp_path):
    _, runs = work_through("1-superposition.md", tmp_path)
    assert 0.05 < runs["lab1-aligned"]["threshold"]["rms_error"] < 0.2
    assert 2 < runs["lab1-unaligned"]["threshold"]["rms_error"] < 4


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
    assert max(runs["lab3"]["regularized"]["power_used"]) == pytest.approx(1, abs=0.03)
    assert max(runs["lab3"]["threshold"]["power_used"]) == pytest.approx(0.6, abs=0.05)
    mine, optimal = runs["lab3-mine"].values()
    assert mine["mse"] > optimal["mse"]
    assert mine["over_budget"] == optimal["over_budget"] == []


def test_synchronisation(tmp_path):
    _, runs = work_through("4-synchronisation.md", tmp_path)
    assert runs["lab4"]["threshold"]["loss_db"] < 1.5
    assert runs["lab4-timing"]["threshold"]["loss_db"] > 10
    assert runs["lab4-frequency"]["threshold"]["loss_db"] > 10


def test_a_greedy_policy_is_ranked_against_the_optimum_and_flagged(tmp_path):
    (tmp_path / "greedy.py").write_text(
        "def policy(gain, budget, noise_var):\n    return 9 / gain**2, 9\n"
    )
    flags = "--devices", 2, "--channel", "static", "--slots", 5
    output = aircomp("run", "--policy", "greedy.py", *flags, "--out", "a", cwd=tmp_path).stdout
    assert re.search(r"greedy.py .* -\d.* OVER.*\n.*optimal .* \+0.00", output)
    assert "greedy.py is over budget on device 1, 2" in output
    again = run_json("settings.toml", "--out", "../b", cwd=tmp_path / "a")
    assert [scores["over_budget"] for scores in again["policies"].values()] == [[1, 2], []]


def test_federated_learning_keeps_up_with_exact_averaging(tmp_path):
    script = ROOT / "examples/federated_learning.py"
    subprocess.run([sys.executable, script, "--out", tmp_path / "out"], check=True)
    curves = json.loads((tmp_path / "out/accuracy.json").read_text())
    assert curves["exact"][-1] > 94
    assert curves["optimal"] != curves["exact"]
    assert curves["optimal"][-1] > curves["exact"][-1] - 2
    assert (tmp_path / "out/accuracy.png").exists()
