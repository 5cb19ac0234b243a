import base64
import json

import numpy as np

from support import aircomp


def test_a_run_writes_a_page_that_holds_its_plots_and_report_rebuilds_it(tmp_path, read_page):
    readings = np.random.default_rng(0).normal(20, 3, (300, 2))
    np.savetxt(tmp_path / "t.csv", readings, delimiter=",", header="<i>north,$south", comments="")
    flags = "--data t.csv --function histogram --bins 3 --symbols 64 --radio usrp --channel static"
    result = aircomp("run", *flags.split(), "--set", "processes=0", "--json", cwd=tmp_path)
    summary = json.loads(result.stdout)
    (path,) = tmp_path.glob("runs/*/report.html")
    assert f"Report: {path.relative_to(tmp_path)}" in result.stderr

    page = read_page(path)
    assert len(page.figures) == 14
    embedded = [base64.b64decode(link.split(",")[1]) for link in page.links if link[0] != "#"]
    assert embedded == [(path.parent / f"{name}.png").read_bytes() for name in page.figures]
    shown = {row[1]: float(row[2].split()[0]) for row in page.tables["ranking"][1:]}
    assert shown == {name: float(f"{p['mse']:.4g}") for name, p in summary["policies"].items()}
    assert [row[1] for row in page.tables["links"][1:]] == ["<i>north", "$south"]
    assert "Simulated, usrp radios" in page.text

    first = path.read_bytes()
    path.unlink()
    aircomp("report", cwd=tmp_path)
    assert path.read_bytes() == first


def test_a_folder_that_is_no_run_is_bad_input(tmp_path):
    assert "is no run folder" in aircomp("report", tmp_path, status=2).stderr
