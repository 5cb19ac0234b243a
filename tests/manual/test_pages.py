"""Every page's commands and code, and what some pages say that their reader should see."""

import csv
import json
import re

import pytest
from manual.pages import PAGES, Code, Command, File, UnrecognisedError, read_steps
from manual.reader import work_through

from aircomp_sdr.controller.studies.theory.figures import FIGURE_NAMES
from support.runs import decibels, rows

PROMISES = {}


def promised_by(page):
    assert page in PAGES
    return lambda check: PROMISES.setdefault(page, check)


@pytest.mark.parametrize("page", PAGES)
def test_a_page_works_as_typed(page, tmp_path):
    outcome = work_through(page, tmp_path)
    if page in PROMISES:
        PROMISES[page](outcome)


@pytest.mark.parametrize(
    "text",
    [
        "```\naircomp run\n```",
        "```text\nimport numpy\n```",
        "```bash\nls\n```",
        "```sh\nls\n```",
    ],
)
def test_a_block_that_no_rule_covers_is_not_passed_over(text):
    with pytest.raises(UnrecognisedError):
        read_steps(text)


def test_a_page_is_read_by_the_stated_rules():
    page = """
Try `aircomp doctor rig.toml`, and save this as `a.py`:

```python
x = 1
```

```sh
sudo apt-get install uhd-host
aircomp doctor rig.toml --transmit  # exits with 1
```

```python
y = 2
```
"""
    doctor = "aircomp", "doctor", "examples/rigs/usrp.toml"
    assert read_steps(page) == [
        Command(doctor, runs=False),
        File("a.py", "x = 1\n"),
        Command((*doctor, "--simulate"), status=1),
        Code("y = 2\n", has_prompts=False),
    ]


@promised_by("docs/reference/grc.md")
def live_loopback(outcome):
    runs = outcome.runs
    (policies,) = runs.values()
    assert "100 slots scored" in outcome.output
    assert abs(policies["threshold"]["loss_db"]) < 0.3


@promised_by("docs/reference/paper.md")
def figures(outcome):
    (table,) = outcome.folder.glob("figures/*/static-snr.csv")
    for name in FIGURE_NAMES:
        assert table.with_name(f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert table.with_name(f"{name}.pdf").read_bytes().startswith(b"%PDF")
    mse = {(row["policy"], row["snr_db"]): float(row["mse"]) for row in rows(table)}
    assert mse["full-power", "10"] == pytest.approx(1.041e-2, rel=0.1)


@promised_by("docs/reference/python.md")
def python_guide(outcome):
    assert outcome.session["result"].table.loc["gentle", "rms_error"] < 1
    assert outcome.session["swept"].table["mse"].nunique() == 6


@promised_by("docs/labs/1-superposition.md")
def superposition(outcome):
    runs = outcome.runs
    assert runs["lab1-aligned"]["threshold"]["rms_error"] == pytest.approx(0.13, abs=0.015)
    assert runs["lab1-unaligned"]["threshold"]["rms_error"] == pytest.approx(3.5, abs=0.1)
    split = runs["lab1-unaligned"]["threshold"]["error_split"]
    assert max(split, key=split.get) == "misalignment"


@promised_by("docs/labs/2-threshold.md")
def threshold(outcome):
    runs = outcome.runs
    assert "0.310" in outcome.output
    mse = {name: scores["mse"] for name, scores in runs["lab2"].items()}
    assert mse["threshold"] == pytest.approx(29 / 624, rel=0.03) == min(mse.values())
    (table,) = (outcome.folder / "runs/lab2-sweep").glob("*.csv")
    swept = {
        (float(row["snr_db"]), row["policy"]): float(row["mse"])
        for row in csv.DictReader(table.read_text().splitlines())
    }
    assert swept[-20, "threshold"] == pytest.approx(swept[-20, "full-power"])
    assert swept[40, "threshold"] == pytest.approx(swept[40, "inversion"], rel=0.01)


@promised_by("docs/labs/3-fading.md")
def fading(outcome):
    runs = outcome.runs
    errors = [scores["mse"] for scores in runs["lab3"].values()]
    assert errors == sorted(errors)
    assert 0.5 < decibels(errors[1] / errors[0]) < 2
    assert max(runs["lab3"]["regularized"]["power_used"]) == pytest.approx(1, abs=0.03)
    assert max(runs["lab3"]["threshold"]["power_used"]) == pytest.approx(0.6, abs=0.05)
    mine, optimal = runs["lab3-mine"].values()
    assert mine["mse"] > optimal["mse"]
    assert mine["over_budget"] == optimal["over_budget"] == []


@promised_by("docs/labs/4-synchronisation.md")
def synchronisation(outcome):
    runs = outcome.runs
    assert 2 < runs["lab4"]["threshold"]["loss_db"] < 4
    assert runs["lab4-timing"]["threshold"]["loss_db"] > 10
    assert runs["lab4-frequency"]["threshold"]["loss_db"] > 10
    split = runs["lab4-timing"]["threshold"]["error_split"]
    assert max(split, key=split.get) == "timing"


@promised_by("docs/labs/5-real-air.md")
def real_air(outcome):
    runs = outcome.runs
    scores = {name.removeprefix("lab5-"): run["threshold"] for name, run in runs.items()}
    loss_db = {name: each["loss_db"] for name, each in scores.items()}
    assert loss_db["ofdm"] < 0.3 < 2 < loss_db["echoes"]
    assert loss_db["predicted"] < 1.2 < 9 < loss_db["held"] < 15
    assert loss_db["lead"] > 3
    mse_db = {name: decibels(each["mse"]) for name, each in scores.items()}
    assert mse_db["echoes"] - mse_db["ofdm"] == pytest.approx(8, abs=1)
    assert mse_db["predicted"] + 8 < mse_db["held"] < mse_db["lead"]
    assert re.search(r"links\s+change\s+within\s+the\s+lead\s+of\s+200\s+ms", outcome.output)
    for each in scores.values():
        assert abs(decibels(each["mse_predicted"] / each["mse"])) < 1.5
    timing = {name: each["error_split"]["timing"] / each["mse"] for name, each in scores.items()}
    assert timing["ofdm"] < 0.05 < 0.25 < timing["echoes"]
    summary = json.loads((outcome.folder / "runs/lab5-predicted/summary.json").read_text())
    assert summary["data_share"] > 0.5 and summary["lead_s"] == pytest.approx(0.02)
