"""The solvers' speed and memory, each speed as a ratio within one run."""

from __future__ import annotations

import subprocess
import sys
import time
import timeit
from collections.abc import Callable

import numpy as np

from aircomp_sdr import solve_fading, solve_static

NOISE_VAR = 0.1

_MEMORY_PROBE = """
import resource, sys, time
import numpy as np
from aircomp_sdr import solve_fading
h = np.random.default_rng(0).standard_normal(({states}, 2 * {devices})).view(complex) / 2**0.5
start = time.perf_counter()
solve_fading(h, 1.0, {noise_var})
seconds = time.perf_counter() - start
if sys.platform == "linux":  # there ru_maxrss also counts the parent's memory before the fork
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak, seconds)
"""


def _gains(states: int, devices: int) -> np.ndarray:
    return np.sqrt(np.random.default_rng(0).exponential(size=(states, devices)))


def _best_seconds(call: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeats))


def static_against_sort(states: int = 100_000, devices: int = 20) -> dict[str, float]:
    """`ratio` is the time of `solve_static` over that of one sort of its input. Target: 5."""
    gains = _gains(states, devices)
    sort_s = _best_seconds(lambda: np.sort(gains), 15)
    solve_s = _best_seconds(lambda: solve_static(gains, 1.0, NOISE_VAR), 15)
    return {"ratio": solve_s / sort_s, "solve_s": solve_s, "sort_s": sort_s}


def fading_against_cvxpy(states: int = 10_000, devices: int = 20) -> dict[str, float]:
    """`speedup` is the time of CVXPY with Clarabel over that of `solve_fading`. Target: 300."""
    import cvxpy as cp

    gains = _gains(states, devices)
    start = time.perf_counter()
    arrival, power = cp.Variable(gains.shape), cp.Variable(gains.shape)
    gamma = cp.Variable((states, 1))
    received = cp.multiply(gamma @ np.ones((1, devices)), gains**2)
    # arrival² ≤ power·received, as a second-order cone.
    sides = cp.vstack([cp.vec(2 * arrival, order="C"), cp.vec(power - received, order="C")])
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(arrival - 1) + NOISE_VAR * cp.sum(gamma)),
        [cp.SOC(cp.vec(power + received, order="C"), sides), cp.sum(power, axis=0) <= states],
    )
    optimum = problem.solve(solver=cp.CLARABEL) / states / devices**2
    cvxpy_s = time.perf_counter() - start
    solve_s = _best_seconds(lambda: solve_fading(gains, 1.0, NOISE_VAR), 7)
    return {
        "speedup": cvxpy_s / solve_s,
        "solve_s": solve_s,
        "cvxpy_s": cvxpy_s,
        "relative_difference": abs(solve_fading(gains, 1.0, NOISE_VAR).mse / optimum - 1),
    }


def fading_memory(states: int = 100_000, devices: int = 100) -> dict[str, float]:
    """`peak_gb` is the peak memory of a fresh process that solves one problem. Target: 2."""
    probe = _MEMORY_PROBE.format(states=states, devices=devices, noise_var=NOISE_VAR)
    peak_bytes, seconds = subprocess.check_output([sys.executable, "-c", probe]).split()
    return {"peak_gb": int(peak_bytes) / 1e9, "solve_s": float(seconds)}
