"""The reference and the notebook. The examples in the pages run in tests/manual."""

import doctest
import inspect
import runpy
import textwrap
from pathlib import Path

from support import ROOT

REFERENCE = runpy.run_path(str(ROOT / "scripts/reference.py"))


def test_the_reference_is_current():
    assert REFERENCE["PAGE"].read_text() == REFERENCE["page"](), "run scripts/reference"


def test_each_public_name_has_an_example_that_works():
    """In one folder and in order, since later examples open what earlier ones wrote."""
    for _, name, member in REFERENCE["public_names"]():
        example = textwrap.dedent(inspect.cleandoc(member.__doc__).partition("\nExample:\n")[2])
        assert example, f"{name} has no example"
        if not example.startswith(">>>"):
            exec(example, {})
            continue
        session = doctest.DocTestParser().get_doctest(example, {}, name, None, 0)
        assert doctest.DocTestRunner(verbose=False).run(session).failed == 0, name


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
