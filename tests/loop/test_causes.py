"""One cause at a time: the run and the doctor name it and no other, and their remedy helps."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from aircomp_sdr.controller.doctor.examination import Examination
from aircomp_sdr.controller.experiment import Observer
from aircomp_sdr.controller.settings.loading import load_settings
from support.runs import run

PLAIN = {"devices": 4, "snr_db": 20, "policy": "threshold", "channel": "awgn", "processes": 0}
OFDM = {"waveform": "ofdm", "symbols": 1024}
# A prefix takes up a few samples of delay, and a single pulse does not.
LATE = {"waveform": "single-carrier", "device": [{"virtual": {"delay_samples": 2.5}}] * 4}
DETUNED = [{"virtual": {"frequency_offset_hz": hz}} for hz in (9, -7, 4, -12)]
SLOTS = 24


class Case(NamedTuple):
    settings: dict
    remedy: dict
    says: str  # of the remedy
    doctor_finds: tuple = ()  # beside the cause itself: its own names for it


CASES = {
    "noise": Case({"snr_db": 5}, {"snr_db": 10}, "higher snr_db"),
    "weak-link": Case(
        {"air.gains_db": [0, 0, 0, -26]},
        {"power_budget": [1, 1, 1, 30], "snr_db": 20 + 10 * np.log10(33 / 4)},
        "device 4 is 26 dB down. Strengthen such a link, raise its power_budget",
        ("weak-pilots",),
    ),
    "motion": Case(
        OFDM | {"channel": "office", "sync.lead_s": 0.15, "symbols": 4096},
        {"passes": 2},
        "with passes=2",
    ),
    "wander": Case(
        {"radio": "free-running", "channel": "static", "values_per_symbol": 2, "symbols": 1024},
        {"values_per_symbol": 1},
        "with values_per_symbol=1",
    ),
    "frequency": Case(
        OFDM
        | {"device": DETUNED, "sync.lead_s": 0.02, "sync.frequency": False, "sync.predict": False},
        {"sync.frequency": True},
        "sync.frequency = false",
        ("no-shared-reference",),
    ),
    "timing": Case(
        LATE | {"radio": "usrp", "sync.timing": False}, {"sync.timing": True}, "sync.timing = false"
    ),
    "late-echo": Case(
        OFDM | {"channel": "echo.npz", "rate_hz": 10e6, "snr_db": 30},
        {"rate_hz": 2e6},
        "Lower rate_hz",
    ),
    "short-pilots": Case({"pilot_symbols": 4, "slots": 60}, {"pilot_symbols": 64}, "pilot_symbols"),
    "compression": Case(
        OFDM | {"radio": "usrp", "snr_db": 30, "virtual.intermodulation_dbc": -20},
        {"device": [{"max_amplitude": 0.4}] * 4},
        "max_amplitude",
    ),
    "rounding": Case(
        OFDM | {"radio": "usrp", "device": [{"virtual": {"converter_bits": 5}}] * 4},
        {"passes": 2},
        "Raise passes",
    ),
    "interference": Case(
        OFDM | {"interferer.level_db": 15, "sync.drop_interference": False},
        {"sync.drop_interference": True},
        "sync.drop_interference = true",
    ),
}


@pytest.fixture(autouse=True)
def echo(tmp_path, monkeypatch):
    """Half as strong as the direct path, and 4 µs after it."""
    monkeypatch.chdir(tmp_path)
    turns = np.exp(2j * np.pi * np.arange(4) / 5)
    gains = np.stack([np.ones(4), 0.5 * turns], axis=1) / 1.25**0.5
    np.savez("echo.npz", gains=gains[None], delays_s=[0, 4e-6], step_s=0)


@pytest.mark.parametrize("cause", CASES)
def test_a_run_names_the_cause_and_a_remedy_that_helps(cause):
    settings, remedy, says, _ = CASES[cause]
    settings = PLAIN | {"slots": SLOTS} | settings
    summary = run(Path("before"), **settings)
    before = summary["policies"]["threshold"]
    assert summary["limited_by"] == [cause], summary["limit"]
    assert says in summary["limit"]
    assert abs(10 * np.log10(before["mse_predicted"] / before["mse"])) < 2
    after = run(Path("after"), **settings | remedy)["policies"]["threshold"]
    assert after["mse"] < 0.7 * before["mse"]


def test_motion_is_named_in_a_trial_that_is_shorter_than_the_lead():
    rig = {"radio": "usrp", "channel": "office", "sync.lead_s": 0.4, "symbols": 1024}
    report = Examination(load_settings(None, PLAIN | rig), 12, False).execute(Observer())
    assert report.limited_by == ["motion"] == [finding.cause for finding in report.findings]


def test_deep_fades_over_a_few_leads_are_not_put_down_to_a_shared_clock():
    rig = {"radio": "usrp", "channel": "walking", "sync.lead_s": 0.2, "slots": 100}
    assert run(Path("run"), **PLAIN | rig)["signs"]["causes"]["ageing"]["wander"] < 0.05


@pytest.mark.parametrize("cause", CASES)
def test_the_doctor_names_the_cause(cause):
    case = CASES[cause]
    settings = load_settings(None, PLAIN | {"slots": SLOTS} | case.settings)
    report = Examination(settings, settings.slots, False).execute(Observer())
    assert report.limited_by == [cause], report.limit
    assert case.says in report.limit
    assert {finding.cause for finding in report.findings} <= {cause, *case.doctor_finds}
