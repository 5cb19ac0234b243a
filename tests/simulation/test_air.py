"""What the air does to samples, against the channel's own response."""

import itertools

import numpy as np
import pytest
from scipy import signal

from aircomp_sdr.simulation.air import Air, Blocks, Emission, Leak, Listening
from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.simulation.echoes import Echoes
from aircomp_sdr.simulation.interference import Interference, Interferer
from aircomp_sdr.simulation.trace import Trace

START = 10_000_123
TONES = np.array([0.09, 0.17, 0.25, 0.36, 0.41])


def channel(model, **values):
    defaults = {"devices": 2, "seed": 3, "rate_hz": 1e6, "carrier_hz": 915e6}
    return Channel(model=model, **defaults | values)


def random_trace(steps, delays_samples, step_s):
    parts = np.random.default_rng(0).normal(size=(steps, *np.shape(delays_samples), 2))
    return Trace(parts @ [1, 1j], np.array(delays_samples) * 1e-6, step_s)


def tones(start, count):
    return np.exp(2j * np.pi * np.outer(start + np.arange(count), TONES))


def ones(count):
    return np.ones(count, np.complex64)


def hear(air, start, count, blocks=Blocks(), **window):  # noqa: B008
    return air.listen(Listening(start, count, 1, **window), blocks)[0]


FAST = Echoes(delay_spread_s=300e-9, moving_share=1, speed_m_s=100)
CHANNELS = {
    "room": channel("room", link_gains_db=(0, -20), scale=3),
    "office": channel("office"),
    "walking at 8 MS/s": channel("walking", rate_hz=8e6),
    "305 Hz": channel("walking", echoes=FAST),
    "long trace": channel("trace", trace=random_trace(7, [[-20.5, 0, 61.3], [2, 3.5, 9]], 7e-4)),
    "still trace": channel("trace", trace=random_trace(1, [[-0.5], [40.25]], 1)),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_the_air_applies_the_response_whatever_the_windows(name):
    links, count = CHANNELS[name], 24_000
    weights = np.exp(2j * np.pi * np.random.default_rng(1).uniform(size=(2, TONES.size)))
    response = links.response(0, START + np.arange(count), TONES)
    wanted = np.einsum("tkf,kf,tf->t", response, weights, tones(START, count))
    for edges in [0, count], [0, 1, 700, 5001, 5003, 19_000, count]:
        air = Air(links, noise_var=0)
        for device in range(2):
            for start in range(START - 100, START + count + 100, 5000):
                samples = (tones(start, 5000) @ weights[device]).astype(np.complex64)
                air.radiate(Emission(device, start, 1, samples))
        spans = zip(edges[:-1], np.diff(edges), strict=True)
        heard = np.concatenate([hear(air, START + at, int(size)) for at, size in spans])
        assert np.linalg.norm(heard - wanted) < 1e-3 * np.linalg.norm(wanted)


def test_flat_bursts_add_and_their_gains_switch_between_blocks():
    air = Air(channel("table", table=np.array([[1j, 1], [0, 5]])), noise_var=0)
    air.radiate(Emission(1, 102, 2, ones(6)))
    air.radiate(Emission(0, 100, 1, ones(3)))
    assert hear(air, 100, 6, Blocks(0, 1, 4)).tolist() == [1j, 1j, 2 + 1j, 2, 10, 10]
    assert hear(air, 106, 3, Blocks(1, 1)).tolist() == [10, 10, 0]


def flat_gains(air, *plans):
    """Device 0's gain before and after each plan's switch."""
    air.radiate(Emission(0, 0, 1, ones(2 * len(plans))))
    return [hear(air, 2 * n, 2, Blocks(a, b, 1, *c)).tolist() for n, (a, b, *c) in enumerate(plans)]


def test_a_warm_up_sees_no_row_that_is_still_to_come():
    air = Air(channel("table", table=np.arange(1, 21).reshape(10, 2)), noise_var=0)
    heard = flat_gains(air, (-1, -2, True), (-3, 0), (2, 6), (-4, -5, True))
    assert heard == [[1, 1], [15, 1], [5, 13], [5, 5]]


def test_a_warm_up_draws_random_models_as_usual():
    plain, warm = (flat_gains(Air(channel("rayleigh"), 0), (-1, -2, on)) for on in (False, True))
    assert plain == warm
    assert plain[0][0] != plain[0][1]


@pytest.mark.parametrize(("one_in_flight", "spare"), [(False, 1), (True, 10)])
def test_a_step_reaches_spare_blocks_once_its_slot_has_begun(one_in_flight, spare):
    air = Air(channel("awgn", steps=((3, 0, 20),)), 0, one_in_flight)
    heard = flat_gains(air, (2, 3), (-1, -1), (3, 7), (-2, -2))
    assert heard == [[1, 10], [spare, spare], [10, 10], [10, 10]]


def test_on_sample_time_a_step_holds_from_the_first_window_of_its_slot():
    flat = Trace(np.ones((1, 2, 1)), np.zeros(1), 1)
    air = Air(channel("trace", trace=flat, steps=((3, 0, 20),)), 0)
    heard = flat_gains(air, (2, 6), (-1, -1), (3, 7), (-2, -2))
    np.testing.assert_allclose(heard, [[1, 1], [1, 1], [10, 10], [10, 10]], atol=1e-5)


def test_in_lockstep_a_frame_is_the_same_whether_or_not_later_ones_have_come():
    frames = [Emission(0, 100 * n - 8, n + 1, ones(116), n, Leak(0.1, 0)) for n in range(4)]

    def windows(ahead):
        air = Air(channel("office"), noise_var=0.1)
        for emission in reversed(frames[:ahead]):
            air.radiate(emission)
        for n in range(4):
            if n + ahead < 4:
                air.radiate(frames[n + ahead])
            samples, gains = air.listen(Listening(100 * n, 100, 1, n, lockstep=True), Blocks())
            assert gains[0] == n + 1
            yield samples

    np.testing.assert_array_equal(list(windows(0)), list(windows(4)))


def test_a_leak_goes_on_between_bursts_through_the_channel():
    links = channel("room")
    air = Air(links, noise_var=0)
    air.radiate(Emission(1, 0, 2, ones(10), 0, Leak(0.03, 2e-5)))
    times = START + np.arange(1000)
    wanted = 0.06 * np.exp(2j * np.pi * 2e-5 * times) * links.response(0, [0], [0])[0, 1, 0]
    np.testing.assert_allclose(hear(air, START, 1000), wanted, rtol=1e-4)


def test_an_interferer_has_its_level_in_the_band_and_none_outside():
    air = Air(channel("awgn", interferer=Interferer(level_db=30, duty_cycle=0.5)), noise_var=0.01)
    heard = air.listen(Listening(0, 768_000, 3), Blocks())[0]
    frequencies, density = signal.welch(heard / 0.3, nperseg=512, return_onesided=False)
    offsets = np.abs(frequencies - 0.25)
    assert density[offsets < 0.155] == pytest.approx(1 + 0.5 * 1000, rel=0.15)
    assert density[offsets < 0.155].mean() == pytest.approx(1 + 0.5 * 1000, rel=0.02)
    assert density[offsets > 0.175].max() < 1.15


def test_an_interferers_bursts_have_their_length_and_duty_at_any_windows():
    def samples(edges, seed=0):
        source = Interference(Interferer(level_db=0, burst_s=0.002, duty_cycle=0.2), seed, 1e6)
        heard = np.zeros(edges[-1], np.complex64)
        for low, high in reversed(list(itertools.pairwise(edges))):
            source.add(heard[low:high], low, 1)
        return heard

    whole = samples([0, 960_000])
    np.testing.assert_allclose(samples([*range(0, 960_000, 7001), 960_000]), whole, atol=1e-6)
    assert np.mean(np.abs(whole) ** 2) == pytest.approx(0.2 * 0.32, rel=0.02)
    starts, ends = np.flatnonzero(np.diff(np.r_[False, whole != 0, False])).reshape(-1, 2).T
    assert np.median(ends - starts) == pytest.approx(2000 + 64, abs=2)  # with its ramps
    gaps = starts[1:] - ends[:-1]
    assert gaps.std() == pytest.approx(gaps.mean(), rel=0.3)  # as exponential ones are
    assert np.mean((whole != 0) & (samples([0, 960_000], seed=1) != 0)) < 0.08
