"""A rehearsal has the clocks, the levels and the lead of the rig that its file describes."""

import json
import re
import shlex

import numpy as np
import pytest
import tomli_w

from aircomp_sdr.controller.doctor import host_lead
from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.controller.studies.sweeps.theory import Calculation
from support.commands import in_process
from support.runs import decibels, rehearse

OWN = {"clock_source": "internal", "time_source": "internal"}
RIG = {"hardware": True, "radio": "usrp", "frequency_hz": 2.45e9, "channel": "awgn"}
RIG |= {"snr_db": 20, "slots": 12, "symbols": 1024, "policy": "threshold", "processes": 0}


@pytest.fixture
def write(tmp_path):
    def write(boards="AAB", gains_db=(40, 40), every_table=(), **settings):
        *devices, centre = ({"args": f"serial={board}", **dict(every_table)} for board in boards)
        for channel, (table, gain_db) in enumerate(zip(devices, gains_db, strict=True)):
            table |= {"channel": channel, "gain_db": gain_db}
        path = tmp_path / f"rig-{len(list(tmp_path.iterdir()))}.toml"
        path.write_text(tomli_w.dumps(RIG | settings | {"device": devices, "fc": centre}))
        return path

    return write


def summary_of(rig):
    return rehearse(rig.with_suffix(""), rig, {})


def scores(summary):
    return summary["policies"]["threshold"]


def test_one_board_has_one_clock_and_its_lead_is_said_to_be_assumed(write):
    summary = summary_of(write("AAA", radio="free-running"))
    assert abs(scores(summary)["loss_db"]) < 0.3
    assert any("lead of 20 ms is assumed" in note for note in summary["notes"])


def test_boards_with_no_cable_are_free_however_the_file_spells_it(write):
    # With one value a symbol, most of the wander would not show.
    plain = {"boards": "ABB", "values_per_symbol": 2}
    spellings = write(radio="free-running", **plain), write(every_table=OWN, **plain)
    named, spelt_out = (summary_of(rig) for rig in spellings)
    assert scores(named)["loss_db"] > 2
    assert abs(decibels(scores(spelt_out)["mse"] / scores(named)["mse"])) < 0.5


def test_gain_limits_and_path_gains_count_in_full(write):
    """Full scale is 11 dB above the signal. The SNR that is asked for is out of reach."""
    rig = write(gains_db=(43, 46), air={"gains_db": [-20, -29]}, snr_db=40, slots=1)
    expected_db = 55 - 11 + np.array([3 - 20, 6 - 29])
    assert summary_of(rig)["snr_db_measured"] == pytest.approx(expected_db, abs=0.6)


def test_theory_has_the_levels_of_the_rehearsal(write):
    """The limits even out the links, and two at 20 dB have an MSE of 1 / (2 · 201)."""
    rig = write(gains_db=(40, 49), air={"gains_db": [-3, -12]})
    summary = Calculation(load_settings(rig, {"hardware": False})).execute()
    assert scores(summary)["mse"] == pytest.approx(1 / 402)


def test_a_simulation_says_that_it_does_not_heed_a_clock_source():
    experiment = resolve(load_settings(None, {"radio": "usrp", "fc": OWN}))
    assert "only in a rehearsal" in experiment.warnings[0]


@pytest.mark.parametrize("hardware", [True, False])
def test_the_command_that_the_sounder_prints_gives_the_mse_that_it_predicted(
    write, tmp_path, hardware
):
    unequal = {"gains_db": (40, 46), "air": {"gains_db": [-3, -18]}, "snr_db": 10}
    rig = write(channel="room", hardware=hardware, **unequal)
    flags = "--seconds", 0.5, "--slots", 6, "--seed", 3, *["--simulate"] * hardware
    text = in_process("sound", rig, *flags, cwd=tmp_path)
    predicted = float(re.search(r"threshold\W+(\S+)", text)[1])
    command = shlex.split(text.partition("there: aircomp")[2])
    summary = json.loads(in_process(*command, "--json", cwd=tmp_path, plots=False))
    assert scores(summary)["mse"] == pytest.approx(predicted, rel=0.02)
    # The links as they were sounded: a rig's gain limits make up for 6 of their 15 dB.
    first_db, second_db = summary["snr_db_measured"]
    assert first_db - second_db == pytest.approx(9 if hardware else 15, abs=0.7)
    if hardware:
        mean_gain_db = decibels(np.mean(10 ** (np.array([-3, -18]) / 10)))
        link_snr_db = float(re.search(r"link_snr_db=(\S+)", text)[1])
        assert link_snr_db == pytest.approx(55 + mean_gain_db, abs=1)


def test_the_doctor_measures_the_hosts_lead_with_no_radio_and_no_file_of_the_users(
    write, monkeypatch
):
    monkeypatch.setattr(host_lead, "_SLOTS", 20)
    # How many are lost is up to this machine's load.
    monkeypatch.setattr(host_lead, "_MOST_LOST_SHARE", 1)
    # As if the host were slow. Only a lead that follows the host has this margin.
    monkeypatch.setattr("aircomp_sdr.controller.loop.lead._LEAST_MARGIN_S", 0.05)
    rig = write(data="absent.csv", channel="absent.npz", policy="absent.py", keys="absent")
    lead = host_lead.measure_lead(load_settings(rig, {"fc.endpoint": "tcp://far.invalid:1"}))
    assert lead.rehearsal_lead_s >= lead.lead_s > 0.055, lead


def test_the_doctor_prints_the_command_that_rehearses_that_lead(write, monkeypatch):
    monkeypatch.setattr(host_lead, "measure_lead", lambda _: host_lead.HostLead(0.069, 0.08))
    rig = write(frequency_hz=915e6)
    text = in_process("doctor", rig, "--simulate", "--slots", 2, "--snr-db", 10)
    assert "lead of 69 ms" in text and "at an assumed 20 ms" in text
    assert text.endswith(f"run {rig} --simulate --snr-db 10.0 --set sync.lead_s=0.08\n")
