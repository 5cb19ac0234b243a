"""Pooled seeds, and what a sweep's figure says."""

import numpy as np
import pytest
from scipy import stats

from aircomp_sdr.controller import sweep
from aircomp_sdr.controller.studies.sweeps import pooling
from aircomp_sdr.controller.studies.sweeps.folder import read_result
from aircomp_sdr.controller.studies.sweeps.manifest import read_manifest
from aircomp_sdr.controller.studies.sweeps.plot import draw
from aircomp_sdr.controller.studies.sweeps.table import Row
from support.runs import rows


def greedy(gain, budget, noise_var):
    return 4 * budget, 4.0


def figure_of(folder):
    manifest = read_manifest(folder)
    return draw(manifest, [read_result(folder, n) for n in range(len(manifest.points))])


def test_seeds_are_pooled_into_one_curve_and_overspending_is_marked(tmp_path):
    vary = {"seed": range(5), "snr_db": [0, 10]}
    settings = {"devices": 2, "slots": 10, "air": {"gains_db": [0, -6]}, "theory": True}
    swept = sweep(vary=vary, policy=["threshold", greedy], out=tmp_path, **settings)
    errors = swept.table.query("snr_db == 10 and policy == 'threshold'")["mse"]
    pooled = swept.pooled.set_index(["snr_db", "policy"]).loc[10, "threshold"]
    _, high = stats.ttest_1samp(errors / errors.mean(), 1).confidence_interval()
    assert (pooled["seeds"], pooled["mse"]) == (5, pytest.approx(errors.mean()))
    assert pooled["mse_high"] == pytest.approx(errors.mean() * np.exp(high - 1))
    assert [row["over_budget"] for row in rows(tmp_path / "pooled.csv")] == ["false", "true"] * 2
    assert (tmp_path / "sweep.pdf").read_bytes().startswith(b"%PDF")

    figure = figure_of(tmp_path)
    (axes,) = figure.axes
    (rings,) = [line for line in axes.lines if line.get_markerfacecolor() == "none"]
    assert rings.get_ydata() == pytest.approx(swept.pooled.query("policy == 'greedy'")["mse"])
    assert figure.legends[0].get_texts()[-1].get_text() == "over budget"
    assert [" ".join(text.get_text().split()) for text in figure.texts] == [
        "In theory, 5 seeds pooled, with 95% intervals",
        "K = 2, Rayleigh channel, 10 slots, air.gains_db = [0, -6]",
    ]


def test_a_simulated_sweep_says_so_with_its_band_and_lead(tmp_path):
    settings = {"devices": 1, "slots": 1, "channel": "room", "radio": "usrp", "processes": 0}
    sweep(vary={"snr_db": [10]}, policy="threshold", frequency_hz=2.45e9, out=tmp_path, **settings)
    title, conditions = (" ".join(text.get_text().split()) for text in figure_of(tmp_path).texts)
    assert title == "Simulated through the flowgraphs"
    assert "K = 1, room channel, usrp radios, OFDM, 2450 MHz, 1 MS/s, lead 20 ms" in conditions


def test_pooled_seeds_keep_their_cost_in_air_time():
    figures = dict.fromkeys(Row.__annotations__, 1) | {"policy": "threshold"}
    seeds = [Row(**figures | {"values": {"seed": n}, "air_time_per_value_s": n}) for n in (1, 3)]
    (row,) = pooling.pooled(seeds)
    assert row.air_time_per_value_s == 2
