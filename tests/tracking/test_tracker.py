"""The tracker on made-up soundings, against the Wiener filter that knows the true spectrum."""

import dataclasses

import numpy as np
import pytest
from scipy.special import j0

from aircomp_sdr.modem.single_carrier import SingleCarrier
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.tracking.tracker import LinkTracker

DEVICES, SLOT_SAMPLES, IN_FLIGHT = 4, 5000, 5
ERROR_VAR = 1e-4
ALL = np.ones(DEVICES, bool)


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def sounding(time_samples, slot, gain, error_var):
    ones = np.ones(len(gain))
    snr, nothing = np.abs(gain) ** 2 / error_var, 0 * ones
    return Sounding(
        time_samples,
        gain[:, None],
        error_var * ones,
        snr,
        nothing,
        ones,
        nothing,
        nothing,
        0,
        0,
        slot,
    )


def follow(link, slots=500, jitter_samples=0, free=False, sizes=None):
    """`link(slot, time_s)` gives [K]. Returns the tracker, its errors and what it took them for."""
    rng = np.random.default_rng(0)
    tracker = LinkTracker(SingleCarrier(DEVICES, 256, 0, True), 1e6, ALL & free, predicts=True)
    starts = np.cumsum(SLOT_SAMPLES + rng.integers(0, jitter_samples + 1, slots + IN_FLIGHT))
    errors, claimed = [], []
    for slot, start in enumerate(starts[:slots]):
        pilots = [
            sounding(t, n, link(n, t / 1e6) + ERROR_VAR**0.5 * noise(rng, DEVICES), ERROR_VAR)
            for n, t in ((slot, start + 500), (slot + IN_FLIGHT, start + 4700))
        ]
        tracker.take(*pilots, ALL)
        if slot == 150:
            tracker.train(IN_FLIGHT * SLOT_SAMPLES, lambda: None)
        if slot > 200:
            due = starts[slot + IN_FLIGHT] + 2600.0
            links = tracker.state(np.array([due]), slot + IN_FLIGHT)
            errors.append(np.abs(links.gains[0, :, 0] - link(slot + IN_FLIGHT, due / 1e6)) ** 2)
            if sizes is not None:
                sizes.append(np.abs(links.gains[0, :, 0]))
            claimed.append(links.error_var[0])
    return tracker, np.mean(errors), np.mean(claimed)


def sinusoids(doppler_hz):
    weights = noise(np.random.default_rng(1), *doppler_hz.shape) / doppler_hz.shape[1] ** 0.5
    return lambda slot, time_s: np.sum(weights * np.exp(2j * np.pi * doppler_hz * time_s), axis=1)


def jakes(top_hz):
    return sinusoids(top_hz * np.cos(np.random.default_rng(2).uniform(0, np.pi, (DEVICES, 64))))


def wiener_error(correlation):
    times_s = (SLOT_SAMPLES * np.arange(-99, 1)[:, None] + [500, 4700]).ravel() / 1e6
    across = correlation(times_s - (IN_FLIGHT * SLOT_SAMPLES + 2600) / 1e6)
    among = correlation(times_s[:, None] - times_s) + ERROR_VAR * np.eye(times_s.size)
    return 1 - across @ np.linalg.solve(among, across)


@pytest.mark.parametrize("top_hz", [1, 3, 8])
def test_it_learns_the_speed_and_comes_near_the_filter_that_knows_it(top_hz):
    tracker, error, claimed = follow(jakes(top_hz))
    assert tracker.predicting
    assert error < 6 * wiener_error(lambda lag_s: j0(2 * np.pi * top_hz * lag_s))
    assert error < 0.1 * 2 * (1 - j0(2 * np.pi * top_hz * 0.023))  # holding the last pilot
    assert claimed == pytest.approx(error, rel=0.4)


def test_another_spectrum_and_irregular_pilots_do_as_well():
    one_sided = sinusoids(np.random.default_rng(3).uniform(0, 3, (DEVICES, 64)))
    _, error, claimed = follow(one_sided, jitter_samples=600)
    assert error < 6 * wiener_error(lambda lag_s: j0(2 * np.pi * 3 * lag_s))
    assert claimed == pytest.approx(error, rel=0.4)


def test_a_still_link_is_known_better_than_one_pilot_shows_it():
    assert follow(lambda slot, time_s: np.array([1, 1j, -0.3, 2]))[1] < ERROR_VAR / 10


def test_an_oscillators_wander_does_not_move_the_forecasts_size():
    """Its phase moves by 0.25 rad within the lead, and by many turns over the run."""
    steps = np.random.default_rng(5).normal(0, (2.4 * 1e-4) ** 0.5, (26_000, DEVICES))
    phases, sizes = steps.cumsum(axis=0), []
    _, error, claimed = follow(
        lambda slot, time_s: np.exp(1j * phases[round(time_s * 1e4)]), free=True, sizes=sizes
    )
    assert np.abs(np.array(sizes) - 1).max() < 2 * ERROR_VAR**0.5
    assert error == pytest.approx(2.4 * 0.023, rel=0.4) == pytest.approx(claimed, rel=0.4)


def test_on_a_free_clock_a_link_that_fades_deeply_is_still_predicted():
    assert follow(jakes(3), free=True)[1] < 0.1 * 2 * (1 - j0(2 * np.pi * 3 * 0.023))


def test_a_forecast_beyond_the_motion_is_no_worse_than_the_links_mean():
    """The lead is 1.2 periods of the Doppler shift, as a HackRF's is where people walk."""
    moving = jakes(52)
    assert follow(lambda slot, time_s: 1 + 0.2 * moving(slot, time_s))[1] < 1.1 * 0.2**2


def test_what_cannot_be_predicted_is_not_claimed():
    tracker, error, claimed = follow(jakes(150))
    assert not tracker.fades_by_slot
    assert 0.7 < error == pytest.approx(claimed, rel=0.3)


def test_it_finds_out_that_the_papers_channel_changes_with_the_slot():
    draws = noise(np.random.default_rng(4), 600, DEVICES)
    tracker, error, claimed = follow(lambda slot, time_s: draws[slot])
    assert tracker.fades_by_slot and not tracker.predicting
    assert error == pytest.approx(ERROR_VAR, rel=0.15) == pytest.approx(claimed, rel=0.25)


def test_one_dropped_burst_is_passed_over_and_a_jump_is_followed():
    def dropped(slot, time_s):
        return np.array([1, 1, 1, 1.0 * (not 1.5 < time_s < 1.5001 + 0.0006)])

    assert follow(dropped)[1] < ERROR_VAR
    # Only the slots that were in flight at the jump, and the one that showed it, miss.
    assert (
        follow(lambda slot, time_s: np.array([1, 1, 1, np.sign(1.5 - time_s)]))[1] < 4 * 7.5 / 1200
    )


def test_held_estimates_have_the_error_variance_that_they_claim():
    rng, errors = np.random.default_rng(4), []
    tracker = LinkTracker(SingleCarrier(20, 256, 0, False), 1e6, np.zeros(20, bool), predicts=False)
    for slot in range(1000):
        true = noise(rng, 20)
        tracker.take(
            None, sounding(0, slot, true + noise(rng, 20) / 3**0.5, 1 / 3), np.ones(20, bool)
        )
        links = tracker.state(np.zeros(1), slot)
        errors.append(np.abs(true - links.gains[0, :, 0]) ** 2)
    assert np.mean(errors[300:]) == pytest.approx(0.25, rel=0.03)
    assert links.error_var.mean() == pytest.approx(0.25, rel=0.03)
    with pytest.raises((ValueError, dataclasses.FrozenInstanceError)):
        links.gains[0] = 0
