import numpy as np
import pytest

from aircomp_sdr import correlation_matrix, solve_truncated_rayleigh
from aircomp_sdr.controller.studies.theory.comparisons import rayleigh_draws
from aircomp_sdr.controller.studies.theory.prediction import predict
from aircomp_sdr.policies import PolicySetup

CHANNELS = rayleigh_draws(10_000, seed=0)[:, :20]
POLICIES = ("threshold", "full-power", "inversion", "regularized", "truncated", "uniform")
# K = 20 and σ² = 1, from 200,000 draws; truncated from its closed form.
REFERENCE = {
    -5: (1.456e-2, 1.584e-2, 6.050e-2, 1.312e-2, 1.853e-2, 1.929e-2),
    0: (8.539e-3, 1.218e-2, 2.239e-2, 6.448e-3, 8.608e-3, 1.388e-2),
    5: (4.872e-3, 1.085e-2, 1.034e-2, 2.833e-3, 3.619e-3, 1.217e-2),
    10: (2.723e-3, 1.041e-2, 6.524e-3, 1.142e-3, 1.431e-3, 1.163e-2),
    20: (7.817e-4, 1.022e-2, 4.938e-3, 1.498e-4, 2.006e-4, 1.140e-2),
}


@pytest.mark.parametrize("snr_db", REFERENCE)
def test_the_reference_table(snr_db):
    setup = PolicySetup(np.full(20, 10 ** (snr_db / 10)))
    for name, expected in zip(POLICIES, REFERENCE[snr_db], strict=True):
        mse, used = predict(name, setup, CHANNELS, 1.0)
        assert mse == pytest.approx(expected, rel=0.05 if snr_db == 20 else 0.02), name
        assert (used <= setup.budget * (1 + 1e-9)).all()
    closed_form = solve_truncated_rayleigh(setup.budget, 1.0)
    assert closed_form.mse == pytest.approx(REFERENCE[snr_db][4], rel=5e-4)


def gain_db(name, setup, **options):
    theirs, ours = (predict(n, setup, CHANNELS[:2000], 0.1, **options) for n in ("threshold", name))
    return 10 * np.log10(theirs[0] / ours[0])


def test_correlated_gains_over_threshold():
    setup = PolicySetup(np.ones(20), second_moments=correlation_matrix(20, 0.9))
    assert gain_db("correlated", setup) > 4.5


def test_robust_gains_over_threshold():
    assert gain_db("robust", PolicySetup(np.ones(20)), csi_error_var=0.25) > 2.5
