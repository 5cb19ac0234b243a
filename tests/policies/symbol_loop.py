"""The slot loop at symbol level: noisy pilots in, exact MSE out, no flowgraphs."""

from typing import NamedTuple

import numpy as np

from aircomp_sdr.policies import PolicySetup, make_policy


class Outcome(NamedTuple):
    loss_db: float
    power: np.ndarray  # [N, K], as commanded
    spent: np.ndarray  # [N, K], with the symbols' own energy
    policy: object
    mse: float


def rayleigh(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def run(name, h, noise_var, rng, warmup=None, slots=None, in_flight=1, **setup):
    """Run a policy over the true channels `h`, [N, K] or [N, K, carriers], after `warmup`."""
    h = h.reshape(*h.shape[:2], -1)
    devices = h.shape[1]
    policy = make_policy(name, PolicySetup(**{"budget": np.ones(devices), **setup}))
    error_var = np.full(devices, noise_var / 1024)

    def sound(states):
        noise = np.sqrt(error_var[:, None]) * rayleigh(rng, *states.shape)
        return np.abs(states + noise) * (states != 0)

    warmup = (
        rayleigh(rng, 256, *h.shape[1:]) if warmup is None else warmup.reshape(-1, *h.shape[1:])
    )
    while count := policy.soundings_wanted:
        policy.prime(sound(warmup[:count]), noise_var, error_var)
        warmup = np.roll(warmup, -count, axis=0)
    if slots:
        policy.expect(slots)
    decisions, spent, gains = [], [], sound(h)
    for slot, gain in enumerate(gains):
        decisions.append(policy.decide(gain, noise_var, error_var))
        spent.append(decisions[-1].power.mean(axis=1) * rng.gamma(1024, 1 / 1024, devices))
        if (known := slot + 1 - in_flight) >= 0:
            policy.learn(gains[known], noise_var, spent[known])
    rule = policy.reference(np.hstack(np.abs(h)).T, noise_var)
    mse, best = (
        np.mean(
            [
                _error(decision, gain, noise_var)
                for decision, gain in zip(chosen, abs(h), strict=True)
            ]
        )
        for chosen in (decisions, map(rule, np.abs(h)))
    )
    power = np.array([decision.power.mean(axis=1) for decision in decisions])
    return Outcome(10 * np.log10(mse / best), power, np.array(spent), policy, mse)


def _error(decision, gain, noise_var):
    misalignment = np.sum((np.sqrt(decision.power / decision.eta) * gain - 1) ** 2)
    return (misalignment + np.sum(noise_var / decision.eta)) / gain.shape[1] / len(gain) ** 2
