from pathlib import Path

import numpy as np
import pytest
from policies.symbol_loop import rayleigh, run

from aircomp_sdr.controller.inputs.channel_file import read_channel_file
from aircomp_sdr.policies import PolicySetup, make_policy

MEASURED_LINKS = Path(__file__).parents[3] / "shared/data/intel5300_6links.csv"
both = pytest.mark.parametrize("name", ["regularized", "truncated"])


@both
def test_comes_close_to_hindsight_within_the_budget(name):
    rng = np.random.default_rng(0)
    outcome = run(name, rayleigh(rng, 2000, 20), 0.01, rng, slots=2000)
    assert abs(outcome.loss_db) < 0.5
    assert outcome.spent.mean(axis=0).max() < 1.03


@both
@pytest.mark.parametrize("planned_slots", [2000, None])
def test_the_budget_holds_when_a_link_drops_by_6_db(name, planned_slots):
    rng = np.random.default_rng(0)
    h = rayleigh(rng, 2000, 4)
    h[1000:, 0] /= 2
    outcome = run(name, h, 0.1, rng, slots=planned_slots)
    assert outcome.spent.mean(axis=0).max() < 1.03
    assert abs(outcome.loss_db) < 0.5


@both
def test_a_device_saves_nothing_while_it_is_down(name):
    rng = np.random.default_rng(0)
    h = rayleigh(rng, 1000, 4)
    h[100:700, 2] = 0
    spent = run(name, h, 1.0, rng, slots=1000).spent[:, 2]
    assert not spent[100:700].any()
    assert 0.8 < spent[700:].mean() < 1.15


@both
def test_a_device_that_missed_the_warm_up_joins(name):
    rng = np.random.default_rng(0)
    warmup = rayleigh(rng, 300, 4) * [1, 1, 0, 1]
    outcome = run(name, rayleigh(rng, 600, 4), 0.1, rng, warmup, slots=600)
    assert 0.8 < outcome.spent[:, 2].mean() < 1.03


@both
def test_measured_links_of_unequal_strength(name):
    if not MEASURED_LINKS.exists():
        pytest.skip("the measured links are outside data, and are not here")
    h = np.resize(read_channel_file(MEASURED_LINKS).gains, (1080, 6))
    outcome = run(name, h, 10.0, np.random.default_rng(0), h, slots=1080)
    assert outcome.spent.mean(axis=0).max() < 1.03
    assert abs(outcome.loss_db) < 0.5


def test_truncated_broadcasts_once_and_its_devices_ignore_each_other():
    gains = abs(rayleigh(np.random.default_rng(0), 700, 3))
    first_device_powers = []
    for others in (1.0, 0.3):
        policy = make_policy("truncated", PolicySetup(np.ones(3)))
        policy.prime(gains[:256, :, None], 0.1, np.zeros(3))
        powers = []
        for gain in (gains[256:350] * [1, others, others])[..., None]:
            powers.append(policy.decide(gain, 0.1, np.zeros(3)).power[:, 0])
            policy.learn(gain, 0.1, powers[-1])
        first_device_powers.append([power[0] for power in powers])
        assert policy.signalling() == (0, 0, 1)
    assert first_device_powers[0] == first_device_powers[1]


def test_truncated_broadcasts_again_when_every_link_has_moved():
    rng = np.random.default_rng(0)
    outcome = run("truncated", rayleigh(rng, 400, 4) / 4, 0.1, rng)
    assert outcome.policy.signalling().once >= 2


def test_regularized_on_fades_that_last_for_many_slots():
    """Sums of sinusoids, at 3 Hz and a slot every 5 ms."""
    rng = np.random.default_rng(0)
    doppler_hz, phases = 3 * np.cos(rng.uniform(0, np.pi, (4, 32))), rng.uniform(0, 1, (4, 32))

    def jakes(times_s):
        cycles = times_s[:, None, None] * doppler_hz + phases
        return np.exp(2j * np.pi * cycles).sum(axis=2) / 32**0.5

    h, warmup = jakes(0.005 * np.arange(3000)), jakes(0.04 * np.arange(-256, 0))
    outcome = run("regularized", h, 0.01, rng, warmup, len(h), 6, peak_power=np.full(4, 16.0))
    assert outcome.loss_db < 1.0
    assert outcome.spent.mean(axis=0).max() < 1.03
