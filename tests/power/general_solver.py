"""The paper's problems as cone programs for CVXPY, which shares no code with our solvers."""

import cvxpy as cp
import numpy as np


def optimum(h, budget, noise_var, peak=None):
    """The least MSE over the states `h` [N, K] as CVXPY reports it, and as its powers achieve."""
    states, devices = h.shape
    unit = budget if peak is None else np.minimum(budget, peak)
    snr = np.abs(h) ** 2 * unit / noise_var
    arrival, power, gamma = cp.Variable(h.shape), cp.Variable(h.shape), cp.Variable((states, 1))
    received = cp.multiply(gamma @ np.ones((1, devices)), snr)
    sides = cp.vstack([cp.vec(2 * arrival, order="C"), cp.vec(power - received, order="C")])
    constraints = [cp.SOC(cp.vec(power + received, order="C"), sides), gamma >= 0]
    for k in np.flatnonzero(unit > 0):
        if np.isfinite(budget[k]):
            constraints.append(cp.sum(power[:, k]) <= states * budget[k] / unit[k])
        if peak is not None:
            constraints.append(power[:, k] <= peak[k] / unit[k])
    claimed = _solve(cp.sum_squares(arrival - 1) + cp.sum(gamma), constraints) / states
    needed = arrival.value.clip(0) / np.sqrt(gamma.value.clip(1e-30))
    amplitude = np.minimum(np.sqrt(power.value.clip(0) * snr), needed)
    achieved = devices - amplitude.sum(axis=1) ** 2 / (1 + (amplitude**2).sum(axis=1))
    return claimed / devices**2, achieved.mean() / devices**2


def static_optimum(gain, budget, noise_var, moments=None, error_var=0.0, weights=1.0):
    """The least MSE of one state [K], in the variables u = √(p/η) and t = 1/√η."""
    devices = len(gain)
    u, t = cp.Variable(devices, nonneg=True), cp.Variable(nonneg=True)
    moments = np.eye(devices) if moments is None else moments
    error = cp.quad_form(cp.multiply(gain, u) - weights, cp.psd_wrap(moments)) + noise_var * t**2
    error += cp.sum(cp.multiply(error_var, u**2))
    return _solve(error, [u <= np.sqrt(budget) * t]) / devices**2


def _solve(error, constraints):
    problem = cp.Problem(cp.Minimize(error), constraints)
    return problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
