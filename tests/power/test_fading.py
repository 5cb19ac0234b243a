import numpy as np
import pytest
from power.general_solver import optimum

from aircomp_sdr import (
    ConvergenceError,
    InputError,
    expected_mse,
    solve_fading,
    solve_static,
    solve_water_filling,
)


def rayleigh(seed, *shape):
    return np.sqrt(np.random.default_rng(seed).exponential(size=shape))


def random_problem(seed, snr_decades=1.5):
    rng = np.random.default_rng(seed)
    states, devices = rng.choice([1, 2, 5, 30]), rng.choice([1, 2, 3, 6])
    h = rayleigh(seed, states, devices) * 10 ** rng.uniform(-0.7, 0.7, devices)
    budget = 10 ** rng.uniform(-0.7, 0.7, devices)
    peak = budget * rng.choice([0.5, 1, 1.3, 2, 16], devices) if seed % 2 else None
    return h, budget, 10 ** rng.uniform(-snr_decades, snr_decades), peak


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_matches_a_general_solver():
    slack = capped = silent = 0
    for seed in range(80):
        h, budget, noise_var, peak = random_problem(seed)
        solution = solve_fading(h, budget, noise_var, peak_power=peak)
        claimed, achieved = optimum(h, budget, noise_var, peak)
        if solution.mse != pytest.approx(claimed, rel=1e-6):
            # In silent states CVXPY's point can lie just outside its cone, which flatters it.
            assert claimed < solution.mse < achieved < claimed * (1 + 1e-5), seed
        slack += (solution.mu == 0).any()
        capped += peak is not None and ((solution.power == peak) & (peak > budget)).any()
        silent += np.isinf(solution.eta).any()
    assert min(slack, capped, silent) >= 5


@pytest.mark.filterwarnings("error")
def test_awkward_problems_are_feasible_and_certified():
    for seed in range(200):
        h, budget, noise_var, peak = random_problem(seed, snr_decades=6)
        rng = np.random.default_rng(seed)
        h *= rng.random(h.shape) > 0.1
        budget *= rng.random(len(budget)) > 0.1
        if seed % 5 == 0:
            h[:] = h[0]
        solution = solve_fading(h, budget, noise_var, peak_power=peak)
        assert (solution.power.mean(axis=0) <= budget * (1 + 1e-12)).all()
        assert peak is None or (solution.power <= peak * (1 + 1e-12)).all()
        assert not solution.power[h == 0].any()
        assert 0 <= solution.gap <= 2e-7 * solution.mse
        assert solution.mse <= solve_static(h, budget, noise_var, peak_power=peak).mse * (1 + 1e-6)
        exact = expected_mse(h, solution.power, solution.eta, noise_var)
        assert solution.mse == pytest.approx(exact)


def test_theorem_2_holds_on_new_states_and_theorem_3_on_the_solved_ones():
    budget, noise_var = np.array([0.5, 1, 2, 1]), 2.0
    solved = solve_fading(rayleigh(0, 3000, 4), budget, noise_var)
    assert (solved.mu > 0).all()
    assert solved.power.mean(axis=0) == pytest.approx(budget)
    squared = rayleigh(1, 3000, 4) ** 2
    applied = solved.apply(np.sqrt(squared))
    silent = (squared / solved.mu).sum(axis=1) <= noise_var
    assert silent.any() and np.isinf(applied.eta[silent]).all() and not applied.power[silent].any()
    squared, eta = squared[~silent], applied.eta[~silent, None]
    np.testing.assert_allclose(
        applied.power[~silent], squared * eta / (squared + eta * solved.mu) ** 2
    )
    ratio = squared / solved.mu
    np.testing.assert_allclose((ratio / (ratio / eta + 1) ** 2).sum(axis=1), noise_var)
    with pytest.raises(InputError, match="3 devices"):
        solved.apply([1, 1, 1])


def test_a_slack_device_inverts_but_stays_bounded_in_an_unseen_fade():
    h = rayleigh(0, 50, 2) + np.array([0.5, 10])
    solution = solve_fading(h, 1, 0.1)
    assert solution.mu[1] == 0
    assert solution.power[:, 1] == pytest.approx(solution.eta / h[:, 1] ** 2)
    assert solution.apply([1, 1e-4]).power[1] <= 50


@pytest.mark.parametrize(("gain_scale", "power_scale"), [(1e-5, 1), (1e-9, 1e-3), (1e4, 1e6)])
def test_physical_scale_changes_nothing(gain_scale, power_scale):
    h = rayleigh(0, 200, 5)
    plain = solve_fading(h, 1, 0.01, peak_power=3)
    noise_var = 0.01 * gain_scale**2 * power_scale
    scaled = solve_fading(h * gain_scale, power_scale, noise_var, peak_power=3 * power_scale)
    assert scaled.mse == pytest.approx(plain.mse, rel=1e-9)
    np.testing.assert_allclose(scaled.power / power_scale, plain.power, rtol=1e-6)
    np.testing.assert_allclose(scaled.mu * power_scale, plain.mu, rtol=1e-6)


def test_a_cap_in_the_optimisation_beats_clipping_afterwards():
    h = rayleigh(0, 1000, 10)
    free, capped = solve_fading(h, 1, 0.01), solve_fading(h, 1, 0.01, peak_power=4)
    assert capped.power.max() == 4
    assert free.mse < capped.mse < expected_mse(h, free.power.clip(0, 4), free.eta, 0.01)


def test_degenerate_problems():
    assert solve_fading([[0.2, 0.5, 1, 2]], 1, 0.1).mse == pytest.approx(29 / 624)
    assert solve_fading(rayleigh(0, 9, 3), 1, 0).mse == pytest.approx(0)
    assert solve_fading(np.zeros((9, 4)), 1, 1).mse == 0.25
    assert solve_fading(rayleigh(0, 9, 2), [0, 1], 1).mu[0] == np.inf
    with pytest.raises(InputError, match="peak_power"):
        solve_fading([[1, 1]], np.inf, 1)


def test_says_when_it_has_not_converged():
    with pytest.raises(ConvergenceError, match="duality gap"):
        solve_fading(rayleigh(0, 200, 5), 1, 0.01, max_iterations=1)


def test_theorem_4():
    h, noise_var = rayleigh(0, 2000, 3), 0.7
    solution = solve_water_filling(h, 1, noise_var)
    assert solution.power[:, 0].mean() == pytest.approx(1)
    assert solution.mse * 9 == pytest.approx(solve_fading(h[:, :1], 1, noise_var).mse)
    level = np.sqrt(solution.mu[0] * noise_var)
    on = h[:, 0] > level
    assert not solution.power[~on, 0].any() and np.isinf(solution.power[~on, 1:]).all()
    np.testing.assert_allclose(solution.power[on, 1], solution.eta[on] / h[on, 1] ** 2)
    multiples = np.linspace(1.1, 4, 30)
    curve = solution.apply(level * multiples[:, None] * np.ones(3))
    assert multiples[curve.power[:, 0].argmax()] == pytest.approx(2)
    assert multiples[curve.eta.argmin()] == pytest.approx(2)


def test_water_filling_under_a_cap_matches_a_general_solver():
    h, peak = rayleigh(0, 40, 3), np.full(3, 4.0)
    solution = solve_water_filling(h, 1, 0.5, peak_power=peak)
    best, _ = optimum(h, np.array([1, np.inf, np.inf]), 0.5, peak)
    assert solution.mse == pytest.approx(best, rel=1e-6)
    assert solution.power.max() == 4
