"""Every page's commands and code, and what some pages say that their reader should see."""

import pytest
from manual.pages import PAGES, Code, Command, File, UnrecognisedError, read_steps
from manual.reader import work_through

from aircomp_sdr.controller.studies.theory.figures import FIGURE_NAMES
from support.runs import decibels, rows

PROMISES = {}


def promised_by(page):
    assert page in PAGES
    return lambda check: PROMISES.setdefault(page, check)


# test_labs.py works through the labs.
@pytest.mark.parametrize("page", [page for page in PAGES if not page.startswith("docs/labs/")])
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


@promised_by("docs/comparing-policies.md")
def comparison(outcome):
    table = rows(outcome.folder / "by-snr/sweep.csv")
    for policy, levels_off in ("mine.py", True), ("threshold", False):
        *_, at_20_db, at_30_db = (
            float(row["mse"]) for row in table if row["policy"].endswith(policy)
        )
        assert (decibels(at_20_db / at_30_db) < 1) == levels_off
    assert "walking" in (outcome.folder / "comparison.html").read_text()


@promised_by("docs/averaging-models.md")
def averaging(outcome):
    assert "an error of 18%, in 66 ms of air" in outcome.output
    assert "the mean of devices [1, 2], with an expected error of 24%" in outcome.output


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
    assert outcome.session["result"].table.loc["Smoothed", "rms_error"] < 1
    assert outcome.session["swept"].table["mse"].nunique() == 6
