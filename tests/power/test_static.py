import numpy as np
import pytest
from power.general_solver import static_optimum

from aircomp_sdr import (
    InputError,
    expected_mse,
    solve_full_power,
    solve_inversion,
    solve_static,
    solve_uniform,
)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    devices = rng.integers(1, 12)
    return rng.rayleigh(size=devices), 10 ** rng.uniform(-1, 1, devices), 10 ** rng.uniform(-2, 1)


def test_reference_values():
    solution = solve_static([0.2, 0.5j, -1, 2], 1, 0.1)
    assert solution.eta == pytest.approx(1521 / 4900)
    assert solution.power == pytest.approx([1, 1, 0.310408, 0.077602], abs=1e-6)
    assert solution.mse == pytest.approx(29 / 624)


@pytest.mark.parametrize("seed", range(15))
def test_matches_a_general_solver(seed):
    gain, budget, noise_var = random_problem(seed)
    solution = solve_static(gain, budget, noise_var)
    assert solution.mse == pytest.approx(static_optimum(gain, budget, noise_var), rel=1e-6)
    assert solution.mse == pytest.approx(
        expected_mse(gain, solution.power, solution.eta, noise_var)
    )


def test_theorem_1_and_the_three_properties_of_lemma_3():
    last_full_devices = set()
    for seed in range(200):
        gain, budget, noise_var = random_problem(seed)
        order = np.argsort(budget * gain**2)
        gain, budget = gain[order], budget[order]
        quality = budget * gain**2
        stationary = ((noise_var + quality.cumsum()) / np.sqrt(quality).cumsum()) ** 2
        solution = solve_static(gain, budget, noise_var)
        k = int((solution.power == budget).sum())
        assert k >= 1
        assert (solution.power[:k] == budget[:k]).all()
        assert solution.power[k:] == pytest.approx(solution.eta / gain[k:] ** 2)
        assert solution.eta == pytest.approx(stationary[k - 1])
        assert quality[k - 1] <= stationary[k - 1] <= np.append(quality, np.inf)[k]
        before = np.append(np.inf, stationary[:-1])
        assert (quality[:k] <= before[:k]).all() and (quality[k:] >= before[k:]).all()
        assert stationary.argmin() == k - 1
        last_full_devices.add("all" if k == len(gain) else "some")
    assert last_full_devices == {"all", "some"}


@pytest.mark.parametrize(
    ("h", "budget", "noise_var", "power", "eta", "mse"),
    [
        ([2], 1, 1, [1], 6.25, 0.2),
        ([1, 1, 1], 1, 3, [1, 1, 1], 4, 1.5 / 9),
        ([0, 1], 1, 1, [0, 1], 4, 1.5 / 4),
        ([1, 1], [0, 1], 1, [0, 1], 4, 1.5 / 4),
        ([0, 0], 1, 1, [0, 0], np.inf, 0.5),
        ([0, 0], 1, 0, [0, 0], np.inf, 0.5),
        ([0.5, 1], 1, 0, [1, 0.25], 0.25, 0),
        ([0, 0.5, 1], 1, 0, [0, 1, 0.25], 0.25, 1 / 9),
        ([2e-6], 1, 1e-12, [1], 6.25e-12, 0.2),
    ],
)
def test_edge_cases(h, budget, noise_var, power, eta, mse):
    solution = solve_static(h, budget, noise_var)
    assert solution.power == pytest.approx(power)
    assert solution.eta == pytest.approx(eta, rel=1e-12, abs=0)
    assert solution.mse == pytest.approx(mse)


@pytest.mark.parametrize("devices", [20, 100])
def test_many_states_are_each_solved_alone(devices):
    h = np.random.default_rng(0).rayleigh(size=(900, devices))
    untouched = h.copy()
    together, apart = solve_static(h, 2, 0.3), [solve_static(row, 2, 0.3) for row in h]
    np.testing.assert_allclose(together.power, [s.power for s in apart])
    np.testing.assert_allclose(together.eta, [s.eta for s in apart])
    assert together.mse == pytest.approx(np.mean([s.mse for s in apart]))
    assert (h == untouched).all()


def test_baselines_by_hand():
    h = [0, 0.2, 0.5, 1]
    full = solve_full_power(h, 1, 0.1)
    assert full.power.tolist() == [0, 1, 1, 1]
    assert full.eta == pytest.approx((1.39 / 1.7) ** 2)
    inversion = solve_inversion(h, 1, 0.1)
    assert inversion.power == pytest.approx([0, 0, 1, 0.25])
    assert inversion.mse == pytest.approx((2 + 0.1 / 0.25) / 16)
    assert solve_inversion(h, 1, 0.1, threshold=2).mse == 0.25
    assert solve_uniform([[1, 2], [3, 2]], 1, 0.1).eta.tolist() == [4, 4]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([], 1, 1), "h must have shape"),
        ((np.ones((2, 2, 2)), 1, 1), "h must have shape"),
        (([[1, 2], [3]], 1, 1), "one length"),
        (([1, np.nan], 1, 1), r"index \[1\] is nan"),
        (([1, -np.inf], 1, 1), "finite"),
        ((["a"], 1, 1), "h must hold numbers"),
        (([1, 2], [1, 2, 3], 1), "each of the 2 devices"),
        (([1, 2], -1, 1), "budget must be finite and at least 0"),
        (([1, 2], 1j, 1), "budget must be real"),
        (([1, 2], 1, np.nan), "noise_var"),
        (([1, 2], 1, [1, 1]), "noise_var must be one number"),
    ],
)
def test_bad_arguments_are_named(arguments, named):
    with pytest.raises(InputError, match=named):
        solve_static(*arguments)
