"""The channel models against their closed forms."""

import numpy as np
import pytest
from scipy import interpolate, special

from aircomp_sdr.errors import InputError, ProtocolError
from aircomp_sdr.simulation.channel import Channel
from aircomp_sdr.simulation.echoes import ECHO_PROFILES, Echoes
from aircomp_sdr.simulation.fading import Fading
from aircomp_sdr.simulation.interference import Interferer
from aircomp_sdr.simulation.tap_tables import TAP_TABLES
from aircomp_sdr.simulation.trace import Trace
from aircomp_sdr.wire.protocol import Message, decode, encode

ORIGIN = 10_000_000
BAND = 0.11 + 0.28 * (np.arange(200) + 0.5) / 200
DOPPLER_HZ = 915e6 / 299_792_458


def channel(model, **values):
    defaults = {"devices": 3, "seed": 0, "rate_hz": 1e6, "carrier_hz": 915e6}
    return Channel(model=model, **defaults | values)


def random_trace(steps=9):
    rng = np.random.default_rng(0)
    return Trace(
        rng.normal(size=(steps, 3, 4, 2)) @ [1, 1j], rng.uniform(-9e-6, 3e-5, (3, 4)), 0.01
    )


@pytest.mark.parametrize(
    ("profile", "spread"),
    [("tdl-a", 1), ("tdl-c", 1), ("tdl-d", 1), ("tgn-b", 15.6), ("tgn-d", 50.2)],
)
def test_the_tables_have_their_standards_spreads(profile, spread):
    delays, powers_db, _ = TAP_TABLES[profile]
    variance = np.cov(delays, aweights=10 ** (np.array(powers_db) / 10), bias=True)
    assert variance**0.5 == pytest.approx(spread, rel=0.01)


@pytest.mark.parametrize("profile", ECHO_PROFILES)
def test_the_delay_spread_shows_in_the_frequency_correlation(profile):
    """|R(Δf)|² = 1 − (2π·Δf·spread)² for close frequencies."""
    echoes = Echoes(profile=profile, delay_spread_s=80e-9, moving_share=1)
    links = channel("walking", devices=30, echoes=echoes, rate_hz=8e6)
    low, high = links.response(0, 3e6 * np.arange(60), [0.25, 0.255]).reshape(-1, 2).T
    coherence = abs(np.vdot(low, high)) ** 2 / np.vdot(low, low).real / np.vdot(high, high).real
    assert (1 - coherence) ** 0.5 / (2 * np.pi * 0.005 * 8e6) == pytest.approx(80e-9, rel=0.05)


def test_one_run_has_the_jakes_autocorrelation_and_independent_links():
    per_period, count = 4, 4000
    times = np.arange(count) * 1e6 / DOPPLER_HZ / per_period
    gains = channel("walking").response(0, times, [0.25])[..., 0]
    lags = np.arange(10 * per_period)
    for link in gains.T:
        correlation = np.array([np.vdot(link[: count - n], link[n:]) / (count - n) for n in lags])
        assert correlation == pytest.approx(special.j0(2 * np.pi * lags / per_period), abs=0.05)
        assert np.mean(np.abs(link) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.02)
    assert gains.T.conj() @ gains / count == pytest.approx(np.eye(3), abs=0.08)


@pytest.mark.parametrize(("model", "moving"), [("room", 0), ("office", 10**-1.5), ("walking", 1)])
def test_each_link_is_levelled_and_has_its_moving_share(model, moving):
    links = channel(model, rate_hz=8e6, link_gains_db=(0, -10, 20), scale=2)
    powers = 4 * np.array([1, 0.1, 100])
    response = links.response(0, 1.1e6 * np.arange(800), BAND[2::5])
    assert np.mean(np.abs(response) ** 2, axis=(0, 2)) == pytest.approx(
        powers, rel=0.03 * moving + 2e-3
    )
    assert response.var(axis=0).mean(axis=1) == pytest.approx(moving * powers, rel=0.03)
    assert links.mean_gain == pytest.approx(powers.mean())
    assert np.abs(response).max() < 1.001 * links.peak_magnitude < 2 * np.abs(response).max()
    assert (links.varies, links.by_slot) == (moving > 0, False)


def test_a_link_is_one_function_of_time():
    times = np.array([5e9, 17.5, 1e7, 1e7 + 1])
    together = channel("office").response(0, times, BAND)
    for time, wanted in zip(times, together, strict=True):
        alone = channel("office", devices=2).response(7, [time], BAND)[0]
        np.testing.assert_allclose(alone, wanted[:2], atol=1e-6)
    assert np.abs(channel("office", seed=1).response(0, times, BAND) - together).mean() > 0.5


@pytest.mark.parametrize("model", ["static", "rayleigh", "rician"])
def test_block_models_are_flat_and_ignore_time(model):
    links = channel(model, rician_k_db=3, link_gains_db=(0, 20, 0), steps=((4, 2, -20),))
    for block, factors in (-2, [1, 10, 1]), (3, [1, 10, 1]), (4, [1, 10, 0.1]):
        wanted = Fading(model, 3, 0, 3).gains(block) * factors
        response = links.response(block, [0, 1e9], [0.1, 0.4])
        np.testing.assert_allclose(response, np.broadcast_to(wanted[:, None], (2, 3, 2)))
    assert (links.by_slot, links.varies, links.mean_gain) == (True, model != "static", 34)


def test_awgn_has_equal_links():
    links = channel("awgn")
    assert (links.response(5, [0], [0.2]) == 1).all()
    assert (links.varies, links.mean_gain, links.peak_magnitude) == (False, 1, 1)


@pytest.mark.parametrize("steps", [1, 2, 9])
def test_a_trace_is_a_periodic_spline_through_its_steps(steps):
    trace = random_trace(steps)
    links = channel("trace", trace=trace)
    closed = np.concatenate([trace.gains, trace.gains[:1]])
    spline = interpolate.CubicSpline(0.01 * np.arange(steps + 1), closed, bc_type="periodic")
    times_s = np.arange(-20 * steps, 40 * steps) * 0.0005
    turns = np.exp(-2j * np.pi * trace.delays_s[..., None] * BAND * 1e6)
    wanted = np.einsum("tkl,klf->tkf", spline(times_s), turns)
    np.testing.assert_allclose(links.response(0, ORIGIN + times_s * 1e6, BAND), wanted, atol=1e-9)
    assert links.mean_gain == pytest.approx(np.mean(np.abs(wanted) ** 2), rel=1e-3)
    assert links.peak_magnitude > 0.9 * np.abs(wanted).max()
    assert links.varies == (steps > 1)


def sent(fields, arrays):
    return Channel.from_message(decode(encode(Message("begin", fields, arrays))))


@pytest.mark.parametrize(
    "links",
    [
        channel("rician", rician_k_db=4, steps=((0, 1, -3.0),)),
        channel("table", table=np.arange(6).reshape(2, 3) * 1j, scale=1e5),
        channel("trace", trace=random_trace(), link_gains_db=(1, 2, 3)),
        channel("room", echoes=Echoes(profile="tdl-d", moving_share=0.5, speed_m_s=3), rate_hz=2e6),
        channel("awgn", interferer=Interferer(level_db=20, duty_cycle=0.3)),
    ],
    ids=lambda links: links.model,
)
def test_a_channel_crosses_the_wire(links):
    copy, grid = sent(*links.to_message()), (1, [ORIGIN + 12_345], BAND)
    np.testing.assert_allclose(copy.response(*grid), links.response(*grid), atol=1e-4)
    assert (copy.interferer, copy.rate_hz) == (links.interferer, links.rate_hz)


def test_protocol_1s_first_begin_is_understood():
    fields = {"devices": 2, "model": "table", "seed": 0, "rician_k_db": 0.0, "steps": [[1, 0, 20]]}
    links = sent(fields, {"table": np.array([1, 2j, 3, 4], np.complex128)})
    assert links.response(1, [0], [0]).ravel().tolist() == [30, 4]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": "hall"}, "model is one of"),
        ({"model": ["office"]}, "model is one of"),
        ({"model": "trace"}, "go together"),
        ({"model": "static"}, "have echoes"),
        ({"rate_hz": None}, "rate_hz"),
        ({"link_gains_db": [0]}, "needs 3 values"),
        ({"link_gains_db": 3}, "list of numbers"),
        ({"steps": [[0, 3, 1]]}, "steps"),
        ({"echoes": {"profile": "tdl-b"}}, "tdl-a"),
        ({"echoes": {"spread": 1}}, "delay_spread_s"),
        ({"echoes": {"moving_share": 2}}, "moving_share"),
        ({"echoes": {"delay_spread_s": 50}}, "last echo"),
        ({"echoes": {"speed_m_s": 1e5}}, "Doppler"),
        ({"interferer": {"level_db": 0, "duty_cycle": 2}}, "duty_cycle"),
        ({"interferer": [1]}, "level_db"),
    ],
)
def test_a_bad_begin_is_refused_with_its_cause(change, cause):
    fields, arrays = channel("office").to_message()
    with pytest.raises(ProtocolError, match=cause):
        sent(fields | change, arrays)


@pytest.mark.parametrize(
    ("delay_s", "step_s", "devices", "cause"),
    [(50, 1, 3, "in seconds"), (0, 1e-6, 3, "step_s"), (0, 1, 2, "has 3 devices")],
)
def test_a_trace_that_does_not_fit_the_run_is_refused(delay_s, step_s, devices, cause):
    trace = Trace(random_trace().gains, np.full(4, delay_s), step_s)
    with pytest.raises(InputError, match=cause):
        channel("trace", trace=trace, devices=devices)
