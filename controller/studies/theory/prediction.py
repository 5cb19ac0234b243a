"""What theory predicts for a policy on given channel states, with no flowgraphs."""

from __future__ import annotations

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.policies import PolicySetup, make_policy
from aircomp_sdr.power.imperfect_csi import imperfect_estimate
from aircomp_sdr.power.mse import expected_mse


def predict(
    name: str,
    setup: PolicySetup,
    gains: ComplexArray,
    noise_var: float,
    csi_error_var: float = 0.0,
    seed: int = 0,
) -> tuple[float, FloatArray]:
    """The exact MSE and the mean power used [K], over the true complex states `gains` [N, K].

    With `csi_error_var` the policy and the phase pre-compensation get estimates with that error
    variance, of channels with E|h|² = 1.
    """
    estimate = None
    if csi_error_var:
        # A stream of its own: the channels may have been drawn from this same seed.
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0xC51,)))
        estimate = imperfect_estimate(gains, csi_error_var, rng)
    known = np.abs(gains if estimate is None else estimate)
    plan = make_policy(name, setup).plan(known, noise_var, csi_error_var)
    moments = setup.second_moments
    mse = expected_mse(
        gains, plan.power, plan.eta, noise_var, second_moments=moments, estimate=estimate
    )
    return mse, plan.power.mean(axis=0) * (1.0 if moments is None else np.diag(moments))
