"""Command lines that say one thing and mean another."""

from pathlib import Path

import pytest
import typer

from aircomp_sdr.controller.cli.main import app
from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.errors import InputError


def parsed(line):
    name, *words = line.split()
    return typer.main.get_command(app).commands[name].make_context(name, words).params


@pytest.mark.parametrize("name", ["run", "sweep", "doctor", "sound"])
@pytest.mark.parametrize(
    "words",
    [
        "--policy threshold --policy=inversion",
        "--policy threshold, inversion",
        "--policy threshold , inversion",
        "--policy threshold ,inversion",
        "--policy threshold inversion",
        "--policy threshold --policy threshold,inversion",
    ],
)
def test_every_policy_that_is_named_is_taken(name, words):
    given = parsed(f"{name} {words} e.toml --seed 3")
    assert (given["policy"], given["seed"]) == ("threshold,inversion", 3)
    assert str(given["experiment"]) == "e.toml"


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("run --columns a, b", "columns", "a,b"),
        ("run --bins 5 --bins 10", "bins", "10"),
        ("solve --budget 1 --budget 2 0.2 0.5", "budget", "2"),
        ("solve --policy threshold --policy inversion", "policy", "inversion"),
        ("run --bins -1, -0.5, 2", "bins", "-1,-0.5,2"),
        ("run --decimal , e.toml", "decimal", ","),
        ("run --policy threshold, e.toml", "policy", "threshold,"),
        ("run --missing -999 --missing --", "missing", ["-999", "--"]),
        ("sweep --vary snr_db=0, 10 --vary seed=1", "vary", ["snr_db=0,10", "seed=1"]),
        ("solve 1 2 --budget 1, 2", "budget", "1,2"),
        ("solve --budget 2 0.5 1", "gains", ["0.5", "1"]),
        ("solve --budget 2 -- -0.5 1", "gains", ["-0.5", "1"]),
    ],
)
def test_other_lists_are_put_together_and_nothing_else_is(line, key, value):
    given = parsed(line)[key]
    assert (given if isinstance(given, str) else list(given)) == value


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("solve 0.2 0.5 1 2 --budget 1 1 1 2", "--budget 1,1,1,2$"),
        ("solve --peak-power 3 4 --snr-db 0 0.2 0.5", "--peak-power 3,4$"),
        ("solve --channel h.csv --budget 1 2", "--budget 1,2$"),
        ("solve --policy threshold,inversion", "once for each"),
        ("run --columns north south", "--columns north,south$"),
        ("run readings.csv", "--data readings.csv"),
        ("sweep readings.csv", "--data readings.csv"),
        ("run mine.py", "--policy mine.py"),
        ("run earlier", "give earlier/settings.toml"),
        ("run --set phase=false", r"did you mean sync.phase\?\)$"),
        ("run --set air.phase=false", "did you mean sync.phase"),
        ("run --set lead=0.02", "did you mean sync.lead_s"),
        ("run --set gain_db=30", "fc.gain_db or device.N.gain_db"),
        ("run --devices 512 --symbols 65536", "devices × symbols .* lower symbols to 16384"),
    ],
)
def test_the_refusal_gives_the_right_spelling(command, monkeypatch, line, remedy):
    monkeypatch.setenv("AIRCOMP_GNURADIO_PYTHON", "/bin/false")
    Path("readings.csv").write_text("a,b\n1,2\n")
    Path("mine.py").write_text("import numpy\n")
    Path("earlier").mkdir()
    Path("earlier/settings.toml").touch()
    with pytest.raises(InputError, match=remedy):
        command(*line.split())


def test_slots_that_size_themselves_keep_the_joint_limit():
    plan = Run(load_settings(None, {"devices": 512, "waveform": "ofdm"}), None).experiment.plan
    assert plan.most_symbols(plan.first_waveform, 1) == 16384
