from pathlib import Path

import numpy as np
import pytest

from aircomp_sdr.controller.inputs.trace_file import read_trace
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.controller.sounder.capture import STEP_S, Capture, on_a_grid
from aircomp_sdr.controller.sounder.figures import band_response, describe
from aircomp_sdr.controller.sounder.fitting import fit_trace, overlap_s
from aircomp_sdr.errors import InputError
from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.simulation.echoes import ECHO_MODELS, Echoes
from aircomp_sdr.simulation.seeds import complex_normal
from aircomp_sdr.simulation.trace import Trace
from aircomp_sdr.tracking.link_state import Offsets
from support import ROOT
from support.runs import decibels, run

RATE_HZ, SECONDS = 1e6, 8
POINTS = ofdm_grid.FREQUENCIES[:: ofdm_grid.COMB]
TIMES_S = np.arange(0, SECONDS + overlap_s(SECONDS), STEP_S)
# J0 is 1/2 at 1.521, and 1 m/s is 3.05 Hz at 915 MHz.
JAKES_COHERENCE_S = 1.521 / (2 * np.pi * 3.052)


def sounded(echoes, snr_db, cycles=0.0, free=False):
    """The trace of two links whose oscillators turn by `cycles`, and their true response."""
    truth = echoes.paths(2, 0, RATE_HZ, 915e6).response(TIMES_S * RATE_HZ, POINTS)
    noise_var = 10 ** (-snr_db / 10)
    response = truth * np.exp(2j * np.pi * np.reshape(cycles, (-1, 1, 1)))
    response += complex_normal(np.random.default_rng(1), truth.size, noise_var).reshape(truth.shape)
    capture = Capture(
        response, np.tile(POINTS, (2, 1)), np.full(2, noise_var), STEP_S, RATE_HZ, np.full(2, free)
    )
    return fit_trace(capture, SECONDS), truth


def figures(trace):
    return describe(band_response(trace, RATE_HZ), trace.step_s, RATE_HZ)


def test_a_trace_sounded_from_the_office_gives_the_offices_mse(command):
    rig = {"devices": 2, "radio": "usrp", "policy": "threshold", "slots": 80}
    rig |= {"air.gains_db": [0, -6], "device.2.max_amplitude": 0.5, "processes": 0}
    flags = [word for key, value in rig.items() for word in ("--set", f"{key}={value}")]
    report = command("sound", *flags, "--seconds", 2, "--json")
    office = run(Path("office"), channel="office", **rig)["policies"]["threshold"]
    replayed = report["policies"]["threshold"]
    assert abs(decibels(replayed["mse"] / office["mse"])) < 1
    assert replayed["loss_db"] == pytest.approx(office["loss_db"], abs=0.3)
    assert [link["gain_db"] for link in report["devices"]] == pytest.approx([0, -6], abs=0.6)
    assert report["room"]["moving_db"] == pytest.approx(-15, abs=2)
    assert report["room"]["coherence_time_s"] == pytest.approx(JAKES_COHERENCE_S, rel=0.3)
    trace = read_trace(Path("room.npz"))
    assert len(trace.gains) * trace.step_s == pytest.approx(2, abs=0.02)


def test_a_hackrfs_droop_and_offsets_stay_out_of_the_trace(command):
    quick = ["virtual.max_time_offset_s=0", "sync.max_time_offset_s=0.002", "rate_hz=2e6"]
    flags = [
        word
        for each in [*quick, "sync.lead_s=0.03", "virtual.latency_s=0.01"]
        for word in ("--set", each)
    ]
    flags += ["--radio", "hackrf", "--devices", 1, "--channel", "awgn", "--policy", "threshold"]
    assert "--channel room.npz" in command("sound", *flags, "--seconds", 0.5, "--slots", 2)
    response = band_response(read_trace(Path("room.npz")), 2e6)
    assert np.abs(response / response.mean() - 1).max() < 0.02  # 2.4 dB of droop would be 0.13


@pytest.mark.parametrize(("name", "moving_db"), [("office", -15), ("walking", 0)])
def test_the_motion_is_that_of_the_model(name, moving_db):
    found = figures(sounded(ECHO_MODELS[name], 30, 20 * TIMES_S)[0])
    assert found.moving_db == pytest.approx(moving_db, abs=1)
    assert found.coherence_time_s == pytest.approx(JAKES_COHERENCE_S, rel=0.15)


def test_a_trace_takes_the_place_of_a_files_echoes():
    Path("rig.toml").write_text('channel = "office"\n[air]\ndelay_spread_s = 1e-7\n')
    assert load_settings(Path("rig.toml"), {"channel": "room.npz"}).air.delay_spread_s is None


def test_noise_is_not_taken_for_motion():
    assert figures(sounded(ECHO_MODELS["room"], 0)[0]).moving_db is None


def test_free_oscillators_are_not_taken_for_motion():
    steps = np.random.default_rng(2).normal(size=(2, TIMES_S.size)) * STEP_S**0.5
    cycles = 0.13 * steps[0].cumsum() + 3 * STEP_S * steps[1].cumsum().cumsum()
    assert (figures(sounded(ECHO_MODELS["room"], 30, cycles, True)[0]).moving_db or -99) < -40
    office = figures(sounded(ECHO_MODELS["office"], 30, cycles, True)[0])
    assert office.moving_db == pytest.approx(-15, abs=1.5)


@pytest.mark.parametrize("spread_s", [50e-9, 1e-6])
def test_the_trace_follows_the_room_and_has_no_seam(spread_s):
    trace, truth = sounded(Echoes(delay_spread_s=spread_s, moving_share=1), 30)
    steering = np.exp(-2j * np.pi * np.outer(trace.delays_s[0] * RATE_HZ, POINTS))
    found, after = trace.gains @ steering, slice(round(overlap_s(SECONDS) / STEP_S), 1000)
    assert np.abs(np.abs(found[after]) - np.abs(truth[after])).std() < 0.02
    bend = np.abs(np.roll(found, 1, axis=0) - 2 * found + np.roll(found, -1, axis=0))
    assert bend.max() < 1.5 * np.abs(np.diff(truth, 2, axis=0)).max()


def test_the_delay_spread_of_two_fading_paths_is_half_their_distance():
    gains = np.exp(2j * np.pi * np.outer(np.arange(16), [1, 2]) / 16)[:, None]
    assert figures(Trace(gains, [1e-6, 1.4e-6], 0.01)).delay_spread_s == pytest.approx(2e-7, 0.01)


def test_little_noise_is_taken_for_motion_when_a_busy_host_sends_its_pilots_unevenly():
    rng, one, noise_var = np.random.default_rng(4), np.ones(1), 1e-3
    gaps_s = rng.choice([STEP_S, 0.05, 0.09], 120, p=[0.7, 0.2, 0.1])
    pilots = []
    for time_samples in np.cumsum(gaps_s) * RATE_HZ:
        gain = 1 + complex_normal(rng, POINTS.size, noise_var)[None]
        sounding = Sounding(
            time_samples, gain, noise_var * one, 99 * one, 0 * one, *[one] * 3, 0, 0
        )
        pilots.append((sounding, Offsets(0 * one, 0 * one)))
    capture = on_a_grid(pilots, RATE_HZ, np.zeros(1, bool), print)
    assert (figures(fit_trace(capture, 2)).moving_db or -99) < -40


def test_a_broken_sounding_keeps_its_longest_stretch():
    def pilot(step):
        one = np.ones(1)
        offsets = Offsets(one * 500 * (step >= 20), 0 * one)
        gain, time_samples = np.ones((1, POINTS.size), complex), step * STEP_S * RATE_HZ
        return Sounding(
            time_samples, gain, one, 99 * one, offsets.delay_samples, *[one] * 3, 0, 0
        ), offsets

    warnings = []
    pilots = [pilot(step) for step in range(70) if step != 40]
    capture = on_a_grid(pilots, RATE_HZ, np.zeros(1, bool), warnings.append)
    assert capture.response == pytest.approx(np.ones((50, 1, POINTS.size)))
    assert "longest stretch, 0.4 s" in warnings[0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([ROOT / "examples/rigs/usrp.toml"], "needs --transmit"),
        (["--channel", "rayleigh"], "changes with the slots"),
        (["--seconds", 0], "allowed are 0.5 to"),
        (["--seconds", "nan"], "allowed are 0.5 to"),
        (["--devices", 512, "--seconds", 60], "with 512 devices"),
        (["--out", "."], "never overwritten"),
        (["--out", "no/room.npz"], "cannot create"),
        (["--policy", "treshold"], "unknown policy"),
    ],
)
def test_bad_input_is_refused_before_a_node_starts(command, monkeypatch, flags, cause):
    monkeypatch.setenv("AIRCOMP_GNURADIO_PYTHON", "/bin/false")
    with pytest.raises(InputError, match=cause):
        command("sound", *flags)
