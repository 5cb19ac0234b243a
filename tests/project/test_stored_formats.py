"""Files as released formats wrote them. Never regenerate these: add a folder for a new format."""

import json
import shutil

import pytest

from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.results.summary import read_summary, with_figures
from aircomp_sdr.controller.settings.loading import load_settings
from support import ROOT, aircomp
from support.runs import rows


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "stored")


def test_an_experiment_file_and_a_runs_saved_settings_mean_the_same(stored):
    written, saved = (load_settings(stored / n) for n in ("experiment.toml", "run/settings.toml"))
    # The saved ones state a HackRF's queue, which a file may leave to the host.
    queues = {"fc": {"buffers"}, "device": {"__all__": {"buffers"}}}
    assert written.model_dump(exclude=queues) == saved.model_dump(exclude=queues)
    assert written.device[0].virtual.delay_samples == 1.5
    summary = Run(written, stored / "again").execute()
    assert summary["waveform"] == "single-carrier" and not summary["predicted"]
    assert summary["lost_causes"] == read_summary(stored / "run")["lost_causes"] != {}


def test_a_data_runs_settings_run_again(stored):
    Run(load_settings(stored / "data-run/settings.toml"), stored / "again").execute()
    before, after = (rows(stored / name / "estimates.csv") for name in ("data-run", "again"))
    assert [row["truth"] for row in after] == [row["truth"] for row in before]


@pytest.mark.parametrize("name", ["run", "data-run"])
def test_a_run_folder_opens_whole(stored, name):
    summary = read_summary(stored / name)
    for policy, scores in with_figures(stored / name, summary)["policies"].items():
        for key in "mse", "mse_theory", "power_used":
            assert scores[key] == pytest.approx(summary["policies"][policy][key])
    aircomp("report", stored / name)
    assert "threshold" in (stored / name / "report.html").read_text()


def test_a_recording_replays(stored):
    replayed = json.loads(aircomp("replay", stored / "run", "--json").stdout)["policies"]
    for name, scores in read_summary(stored / "run")["policies"].items():
        assert replayed[name]["mse"] == pytest.approx(scores["mse"], rel=1e-4)


def test_a_sweep_resumes(stored):
    finished = rows(stored / "sweep/sweep.csv")[0]
    (stored / "sweep/points/0002.json").unlink()
    aircomp("sweep", "--resume", stored / "sweep")
    first, second = rows(stored / "sweep/sweep.csv")
    assert first == finished
    assert float(second["mse"]) < float(first["mse"])
