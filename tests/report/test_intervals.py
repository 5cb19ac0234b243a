"""Intervals, on series whose correlation is known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import exp1

from aircomp_sdr.controller.cli.display import print_summary
from aircomp_sdr.controller.results.intervals import SlotSums, link_stretches, margins
from aircomp_sdr.controller.results.report import canvas
from aircomp_sdr.controller.results.report.pages import write_report
from aircomp_sdr.controller.results.summary import read_summary


def alike(correlation, shape, seed=0):
    """Of variance 1. A stretch of it is (1 + correlation) / (1 − correlation) slots."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise)


def margins_of(errors, of_links=np.inf):
    ones = np.ones_like(errors)
    return margins(np.c_[ones, errors, ones], len(errors), of_links)


@pytest.mark.parametrize(("correlation", "slots"), [(0, 100), (0.9, 1500)])
def test_about_95_in_100_hold_the_mean(correlation, slots):
    runs = 1 + 0.2 * alike(correlation, (400, slots))
    found = np.array([margins_of(errors).mse_below for errors in runs])
    assert 0.92 < np.mean(np.abs(np.log(runs.mean(axis=1))) < found) < 0.98
    deviation = 0.2 * np.sqrt((1 + correlation) / (1 - correlation) / slots)
    assert np.nanmean(found) == pytest.approx(2.2 * deviation, rel=0.1)


def test_the_mean_of_a_fading_link_lies_above_its_interval_no_more_often_than_it_should():
    """One device at 10 dB. A run that meets few fades has a low mean and little scatter."""
    noise = 0.1
    real, imaginary = alike(0.9, (2, 1000, 500))
    runs = noise / (noise + (real**2 + imaginary**2) / 2)
    found = [margins_of(errors).around(errors.mean()) for errors in runs]
    low, high = np.array([each for each in found if each]).T
    mean = noise * np.exp(noise) * exp1(noise)
    assert len(low) > 950
    assert np.mean(mean > high) < 0.03
    assert 0.93 < np.mean((low < mean) & (mean < high)) < 0.98


def test_a_short_run_gets_none_and_the_length_that_it_names_is_enough():
    runs = 1 + 0.2 * alike(0.9, (50, 2000))
    short = [margins_of(errors[:200]) for errors in runs]
    needs = [each.slots_needed for each in short if np.isnan([each.mse_below, each.loss]).all()]
    assert len(needs) >= 45
    needed = int(np.median(needs))
    assert 30 * 19 < needed < 60 * 19
    assert np.mean([margins_of(errors[:needed]).slots_needed is None for errors in runs]) > 0.7


def test_errors_that_look_steady_get_none_while_the_links_drift():
    errors = 1 + 0.03 * alike(0, 200)
    drifting = 1 + 0.01 * alike(0.9999, (4, 200)).T
    assert margins_of(errors, link_stretches(np.tile([1, 0.3, 0], (200, 1)))).mse_below < 0.01
    assert margins_of(errors, link_stretches(drifting)).slots_needed > 2000


def test_a_long_run_is_kept_in_bounded_memory_and_gets_the_right_width():
    sums = SlotSums()
    for error in 1 + 0.2 * alike(0.9, 20_001):
        sums.add(np.array([1, error, 1]))
    assert len(sums.rows) <= 2048
    deviation = 0.2 * np.sqrt(19 / sums.slots)
    assert margins(sums.rows, sums.slots, np.inf).mse_below == pytest.approx(
        2.2 * deviation, rel=0.4
    )


def test_a_run_says_how_long_it_would_need(made_up_run, read_page, capsys, monkeypatch):
    monkeypatch.setattr(canvas, "finish", lambda *parts: canvas.Plot(*parts[:3], b""))
    summary = read_summary(folder := made_up_run(slots=6))
    scores = summary["policies"]["threshold"]
    assert (scores["mse_interval"], scores["loss_db_interval"]) == (None, None)
    assert scores["slots_for_interval"] == 50
    print_summary(summary)
    for text in capsys.readouterr().out, read_page(write_report(folder)).text:
        assert "No 95% interval" in text and "at least 50 slots" in text
    print_summary(read_summary(made_up_run("longer", slots=50)))
    assert "95% interval of the MSE: threshold 1.00e+00 to 1.00e+00" in capsys.readouterr().out
