import subprocess
import sys

import numpy as np
import pytest
from policies.symbol_loop import rayleigh, run

import aircomp_sdr
from aircomp_sdr.policies import POLICY_NAMES, PolicySetup, check_policy_name, make_policy

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", POLICY_NAMES)
@pytest.mark.parametrize("noise_var", [0.0, 0.05, 1e3])
@pytest.mark.parametrize("fading", [True, False])
def test_keeps_the_peak_cap_and_silences_devices_with_no_gain_or_budget(name, noise_var, fading):
    rng = np.random.default_rng(0)
    h = rayleigh(rng, 300, 4) if fading else np.tile(rayleigh(rng, 4), (300, 1))
    h[:, 1], h[5] = 0, 0
    budget, peak = np.array([1.0, 1, 0, 2]), np.array([3.0, 3, 0, 1.5])
    outcome = run(name, h[:40], noise_var, rng, h, budget=budget, peak_power=peak)
    assert (outcome.power <= peak * (1 + 1e-12)).all()
    assert not outcome.power[:, 1:3].any() and not outcome.power[5].any()
    assert np.isfinite(outcome.loss_db)


@pytest.mark.parametrize("name", POLICY_NAMES)
def test_a_held_channel_loses_almost_nothing(name):
    rng = np.random.default_rng(1)
    h = np.tile(rayleigh(rng, 6), (100, 1))
    outcome = run(name, h, 0.1, rng, h, slots=100)
    assert abs(outcome.loss_db) < 0.2
    assert (outcome.spent.mean(axis=0)[outcome.policy.budgeted()] < 1.03).all()


@pytest.mark.parametrize("name", POLICY_NAMES)
def test_one_device_for_one_slot(name):
    outcome = run(name, np.ones((1, 1)), 0.1, np.random.default_rng(0), slots=1)
    assert np.isfinite(outcome.loss_db)
    assert outcome.power.max() <= 1.03


def test_optimal_is_theorem_1_until_the_channel_moves_and_theorem_2_from_then_on():
    rng = np.random.default_rng(0)
    held = np.tile(rayleigh(rng, 4), (50, 1))
    h = np.vstack([held, rayleigh(rng, 1000, 4)])
    optimal, threshold = (run(n, h, 0.01, rng, held, len(h)) for n in ("optimal", "threshold"))
    np.testing.assert_allclose(optimal.power[:50], threshold.power[:50], rtol=0.1)
    assert optimal.mse < 0.5 * threshold.mse
    assert optimal.spent.mean(axis=0).max() < 1.03


@pytest.mark.parametrize("name", POLICY_NAMES)
def test_on_subcarriers_of_a_still_channel_with_slots_in_flight(name):
    rng = np.random.default_rng(2)
    h = np.tile(np.fft.fft(rayleigh(rng, 4, 4), 32) / 2, (100, 1, 1))
    outcome = run(name, h, 0.01, rng, h, slots=100, in_flight=20, peak_power=np.full(4, 16.0))
    assert abs(outcome.loss_db) < 0.3
    assert (outcome.spent.mean(axis=0)[outcome.policy.budgeted()] < 1.03).all()


def test_water_filling_budgets_only_device_1_and_caps_the_rest():
    rng = np.random.default_rng(0)
    outcome = run("water-filling", rayleigh(rng, 400, 3), 0.1, rng, slots=400)
    assert outcome.policy.budgeted().tolist() == [True, False, False]
    assert outcome.spent[:, 0].mean() < 1.03
    assert outcome.power[:, 1:].max() == 16
    assert abs(outcome.loss_db) < 0.25


def test_a_plan_refuses_gains_that_are_not_finite():
    threshold = make_policy("threshold", PolicySetup(np.ones(2)))
    with pytest.raises(aircomp_sdr.InputError, match="finite"):
        threshold.plan(np.array([[1, np.nan]]), 0.1)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(aircomp_sdr.InputError, match=r"'treshold'.*water-filling.*\.py"):
        check_policy_name("treshold")


def test_names_are_checked_without_scipy():
    code = (
        "import sys, aircomp_sdr.policies as p; p.check_policy_name('correlated');"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_loads():
    for name in aircomp_sdr.__all__:
        assert getattr(aircomp_sdr, name).__name__ == name
