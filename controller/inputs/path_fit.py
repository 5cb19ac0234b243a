"""Fits paths of given delays to a frequency response. Frequencies are in cycles a unit of delay."""

from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.simulation.filters import delay_response

GOOD_FIT = 1e-5  # of a link's power


class PathFit(NamedTuple):
    gains: ComplexArray  # [T, L]
    missed: float  # the mean square of what the paths leave unexplained
    freedom: float  # how many of the F points the fit has used up


def fit_paths(
    link: ComplexArray, frequencies: FloatArray, delays: FloatArray, noise_share: float = 0.0
) -> PathFit:
    """`link` is [T, F], and `noise_share` is the part of its power that is known to be noise."""
    steering = delay_response(delays, frequencies)
    # Near paths look alike in a narrow band. Unchecked, they would grow huge outside it.
    ridge = frequencies.size * max(noise_share, GOOD_FIT) / 100
    overlaps = steering @ steering.conj().T + ridge * np.eye(delays.size)
    solver = steering.conj().T @ np.linalg.inv(overlaps)
    gains = link @ solver
    missed = np.mean(np.abs(gains @ steering - link) ** 2)
    return PathFit(gains, float(missed), float(np.sum(solver * steering.T).real))
