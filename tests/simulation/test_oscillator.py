from dataclasses import replace

import numpy as np
import pytest

from aircomp_sdr.simulation.oscillator import Oscillator
from aircomp_sdr.simulation.profiles import PROFILES, Profile
from aircomp_sdr.simulation.wander import KNOT_SAMPLES, Wander

N200 = Profile(allan_deviation=8.47e-22**0.5, frequency_walk=5.51e-18)


def oscillator(profile, seed=0, rate_hz=1e6, reference=True):
    return Oscillator(profile, np.random.default_rng(seed), rate_hz, 915e6, 0, reference)


def phases_deg(profile, step_s, count):
    """The phase at every knot. The walk's frequency is too low to turn it half a cycle a knot."""
    source = oscillator(profile, rate_hz=KNOT_SAMPLES / step_s)
    turned = source.turn(np.ones(count * KNOT_SAMPLES, np.complex64), 0)[::KNOT_SAMPLES]
    return np.degrees(np.unwrap(np.angle(turned).astype(float)))


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize(("radio", "rms_deg"), [("usrp", 1.0), ("hackrf", 2.0)])
def test_phase_wanders_by_the_profile_over_one_second(radio, rms_deg, continuous):
    source = oscillator(replace(PROFILES[radio], continuous_wander=continuous))
    turns = np.array([source.turn(np.ones(1, np.complex64), s * 10**6)[0] for s in range(1000)])
    assert np.angle(turns[1:] / turns[:-1], deg=True).std() == pytest.approx(rms_deg, rel=0.06)


@pytest.mark.parametrize("lag", [1, 30, 500, 4000])
@pytest.mark.parametrize(("white", "walk"), [(1e-3, 0), (0, 1e-9)])
def test_wander_has_the_two_state_variance_within_and_across_spans(white, walk, lag):
    """A second difference has variance 2·(q1·T + q2·T³/3)."""
    cycles = Wander(np.random.default_rng(0), white, walk).cycles(0, max(400 * lag, 5000))
    second = cycles[2 * lag :] - 2 * cycles[lag:-lag] + cycles[: -2 * lag]
    span = lag * KNOT_SAMPLES
    assert np.mean(second**2) == pytest.approx(2 * (white * span + walk * span**3 / 3), rel=0.15)


def best_prediction_error_deg(profile, ahead_s):
    """The rms error of the best linear prediction from the phase's past steps."""
    steps = np.diff(phases_deg(profile, 0.002, 20_000))
    past, ahead = 40, round(ahead_s / 0.002)
    rows = np.lib.stride_tricks.sliding_window_view(steps, past + ahead)[::3]
    known, wanted = rows[:, :past], rows[:, past:].sum(axis=1)
    return np.std(wanted - known @ np.linalg.lstsq(known, wanted, rcond=None)[0])


@pytest.mark.parametrize(("profile", "q1"), [(N200, 8.47e-22), (PROFILES["free-running"], 1e-20)])
@pytest.mark.parametrize("ahead_s", [0.004, 0.02, 0.1])
def test_prediction_errors_are_the_kalman_filters(profile, q1, ahead_s):
    """The frequency itself is known only to a variance of √(q1·q2)."""
    q2 = 5.51e-18
    variance = q1 * ahead_s + (q1 * q2) ** 0.5 * ahead_s**2 + q2 * ahead_s**3 / 3
    wanted_deg = 360 * 915e6 * variance**0.5
    assert best_prediction_error_deg(profile, ahead_s) == pytest.approx(wanted_deg, rel=0.08)


@pytest.mark.parametrize(("ahead_s", "rms_deg"), [(0.005, 1.0), (0.02, 2.9), (0.1, 17), (0.4, 117)])
def test_an_n200s_phase_strays_from_a_fitted_line_as_its_model_says(ahead_s, rms_deg):
    phases, ahead, errors = phases_deg(N200, 0.001, 30_000), round(ahead_s / 0.001), []
    for past in 10, 20, 40:
        rows = np.lib.stride_tricks.sliding_window_view(phases, past + ahead)[::10]
        slopes, ends = np.polyfit(np.arange(1 - past, 1), rows[:, :past].T, 1)
        errors.append(np.std(rows[:, -1] - ends - slopes * ahead))
    assert min(errors) == pytest.approx(rms_deg, rel=0.12)


def test_wander_does_not_depend_on_which_windows_are_looked_at():
    def turns(*windows):
        source = oscillator(PROFILES["free-running"], reference=False)
        return [source.turn(np.ones(size, np.complex64), start) for start, size in windows]

    start = 50_000_001
    (whole,) = turns((start, 300_000))
    _, last, first, middle = turns(
        (10**9, 5), (start + 7000, 293_000), (start, 1), (start + 1, 6999)
    )
    np.testing.assert_allclose(np.r_[first, middle, last], whole, atol=1e-5)


def test_a_free_clock_moves_the_carrier_and_the_samples_together():
    source = oscillator(PROFILES["free-running"], seed=3, reference=False)
    turned = source.turn(np.ones(10_000, np.complex64), 0)
    offset_hz = np.angle(np.vdot(turned[:-1], turned[1:])) / (2 * np.pi) * 1e6
    clock_offset = 1e9 / (source.air_time(1e9) - source.air_time(0)) - 1
    assert 1e-7 < abs(clock_offset) < 2e-6
    assert offset_hz == pytest.approx(915e6 * clock_offset, abs=3)
