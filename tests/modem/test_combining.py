"""The fusion centre's gains, against least squares on symbols that were really added up."""

import numpy as np
import pytest

from aircomp_sdr.modem.combining import MOMENTS, Arrivals, Combiner, combine
from aircomp_sdr.modem.expected_error import Evidence, expected_error

DEVICES, CARRIERS, ROWS, NOISE_VAR = 3, 8, 4000, 0.05


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("passes", [1, 3])
@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("real", [False, True])
def test_the_gains_are_the_best_and_their_error_is_the_one_expected(real, in_turn, passes):
    """Links that move along straight lines, and are known only to within a doubt."""
    rng, combiner, doubt, turn_var = np.random.default_rng(2), Combiner(real, in_turn), 0.02, 0.01
    shape = passes, DEVICES, 1, CARRIERS
    start, slope = 1 + 0.3 * noise(rng, *shape), 0.1 * noise(rng, *shape)
    true = start + slope * (np.arange(ROWS)[:, None] + 0.5) / ROWS
    true = true * (1 + 1j * turn_var**0.5 * rng.standard_normal(true.shape))
    true += doubt**0.5 * noise(rng, *true.shape)
    values = noise(rng, DEVICES, ROWS, CARRIERS)
    values = 2**0.5 * values.real if real else values
    received = true * values if in_turn else np.sum(true * values, axis=1, keepdims=True)
    received = received + NOISE_VAR**0.5 * noise(rng, *received.shape)

    found = (start + slope * MOMENTS[:, None]).swapaxes(1, 2)
    phase_doubt, noise_vars = turn_var * np.abs(found) ** 2, np.full(passes, NOISE_VAR)
    arrivals = Arrivals(found, doubt + phase_doubt, phase_doubt, noise_vars)
    gains = combiner.best_gains(arrivals)
    mean = sum(combine(*each, DEVICES) for each in zip(received, gains, strict=True))
    mse = np.mean(np.abs((mean.real if real else mean) - values.mean(axis=0).ravel()) ** 2)

    planned, nobody = start[:, :, 0], np.zeros(DEVICES, bool)
    evidence = Evidence(arrivals, planned, 0 * planned.real, 0 * planned.real, noise_vars, nobody)
    shares = np.full(CARRIERS, 1 / CARRIERS)
    split = expected_error(combiner, evidence, planned[0], gains, np.eye(DEVICES), shares)
    assert sum(split) == pytest.approx(mse, rel=0.03)

    fitted = 0
    for carrier in range(CARRIERS):
        seen = received[..., carrier].reshape(-1, ROWS)
        seen = np.vstack([seen.real, seen.imag]) if real else seen
        seen = np.vstack([seen, seen * np.linspace(-1, 1, ROWS)])
        fitted += np.linalg.lstsq(seen.T, values[..., carrier].mean(axis=0), rcond=None)[1][0]
    assert mse == pytest.approx(fitted / ROWS / CARRIERS, rel=0.03)
