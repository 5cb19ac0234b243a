import numpy as np
import pytest
from scipy import stats

from aircomp_sdr.simulation.fading import Fading
from aircomp_sdr.simulation.impairments import add_leakage, droop_response, quantise, resample
from aircomp_sdr.simulation.profiles import PROFILES


def draws(fading, blocks=200):
    return np.array([fading.gains(block) for block in range(blocks)])


def test_rayleigh_power_is_exponential():
    power = np.abs(draws(Fading("rayleigh", 20, seed=0))).ravel() ** 2
    assert stats.kstest(power, stats.expon.cdf).pvalue > 0.01


def test_rician_magnitude_follows_rice():
    factor = 10**0.6
    law = stats.rice(np.sqrt(2 * factor), scale=np.sqrt(0.5 / (factor + 1)))
    magnitude = np.abs(draws(Fading("rician", 20, seed=0, rician_k_db=6))).ravel()
    assert stats.kstest(magnitude, law.cdf).pvalue > 0.01


def test_static_is_one_draw_and_a_table_is_cycled_unscaled():
    static = draws(Fading("static", 3, seed=5), 4)
    assert (static == static[0]).all()
    table = np.array([[3, 4j], [1e-5, 2]])
    np.testing.assert_array_equal(draws(Fading("table", 2, 0, table=table), 3), table[[0, 1, 0]])


def test_converters_saturate_or_wrap():
    samples = np.array([0.5 + 1.05j])
    assert quantise(samples, 12, wraps=False)[0] == pytest.approx(0.5 + 1j, abs=3e-4)
    # What the real HackRF driver makes of 1.05.
    assert quantise(samples, 8, wraps=True)[0].imag * 127 == pytest.approx(-123)


def test_leakage_levels():
    tone = np.exp(2j * np.pi * np.arange(64) / 4)
    spectrum_db = 20 * np.log10(np.abs(np.fft.fft(add_leakage(tone, -30, -40)))[[0, 48]] / 64)
    np.testing.assert_allclose(spectrum_db, [-30, -40], atol=1e-6)


@pytest.mark.parametrize(("start", "stretch"), [(10.3, 0), (-7.5, 2e-6), (5.0, -2e-5)])
def test_resampling_gives_the_tone_at_the_new_times(start, stretch):
    tone = np.exp(2j * np.pi * 0.4 * np.arange(60_000)).astype(np.complex64)
    first, moved = resample(tone, start, stretch)
    own_times = (first + np.arange(moved.size) - start) / (1 + stretch)
    np.testing.assert_allclose(moved[99:-99], np.exp(0.8j * np.pi * own_times)[99:-99], atol=5e-3)


@pytest.mark.parametrize("start", [10, 10.3, -7.5])
def test_resampling_applies_the_droop_that_scoring_is_told(start):
    profile = PROFILES["hackrf"]
    for frequency in 0.09, 0.2, 0.33, 0.41:
        tone = np.exp(2j * np.pi * frequency * np.arange(500)).astype(np.complex64)
        first, moved = resample(tone, start, 0, profile.transmit_droop_db)
        wanted = np.exp(2j * np.pi * frequency * (first + np.arange(moved.size) - start))
        wanted *= droop_response(profile, True, frequency)
        np.testing.assert_allclose(moved[30:-30], wanted[30:-30], atol=3e-4)


def test_the_droops_are_those_of_two_cics_and_of_a_hold():
    frequencies = np.linspace(0, 0.41, 20)
    usrp, hackrf = (
        droop_response(PROFILES[name], True, frequencies)
        * droop_response(PROFILES[name], False, frequencies)
        for name in ("usrp", "hackrf")
    )
    # A B210's fourth-order CICs run at four times the sample rate.
    np.testing.assert_allclose(usrp, np.sinc(frequencies / 4) ** 8, rtol=0.007)
    np.testing.assert_allclose(hackrf, np.sinc(frequencies), rtol=0.005)
