"""The code of the reference, the guide and the notebook."""

import doctest
import re
import runpy
import warnings
from pathlib import Path

import aircomp_sdr
from support import ROOT

REFERENCE = runpy.run_path(str(ROOT / "scripts/reference.py"))


def test_the_reference_is_current():
    assert REFERENCE["PAGE"].read_text() == REFERENCE["page"](), "run scripts/reference"


def test_each_public_name_has_an_example_that_works():
    entries = dict(re.findall(r"(?s)\n### `(\w+)`(.*?)(?=\n##+ `\w+`|\Z)", REFERENCE["page"]()))
    assert set(entries) == {name for _, name, _ in REFERENCE["public_names"]()}
    runner, ran = doctest.DocTestRunner(), set()
    # The others open the folder that this one makes.
    for name in sorted(entries, key=lambda name: name != "run"):
        for kind, code in re.findall(r"(?s)```(pycon|python)\n(.*?)```", entries[name]):
            ran.add(name)
            with warnings.catch_warnings():
                if kind == "python":
                    exec(code, {name: getattr(aircomp_sdr, name)})
                else:
                    runner.run(doctest.DocTestParser().get_doctest(code, {}, name, name, 0))
    assert ran == set(entries)
    assert runner.failures == 0 < runner.tries


def test_the_guides_code_runs():
    session = {"__name__": "__main__"}
    for code in re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text()):
        exec(code, session)
    assert session["result"].table.loc["gentle", "rms_error"] < 1
    assert session["swept"].table["mse"].nunique() == 6


def test_the_notebook_plots_its_own_policy_against_the_snr(monkeypatch):
    import nbformat
    from jupyter_client import AsyncKernelManager
    from nbclient import NotebookClient

    from aircomp_sdr.controller import load_run

    for variable in "IPYTHONDIR", "JUPYTER_DATA_DIR":
        monkeypatch.setenv(variable, str(Path("jupyter").absolute()))
    notebook = nbformat.read(ROOT / "examples/first_study.ipynb", 4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("devices=4,", "devices=4, processes=0,")
    kernel = AsyncKernelManager(transport="ipc")
    NotebookClient(notebook, kernel, startup_timeout=200).execute(cleanup_kc=True)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert any("<table" in data.get("text/html", "") for data in shown)
    assert "image/png" in shown[-1]
    (folder,) = Path("sweeps").glob("snr_db-*")
    swept = load_run(folder)
    assert {run.summary["channel"] for run in swept.runs} == {"office"}
    assert (
        "np.quantile" in swept.runs[0].summary["python_objects"]["policies"]["Quantile"]["source"]
    )
    mse = swept.table.pivot(index="snr_db", columns="policy", values="mse")
    assert mse["threshold"].is_monotonic_decreasing
    assert (mse["threshold"] < mse["Quantile"]).all()
    assert mse["Quantile"][20] < mse["full-power"][20]
    assert mse["Quantile"][0] > mse["full-power"][0]
