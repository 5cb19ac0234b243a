import numpy as np
import pytest
from scipy import fft

from aircomp_sdr.modem import dsp, pulse, waveform
from aircomp_sdr.modem.pilots import PilotBook


def test_values_of_unit_variance_make_symbols_of_unit_power():
    values = np.random.default_rng(0).standard_normal(100_000)
    symbols = waveform.modulate(values)
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1, abs=0.02)
    assert symbols[0] == pytest.approx((values[0] + 1j * values[1]) / np.sqrt(2))
    np.testing.assert_allclose(waveform.demodulate(symbols), values, atol=1e-6)


def test_pulse_has_the_root_raised_cosine_spectrum():
    cycles_per_symbol = np.abs(fft.fftfreq(4096, 1 / 4))
    edge = np.clip((cycles_per_symbol - 0.375) / 0.25, 0, 1)
    spectrum = np.abs(fft.fft(pulse.pulse_taps(), 4096)) ** 2 / 4
    np.testing.assert_allclose(spectrum, (1 + np.cos(np.pi * edge)) / 2, atol=0.03)


def test_pulse_leaves_no_intersymbol_interference():
    response = np.convolve(pulse.pulse_taps(), pulse.pulse_taps())[::4]
    assert response[16] == pytest.approx(1, abs=1e-5)
    assert np.sum(np.delete(response, 16) ** 2) < 1e-8


def test_matched_filter_rejects_dc_and_the_iq_image():
    response = np.abs(fft.fft(pulse.matched_taps(), 1024)) / 2
    assert response[256] == pytest.approx(1, abs=0.02)
    assert response[0] < 10 ** (-50 / 20)
    assert response[600:930].max() < 10 ** (-40 / 20)


@pytest.mark.parametrize(("half_width", "band"), [(4, 0.16), (16, 0.41)])
@pytest.mark.parametrize("fraction", [-0.5, 0.1, 0.37])
def test_delay_taps_delay_every_tone_in_band(half_width, band, fraction):
    tones = np.linspace(-band, band, 41)[:, None]
    lags = np.arange(-half_width, half_width + 1)
    response = np.exp(-2j * np.pi * tones * lags) @ dsp.delay_taps(fraction, half_width)
    np.testing.assert_allclose(response, np.exp(-2j * np.pi * tones[:, 0] * fraction), atol=5e-4)


@pytest.mark.parametrize(("devices", "length"), [(1, 1), (4, 4), (3, 7), (20, 1024), (200, 4096)])
def test_pilots_sent_at_once_give_each_gain_exactly(devices, length):
    book = PilotBook(devices, length)
    gains = np.random.default_rng(1).standard_normal((devices, 2)) @ [1, 1j]
    received = sum(gain * book.pilot(device) for device, gain in enumerate(gains))
    np.testing.assert_allclose(book.responses(received, 0)[0][:, 0], gains, atol=1e-5)
