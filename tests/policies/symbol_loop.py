"""The slot loop at symbol level: noisy pilots in, exact MSE out, no flowgraphs."""

from typing import NamedTuple

import numpy as np

from aircomp_sdr import expected_mse
from aircomp_sdr.policies import PolicySetup, make_policy


class Outcome(NamedTuple):
    loss_db: float
    power: np.ndarray  # [N, K], as commanded
    spent: np.ndarray  # [N, K], with the symbols' own energy
    policy: object


def rayleigh(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def run(name, h, noise_var, rng, warmup=None, **setup):
    """Run a policy over the true channels `h` [N, K], priming it on the first of `warmup`."""
    devices = h.shape[1]
    policy = make_policy(name, PolicySetup(**{"budget": np.ones(devices), **setup}))
    error_var = np.full(devices, noise_var / 1024)

    def sound(states):
        return np.abs(states + np.sqrt(error_var) * rayleigh(rng, *states.shape)) * (states != 0)

    if policy.warmup_soundings:
        warmup = rayleigh(rng, 1000, devices) if warmup is None else warmup
        policy.prime(sound(warmup[: policy.warmup_soundings]), noise_var)
    decisions, spent = [], []
    for gain in sound(h):
        decisions.append(policy.decide(gain, noise_var, error_var))
        spent.append(decisions[-1].power * rng.gamma(1024, 1 / 1024, devices))
        policy.learn(gain, noise_var, spent[-1])
    rule = policy.reference(np.abs(h), noise_var)
    mse, best = (
        expected_mse(h, *map(np.array, zip(*chosen, strict=True)), noise_var)
        for chosen in (decisions, [rule(gain) for gain in np.abs(h)])
    )
    power = np.array([decision.power for decision in decisions])
    return Outcome(10 * np.log10(mse / best), power, np.array(spent), policy)
