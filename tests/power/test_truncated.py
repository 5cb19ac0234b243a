import numpy as np
import pytest
from scipy.special import exp1

from aircomp_sdr import InputError, solve_truncated, solve_truncated_rayleigh


def error_at(eta, squared, budget, noise_var, peak):
    """Tries every threshold for each device."""
    dropped = 0
    for column in squared.T:
        sent = [
            np.mean(column >= xi)
            for xi in column[column > 0]
            if (eta / column[column >= xi]).sum() <= budget * len(column) and eta / xi <= peak
        ]
        dropped += 1 - max(sent, default=0)
    return (dropped + noise_var / eta) / squared.shape[1] ** 2


@pytest.mark.parametrize(("seed", "peak"), [(0, np.inf), (1, 2.0), (2, np.inf)])
def test_no_other_eta_is_better_even_with_tied_and_zero_gains(seed, peak):
    h = np.random.default_rng(seed).rayleigh(size=(12, 3)).round(1)
    h[0, 0], h[1] = 0, h[2]
    solution = solve_truncated(h, 1, 0.3, peak_power=peak)
    searched = min(error_at(eta, h**2, 1, 0.3, peak) for eta in np.geomspace(0.1, 5, 150))
    assert 0.97 * searched <= solution.mse <= searched
    assert (solution.power.mean(axis=0) <= 1 + 1e-12).all()
    assert solution.power.max() <= peak * (1 + 1e-12)


@pytest.mark.parametrize("peak", [None, 5.0])
def test_the_closed_form_agrees_with_samples(peak):
    budget, mean = np.array([0.5, 1, 2]), np.array([1, 3, 0.5])
    h = np.sqrt(np.random.default_rng(0).exponential(mean, size=(100_000, 3)))
    closed = solve_truncated_rayleigh(budget, 0.1, mean_square_gain=mean, peak_power=peak)
    assert closed.mse == pytest.approx(solve_truncated(h, budget, 0.1, peak_power=peak).mse, 0.02)
    assert closed.apply(h).power.mean(axis=0) == pytest.approx(closed.power, rel=0.02)
    if peak is None:
        assert closed.eta * exp1(closed.threshold / mean) / mean == pytest.approx(budget)


def test_silence_where_sending_cannot_help():
    assert solve_truncated([[1, 1]], 1, 100).mse == 0.5
    assert solve_truncated([[0, 0]], 1, 0).mse == 0.5
    assert solve_truncated_rayleigh([0, 0], 1).mse == 0.5
    with pytest.raises(InputError, match="each device"):
        solve_truncated_rayleigh(1.0, 1)
