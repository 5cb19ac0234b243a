"""A trace that is given as a frequency response."""

import re

import numpy as np
import pytest

from aircomp_sdr import InputError
from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.settings.loading import load_settings
from support.runs import decibels, run

RNG = np.random.default_rng(0)
GAINS = (RNG.normal(size=(3, 4, 4)) + 1j * RNG.normal(size=(3, 4, 4))) * [0.6, 0.3, 0.2, 0.1]
HALL_S = RNG.uniform(0, 400e-9, (4, 4))
WIFI_HZ = 312.5e3 * np.fft.fftfreq(64, 1 / 64)
ANALYSER_HZ = np.linspace(-15e6, 15e6, 1601)


def response_of(delays_s, offsets_hz, gains=GAINS):
    return np.einsum("tkl,klf->tkf", gains, np.exp(-2j * np.pi * delays_s[..., None] * offsets_hz))


def read(response, frequencies_hz, **settings):
    trace = {"response": response, "frequencies_hz": frequencies_hz, "step_s": 0.01}
    return resolve(load_settings(None, {"channel": trace, **settings}))


def errors_db(experiment, delays_s):
    """What the run says of the fit, and its true error between the file's frequencies."""
    rate_hz, trace = experiment.plan.rate_hz, experiment.world.channel.trace
    band_hz = rate_hz * np.linspace(0.1, 0.4, 97)
    true, fitted = response_of(delays_s, band_hz), response_of(trace.delays_s, band_hz, trace.gains)
    shares = np.mean(abs(fitted - true) ** 2, axis=(0, 2)) / np.mean(abs(true) ** 2, axis=(0, 2))
    return float(re.search(r"error of (\S+) dB", experiment.notes[0])[1]), decibels(shares.max())


@pytest.mark.parametrize("rate_hz", [1e6, 10e6])
@pytest.mark.parametrize(
    ("delays_s", "offsets_hz", "carrier_hz"),
    [
        (HALL_S, WIFI_HZ, 0),
        (HALL_S, ANALYSER_HZ, 915e6),
        (np.add(HALL_S, [0, 0, 0, 4e-6]), ANALYSER_HZ, 915e6),
        (HALL_S + 9e-6, np.sort(RNG.uniform(-1e6, 5e6, 900)), 0),
    ],
    ids=["wifi", "analyser", "late echo", "long cable, uneven steps"],
)
def test_the_paths_meet_the_response_between_its_points(delays_s, offsets_hz, carrier_hz, rate_hz):
    response = response_of(delays_s, offsets_hz)
    if offsets_hz is WIFI_HZ:
        response[..., 0], response[..., 29:36] = np.nan, 0
    experiment = read(response, carrier_hz + offsets_hz, rate_hz=rate_hz)
    assert max(errors_db(experiment, delays_s)) < -45
    assert not experiment.warnings


def test_noise_is_reported_and_not_turned_into_echoes():
    clean = response_of(HALL_S, ANALYSER_HZ)
    noise = np.random.default_rng(1).normal(size=(*clean.shape, 2)) @ [1, 1j] / 2**0.5
    experiment = read(clean * (1 + 0.03 * noise), ANALYSER_HZ, rate_hz=10e6)
    said_db, true_db = errors_db(experiment, HALL_S)
    assert said_db == pytest.approx(-30, abs=1.5)
    assert true_db < -37
    assert np.abs(experiment.world.channel.trace.delays_s).max() < 2e-6


def test_frequencies_too_far_apart_for_the_echoes_get_a_warning():
    offsets_hz = np.sort(np.random.default_rng(2).uniform(-10e6, 10e6, 20))
    assert "poorly" in read(response_of(20 * HALL_S, offsets_hz), offsets_hz).warnings[0]


@pytest.mark.parametrize(
    ("response", "frequencies_hz", "cause"),
    [
        (np.ones((1, 2, 5)), np.arange(5) * 1e6 + 2.4e9, r"2400 to 2404 MHz.* tuned 915 MHz"),
        (np.ones((1, 2, 5)), np.arange(900, 930, 6), "Check that they are in Hz"),
        (np.ones((1, 5, 2)), np.arange(5), r"\[1, 5, 2\] and frequencies_hz \[5\]"),
        (np.ones((1, 2, 5)), [0, 1, 1, 2, 3], "all different"),
        (np.zeros((1, 2, 5)), np.arange(5), "values at 0 frequencies"),
        ([[[1, 1, 1, 1], [1, np.nan, 1, 1]]], np.arange(4), r"response\[0, 1, 1\] is not finite"),
    ],
)
def test_refusals(response, frequencies_hz, cause):
    with pytest.raises(InputError, match=cause):
        read(response, frequencies_hz)


def test_paths_and_their_own_response_give_the_same_error(tmp_path):
    still = GAINS[:1]
    forms = {
        "paths": {"gains": still, "delays_s": HALL_S},
        "response": {"response": response_of(HALL_S, WIFI_HZ, still), "frequencies_hz": WIFI_HZ},
    }
    paths, response = (
        run(tmp_path / name, channel=form, rate_hz=10e6, snr_db=30, slots=3)["policies"]
        for name, form in forms.items()
    )
    assert abs(decibels(response["threshold"]["mse"] / paths["threshold"]["mse"])) < 0.2
