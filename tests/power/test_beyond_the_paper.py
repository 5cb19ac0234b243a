import numpy as np
import pytest
from power.general_solver import static_optimum

from aircomp_sdr import (
    InputError,
    correlation_matrix,
    expected_mse,
    gaussian_symbols,
    imperfect_estimate,
    mse_bound,
    solve_correlated,
    solve_robust,
    solve_static,
    solve_weighted,
)


@pytest.mark.parametrize("correlation", [0.0, 0.9, -0.5, 1.0])
def test_the_source_has_its_correlation_and_is_circular(correlation):
    symbols = gaussian_symbols(np.random.default_rng(0), 4, 50_000, correlation)
    assert symbols.dtype == np.complex64
    moments = symbols @ symbols.conj().T / 50_000
    np.testing.assert_allclose(moments, correlation_matrix(4, correlation), atol=0.02)
    np.testing.assert_allclose(symbols @ symbols.T / 50_000, 0, atol=0.02)


def test_the_exact_mse_matches_simulated_symbols():
    rng = np.random.default_rng(0)
    h = gaussian_symbols(rng, 5, 1)[:, 0]
    estimate = imperfect_estimate(h, 0.2, rng)
    solution = solve_static(estimate, 1, 0.3)
    symbols = gaussian_symbols(rng, 5, 200_000, 0.8)
    y = (h * np.sqrt(solution.power) * estimate.conj() / abs(estimate)) @ symbols
    y += np.sqrt(0.3) * gaussian_symbols(rng, 1, 200_000)[0]
    measured = np.mean(abs(y / (5 * np.sqrt(solution.eta)) - symbols.mean(axis=0)) ** 2)
    moments = correlation_matrix(5, 0.8)
    exact = expected_mse(
        h, solution.power, solution.eta, 0.3, second_moments=moments, estimate=estimate
    )
    assert measured == pytest.approx(exact, rel=0.01)


def test_the_bound_is_k_plus_one_times_and_nearly_reached():
    arguments = (np.ones(4), np.full(4, 0.25), 1.0, 0.0)
    assert mse_bound(*arguments) == pytest.approx(5 / 16)
    assert expected_mse(*arguments, second_moments=np.ones((4, 4))) == pytest.approx(4 / 16)


def test_the_estimation_error_has_its_variance_and_is_uncorrelated_with_the_estimate():
    rng = np.random.default_rng(0)
    h = gaussian_symbols(rng, 2, 100_000).T
    estimate = imperfect_estimate(h, [0.1, 0.25], rng)
    assert np.mean(abs(h - estimate) ** 2, axis=0) == pytest.approx([0.1, 0.25], rel=0.02)
    assert abs(np.mean((h - estimate) * estimate.conj())) < 0.005


@pytest.mark.parametrize("seed", range(10))
def test_robust_matches_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    gain, budget, variance = rng.rayleigh(size=6), rng.uniform(0.2, 3, 6), rng.uniform(0, 0.4, 6)
    gain[0] *= seed % 2
    best = static_optimum(gain, budget, 0.3, error_var=variance)
    assert solve_robust(gain, budget, 0.3, variance).mse == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_correlated_matches_a_general_solver_for_any_rank_and_diagonal(seed):
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((6, rng.integers(1, 9))) + seed % 2
    gain, budget, moments = rng.rayleigh(size=6), rng.uniform(0.2, 3, 6), factor @ factor.T
    gain[0] *= seed % 3
    noise_var = 10 ** rng.uniform(-2, 1)
    solution = solve_correlated(gain, budget, noise_var, moments)
    assert solution.mse == pytest.approx(static_optimum(gain, budget, noise_var, moments), rel=1e-5)
    assert (solution.power <= budget).all()


@pytest.mark.parametrize(("scale", "noise_var"), [(1, 0.1), (1e-5, 1e-12), (1, 1e-8), (1, 0)])
def test_both_reduce_to_theorem_1(scale, noise_var):
    h = scale * np.random.default_rng(0).rayleigh(size=(20, 5))
    h[0], h[1, 0] = 0, 0
    best = solve_static(h, 2, noise_var)
    for solution in (
        solve_robust(h, 2, noise_var, 0),
        solve_correlated(h, 2, noise_var, np.eye(5)),
    ):
        np.testing.assert_allclose(solution.power, best.power, rtol=1e-5)
        assert solution.mse == pytest.approx(best.mse, rel=1e-6)


@pytest.mark.parametrize(
    ("moments", "named"),
    [(np.eye(3), "shape"), ([[1, 2], [2, 1]], "semidefinite"), ([[1, 0], [1, 1]], "symmetric")],
)
def test_impossible_moments_are_refused(moments, named):
    with pytest.raises(InputError, match=named):
        solve_correlated([1, 1], 1, 1, moments)


@pytest.mark.parametrize("seed", range(12))
def test_the_weighted_form_of_theorem_1_matches_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    gain, weights, budget = rng.exponential(1, (3, 6)) * (rng.random((3, 6)) > 0.15)
    noise_var, error_var = 10 ** rng.uniform(-3, 0), rng.exponential(0.05, 6) * (seed % 2)
    best = solve_weighted(gain, weights, budget, noise_var, error_var)
    assert (best.power <= budget * (1 + 1e-12)).all()
    ratio = best.power / best.eta
    error = np.sum((gain * ratio**0.5 - weights) ** 2 + ratio * error_var) + noise_var / best.eta
    general = static_optimum(gain, budget, noise_var, None, error_var, weights)
    assert [best.mse, error / 36] == pytest.approx([general] * 2, rel=1e-5)


@pytest.mark.parametrize(("weights", "cause"), [([1, -1], "at least 0"), ([1], "shape")])
def test_bad_weights_are_named(weights, cause):
    with pytest.raises(InputError, match=cause):
        solve_weighted([1, 2], weights, 1, 0.1)
