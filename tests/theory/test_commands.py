import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from aircomp_sdr import InputError, solve_fading
from aircomp_sdr.controller.cli.figures import figures
from aircomp_sdr.controller.cli.solve import solve
from aircomp_sdr.policies import POLICY_NAMES


def call(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False).stdout


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_solve_prints_the_reference_values():
    text = call(solve, "0.2", "0.3-0.4j,1", "2", "--noise-var", "0.1")
    assert "0.077602" in text and "η   = 0.310408" in text and "MSE = 0.0464744" in text


@pytest.mark.parametrize("policy", [name for name in POLICY_NAMES if name != "turns"])
def test_solve_gives_plain_json_when_all_are_silent(policy):
    report = strict_json(call(solve, "0,0", "--policy", policy, "--json"))
    assert (report["eta"], report["power"], report["mse"]) == (None, [0, 0], 0.5)


def test_solve_takes_a_channel_file_as_fading(tmp_path):
    h = np.random.default_rng(0).standard_normal((50, 6)).view(complex)
    np.save(tmp_path / "h.npy", h)
    options = ("--channel", tmp_path / "h.npy", "--budget", "1,2,3", "--peak-power", 4)
    report = strict_json(call(solve, *options, "--snr-db", 0, "--json"))
    expected = solve_fading(h, [1, 2, 3], 2.0, peak_power=4)
    assert report["mse"] == pytest.approx(expected.mse)
    assert report["mu"] == pytest.approx(expected.mu)
    assert "50 channel states" in call(solve, *options)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["h.csv"], "after --channel"),
        (["1", "--channel", "h.csv"], "not both"),
        (["--snr-db", "1", "--noise-var", "1"], "not both"),
        (["--budget", "1,2"], "--budget.*4 devices"),
        (["--snr-db", "nan"], "--snr-db"),
        (["--policy", "best"], "choose from"),
    ],
)
def test_solve_names_bad_input(arguments, named):
    with pytest.raises(InputError, match=named):
        call(solve, *arguments)


def test_figures_draws_those_asked_for_and_never_overwrites(tmp_path):
    """All of the figures are drawn and checked with docs/reference/paper.md, in tests/manual."""
    names = ["threshold-structure", "static-snr"]
    options = ("--only", ",".join(names), "--draws", 100, "--out", tmp_path, "--json")
    assert list(strict_json(call(figures, *options))["figures"]) == names
    assert {path.stem for path in tmp_path.iterdir()} == set(names)
    with pytest.raises(InputError, match="never overwritten"):
        call(figures, "--out", tmp_path)


def test_an_unknown_figure_is_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(InputError, match="static-snr"):
        call(figures, "--only", "snr", "--out", tmp_path / "new")
    assert not (tmp_path / "new").exists()
