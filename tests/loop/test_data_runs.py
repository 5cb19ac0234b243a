"""Runs on a file: what the air adds, and at what energy."""

from types import SimpleNamespace

import numpy as np
import pytest

from aircomp_sdr import solve_uniform
from aircomp_sdr.controller.loop.sources import spread_symbols
from aircomp_sdr.controller.results.recording.replay import replay
from aircomp_sdr.controller.results.report.standings import standings
from aircomp_sdr.controller.studies.sweeps.table import result_of, rows_of, tabulate
from aircomp_sdr.policies import PolicySetup, make_policy
from aircomp_sdr.power.mse import expected_mse
from support import ROOT
from support.runs import decibels, run


def sensors(folder, noise, rows=1000):
    readings = np.random.default_rng(0).normal([18, 20, 22, 30], noise, (rows, 4))
    np.savetxt(folder / "data.csv", readings, delimiter=",", header="a,b,c,d", comments="")
    return folder / "data.csv"


def test_on_steady_sensors_the_air_beats_no_air(tmp_path):
    summary = run(tmp_path / "run", data=sensors(tmp_path, 0.3), snr_db=10)
    scores = summary["policies"]["threshold"]
    assert scores["rms_error_without_air"] == pytest.approx(0.3 / 2, rel=0.07)
    assert 2 * decibels(scores["rms_error_without_air"] / scores["rms_error"]) > 5
    # Four offsets, a scale, and four mean squares.
    assert summary["data"]["side_information"] == {"basis": "data", "numbers": 9}
    assert summary["warnings"] == []


def test_a_dead_channel_is_no_better_than_no_air_and_says_so(tmp_path):
    data = sensors(tmp_path, 0.3, rows=10)
    summary = run(tmp_path / "run", data=data, snr_db=-60, centre=20, scale=11)
    columns, cells = tabulate([], rows_of(0, SimpleNamespace(values={}), result_of(summary)))
    assert cells[0][columns.index("rms_error_without_air")] == pytest.approx(2.5, abs=0.1)
    scores = summary["policies"]["threshold"]
    assert scores["rms_error_without_air"] == pytest.approx(2.5, abs=0.1)
    assert scores["rms_error"] == pytest.approx(2.5, abs=0.5)
    assert summary["data"]["side_information"] == {"basis": "declared", "numbers": 0}
    assert any(
        "air added little under the policy threshold" in text for text in summary["warnings"]
    )


@pytest.mark.parametrize(
    ("noise", "settings"), [([0.1, 0.3, 0.3, 1], {}), (0.3, {"centre": 22, "scale": 4})]
)
def test_every_policy_keeps_the_budget_in_measured_energy(tmp_path, noise, settings):
    policies = ["threshold", "regularized", "truncated", "full-power", "correlated", "turns"]
    policies.append(str(ROOT / "examples/my_policy.py"))
    data = sensors(tmp_path, noise, rows=400)
    summary = run(tmp_path / "run", data=data, policy=policies, symbols=4, **settings)
    assert max(summary["mean_square"]) > 3
    for name, scores in summary["policies"].items():
        assert max(scores["power_used"]) < 1.03, name
    assert summary["policies"]["full-power"]["power_used"][3] == pytest.approx(1, abs=0.02)


def test_a_loud_sensor_is_no_excuse_for_a_policy_that_overspends(tmp_path):
    (tmp_path / "p.py").write_text(
        "def policy(gain, budget, noise_var):\n  return 0 * gain + 1, 1\n"
    )
    data, name = sensors(tmp_path, [0.3, 0.3, 0.3, 0.4], rows=100), str(tmp_path / "p.py")
    summary = run(tmp_path / "run", data=data, policy=name, symbols=25)
    assert summary["policies"][name]["over_budget"] == [4]


def test_a_short_file_meets_enough_fades_to_rank_the_policies(tmp_path):
    data = ROOT / "examples/synthetic_temperatures.csv"
    summary = run(tmp_path, data=data, function="max", policy=["inversion", "threshold"])
    assert summary["slots"] >= 100
    assert [(each.policy, each.rank) for each in standings(summary)] == [
        ("threshold", 1),
        ("inversion", 2),
    ]


def test_slots_keep_whole_rows_of_carriers_unless_the_channel_is_flat():
    assert [spread_symbols(n, 32, flat=False) for n in (10, 5000, 20_000)] == [32, 32, 96]
    assert [spread_symbols(n, 32, flat=True) for n in (10, 5000, 20_000)] == [1, 25, 96]


def test_correlated_counts_the_second_moments_that_it_is_told():
    assert make_policy("correlated", PolicySetup(np.ones(4))).signalling().once == 10


def test_uniforms_theory_is_no_bound_and_the_run_says_so(tmp_path):
    gains = np.random.default_rng(0).rayleigh(0.5**0.5, (300, 8))
    theory = solve_uniform(gains, 1.0, 0.1)
    assert expected_mse(gains, theory.power, 1.05 * theory.eta, 0.1) < theory.mse
    summary = run(tmp_path, policy="uniform", channel="static", slots=2, symbols=16)
    assert any("theory is no bound" in note for note in summary["notes"])


def test_a_recording_of_format_1_replays_with_the_scaling_that_it_was_sent_with():
    stored = ROOT / "tests/fixtures/format-1"
    replayed = replay(stored / "data-recording", stored / "readings.csv")
    # As the release that recorded it found.
    assert replayed["policies"]["threshold"]["rms_error"] == pytest.approx(0.3606012, rel=1e-4)
