"""Folders as Python objects. No flowgraph runs here."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from aircomp_sdr import InputError
from aircomp_sdr.controller import load_run
from support import ROOT
from support.runs import rows

STORED = ROOT / "tests/fixtures/format-1"


def test_a_released_run_opens_with_its_symbols():
    result = load_run(STORED / "run")
    stored = json.loads((STORED / "run/summary.json").read_text())
    good, devices = (result.slots["status"] == "good").to_numpy(), stored["devices"]
    assert len(good) == stored["slots"] and 0 < good.sum() < len(good)
    assert result.carriers is None
    for name, scores in stored["policies"].items():
        assert result.table.loc[name, "mse"] == scores["mse"]
        assert result.powers[name].mean(axis=0) == pytest.approx(scores["power_used"])
        assert np.isnan(result.symbols[name][~good]).all()
        by_hand = result.symbols[name][good] / (devices * np.sqrt(result.eta[name][good, None]))
        by_hand = np.sqrt(2) * by_hand.ravel().view(float)
        assert by_hand == pytest.approx(result.estimates[name].to_numpy(), abs=1e-4)
        error = by_hand - result.estimates["truth"]
        assert np.mean(error**2) == pytest.approx(scores["mse"], rel=1e-3)


def test_a_released_data_run_has_its_estimates_in_the_datas_units():
    result = load_run(STORED / "data-run")
    assert result.symbols is None
    for name in result.summary["policies"]:
        error = result.estimates[name] - result.estimates["truth"]
        assert np.mean(error**2) ** 0.5 == pytest.approx(result.table.loc[name, "rms_error"])


def test_a_released_sweep_opens():
    swept, stored = load_run(STORED / "sweep"), rows(STORED / "sweep/sweep.csv")
    assert list(swept.table) == list(stored[0])
    assert swept.table["mse"].tolist() == [float(row["mse"]) for row in stored]
    assert [run.table["mse"].item() for run in swept.runs] == swept.table["mse"].tolist()


def test_a_killed_run_opens_with_its_whole_slots():
    folder = Path(shutil.copytree(STORED / "run", "killed"))
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"status": "unfinished"}))
    (folder / "slots.csv").write_bytes((folder / "slots.csv").read_bytes()[:-9])
    result, slots = load_run(folder), summary["slots"] - 1
    assert len(result.slots) == slots
    assert len(result.powers["threshold"]) == len(result.symbols["threshold"]) == slots
    assert "run unfinished" in repr(result)


def test_a_notebook_gets_plots_and_names_stay_text():
    result = load_run(STORED / "run")
    result.summary["policies"]["<script>"] = result.summary["policies"].pop("threshold")
    result.summary["warnings"].append("<script>")
    page = result._repr_html_()
    assert "<table" in page and page.count("data:image/png;base64,iVBOR") == 3
    assert "<script>" not in page and page.count("&lt;script&gt;") == 2


def test_another_folder_is_refused():
    with pytest.raises(InputError, match="no run folder"):
        load_run(".")
