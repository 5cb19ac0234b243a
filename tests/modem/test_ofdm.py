"""The grid and its pilots, with NumPy in the flowgraphs' place."""

import numpy as np
import pytest

from aircomp_sdr.modem import ofdm_grid as grid
from aircomp_sdr.modem.ofdm import Ofdm


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def responses(rng, devices, delays_samples):
    paths = np.exp(-2j * np.pi * np.outer(delays_samples, grid.OFFSETS) / grid.FFT_SIZE)
    return noise(rng, devices, len(delays_samples)) @ paths / np.sqrt(len(delays_samples))


def sounded(response, noise_var=1e-12, rng=None):
    rows = grid.least_pilot_rows(len(response))
    waveform = Ofdm(len(response), rows * grid.CARRIERS, 0, True)
    received = sum(h * grid.pilot_rows(device, rows) for device, h in enumerate(response))
    if rng is not None:
        received = received + np.sqrt(noise_var) * noise(rng, rows, grid.BINS)
    span = waveform.layout().next_pilot._replace(at=0)
    return waveform, waveform.read_pilot(span, received.ravel(), noise_var)


@pytest.mark.parametrize("devices", [1, 4, 5, 20, 200])
def test_pilots_sent_at_once_give_each_link_on_every_carrier(devices):
    response = responses(np.random.default_rng(0), devices, [-11.5, -3, 0.4, 7, 15.9])
    waveform, sounding = sounded(response)
    found = np.einsum("kcp,kp->kc", waveform.interpolation, sounding.gain)
    assert np.mean(np.abs(found - response[:, grid.DATA_BINS]) ** 2) < 1e-6


def test_a_pilot_gives_the_delay_the_spread_and_the_noise():
    rng = np.random.default_rng(1)
    turns = np.exp(-2j * np.pi * np.outer([2.5, -9, 1], grid.OFFSETS) / grid.FFT_SIZE)
    response = np.array([turns[0], turns[1], 0 * turns[0]])
    soundings = [sounded(response, 0.01, rng)[1] for _ in range(300)]
    delays = np.array([sounding.delay_samples[:2] for sounding in soundings])
    assert delays.mean(axis=0) == pytest.approx([2.5, -9], abs=0.01)
    assert delays.var(axis=0) == pytest.approx(soundings[0].delay_var[:2], rel=0.3)
    assert np.mean([s.residual_var for s in soundings]) == pytest.approx(0.01, rel=0.02)
    assert np.mean([s.spread_var[0] for s in soundings]) == pytest.approx(0, abs=0.05)
    assert max(sounding.snr[2] for sounding in soundings) < 16 < soundings[0].snr[0] / 500


def test_the_scrambler_keeps_equal_values_from_adding_up_to_a_peak():
    spectra = np.zeros((500, grid.FFT_SIZE), np.complex64)
    grid.to_spectra(np.ones((500, grid.BINS)), 900, spectra)
    power = np.abs(np.fft.ifft(spectra, norm="forward")) ** 2
    assert power.mean() == pytest.approx(grid.BINS / grid.FFT_SIZE)
    assert power.max() < 16 * power.mean()
