"""Files as released formats wrote them. Never regenerate these: add a folder for a new format."""

import json
import shutil

import pytest

from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.results.summary import read_summary, with_figures
from aircomp_sdr.controller.settings.loading import load_settings
from support import ROOT
from support.commands import in_process
from support.runs import rows


@pytest.fixture(params=["format-1", "format-2", "format-3"])
def stored(tmp_path, request):
    return shutil.copytree(ROOT / "tests/fixtures" / request.param, tmp_path / request.param)


def test_an_experiment_file_and_a_runs_saved_settings_mean_the_same(stored):
    written, saved = (load_settings(stored / n) for n in ("experiment.toml", "run/settings.toml"))
    # The saved ones state the waveform and a HackRF's queue, which a file may leave open.
    chosen = {"waveform": True, "fc": {"buffers"}, "device": {"__all__": {"buffers"}}}
    assert written.model_dump(exclude=chosen) == saved.model_dump(exclude=chosen)
    summary, before = Run(saved, stored / "again").execute(), read_summary(stored / "run")
    assert summary["waveform"] == before["waveform"]
    assert summary["lost_causes"] == before["lost_causes"]
    assert summary["predicted"] == (stored.name != "format-1")
    if stored.name == "format-1":
        assert written.device[0].virtual.delay_samples == 1.5 and before["lost_causes"]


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
    in_process("report", stored / name)
    assert "threshold" in (stored / name / "report.html").read_text()


def test_a_recording_replays(stored):
    first, *others = [f for f in (stored / "run", stored / "data-run") if any(f.glob("*.truth"))]
    for folder in first, *others:
        data = ["--data", stored / "readings.csv"] if folder.name == "data-run" else []
        replayed = json.loads(in_process("replay", folder, *data, "--json"))["policies"]
        for name, scores in read_summary(folder)["policies"].items():
            assert replayed[name]["mse"] == pytest.approx(scores["mse"], rel=1e-4)


def test_a_sweep_resumes(stored):
    finished = rows(stored / "sweep/sweep.csv")[0]
    (stored / "sweep/points/0002.json").unlink()
    in_process("sweep", "--resume", stored / "sweep")
    first, second = rows(stored / "sweep/sweep.csv")
    assert first == finished
    assert float(second["mse"]) < float(first["mse"])
