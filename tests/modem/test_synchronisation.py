import numpy as np
import pytest
from scipy import fft

from aircomp_sdr.modem.acquisition import find_preamble
from aircomp_sdr.modem.pilots import preamble
from aircomp_sdr.modem.pulse import pulse_taps
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.tracking.clocks import DelayTracker, FrequencyTracker


def noise(rng, shape, variance=1.0):
    return rng.standard_normal((*np.atleast_1d(shape), 2)) @ [1, 1j] * np.sqrt(variance / 2)


def heard(device, delay_samples, cycles_per_sample, length=80_000):
    """A preamble after the matched filter, delayed by a phase ramp on its spectrum."""
    train = np.zeros(length, complex)
    train[: 4 * preamble(device).size : 4] = preamble(device)
    pulse = fft.fft(pulse_taps(), length)
    ramp = np.exp(-2j * np.pi * fft.fftfreq(length) * delay_samples)
    sent = fft.ifft(fft.fft(train) * pulse * ramp)
    turned = sent * np.exp(2j * np.pi * cycles_per_sample * np.arange(length))
    return fft.ifft(fft.fft(turned) * pulse.conj())[::4]


@pytest.mark.parametrize(("delay", "offset_hz"), [(1234.0, 0), (40_001.7, 1830), (77.25, -611)])
def test_preamble_is_found_below_the_noise(delay, offset_hz):
    window = 0.5 * heard(3, delay, offset_hz / 1e6) + noise(np.random.default_rng(0), 20_000)
    found = find_preamble(window.astype(np.complex64), preamble(3), 2000 / 1e6)
    assert found.offset_samples == pytest.approx(delay, abs=0.2)
    assert found.cycles_per_sample * 1e6 == pytest.approx(offset_hz, abs=3)


def test_a_loud_neighbour_is_not_taken_for_the_device():
    window = 1000 * heard(0, 5000, 0) + noise(np.random.default_rng(1), 20_000)
    assert find_preamble(window.astype(np.complex64), preamble(1), 1e-3) is None


def sounding(time, gain=1.0, delay=0.0, error_var=1e-4):
    numbers = np.array([[error_var], [1 / error_var], [delay], [0.02**2], [0], [0]])
    return Sounding(time, np.array([[gain]], complex), *numbers, 0.0, 0)


def test_delay_tracker_learns_a_drifting_clock_and_refuses_a_jump():
    tracker, rng = DelayTracker(np.ones(1, bool)), np.random.default_rng(2)
    tracker.restart(0, 0, 100.0)
    for time in range(20_000, 4_000_000, 20_000):
        assert tracker.update(sounding(time, delay=100 + 2e-6 * time + rng.normal(0, 0.02))).all()
    assert tracker.at(5_000_000)[0] == pytest.approx(110, abs=0.05)
    assert not tracker.update(sounding(4_000_000, delay=108 + 3)).any()


def test_frequency_tracker_converges_whatever_the_fading_phase():
    tracker, rng = FrequencyTracker(np.array([10.0]), 1e6), np.random.default_rng(3)
    tracker.observe(0, 505e-6, 1e4, 16_384)
    for start in range(0, 2_000_000, 20_000):
        fade = np.exp(2j * np.pi * rng.uniform())
        pair = [
            sounding(t, fade * np.exp(2j * np.pi * 500e-6 * t)) for t in (start, start + 15_000)
        ]
        tracker.update(*pair, np.array([True]))
    assert tracker.cycles_per_sample[0] * 1e6 == pytest.approx(500, abs=0.01)
