"""The fusion centre's last step: from a slot's symbols and pilots to its averages."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.modem.combining import Arrivals, best_gains, combine, expected_error
from aircomp_sdr.modem.waveform import demodulate
from aircomp_sdr.policies import Denoising, Policy

from .frames import by_policy
from .slots import Result, Slot


@lru_cache(8)
def carrier_shares(count: int, carriers: int) -> FloatArray:
    """Each carrier's share of this many real values."""
    return np.bincount(np.arange(count) // 2 % carriers, minlength=carriers) / count


def average(slot: Slot, policies: dict[str, Policy], combines: bool) -> dict[str, Result]:
    """y/(K√η), or with `combines` what the pilots around the data say is better."""
    sent = slot.last
    reception, frame, present = sent.reception, sent.frame, sent.present
    waveform, (spans, weights, _, _) = frame.waveform, frame.payload
    devices, noise_var = frame.active.size, sent.found.noise_var

    def at_moments(values: np.ndarray) -> np.ndarray:
        """From [2 · spans, K, ...] to [J, 2, K, ...]."""
        pairs = values.reshape(-1, 2, *values.shape[1:]).swapaxes(1, 2)
        return by_policy(pairs, spans).swapaxes(1, 2)

    powers = np.abs(weights) ** 2
    planned = weights * by_policy(frame.met(sent.forecast), spans)
    found = weights[:, None] * at_moments(frame.met(sent.found))
    planned_doubt = powers * by_policy(sent.forecast.error_var, spans)[..., None]
    doubt = powers[:, None] * at_moments(sent.found.error_var)[..., None]
    intersymbol = np.zeros(devices) if reception.own is None else reception.own.intersymbol
    missed_samples = np.abs(sent.found.offsets.delay_samples - frame.offsets.delay_samples)
    mistimed = missed_samples > waveform.timing_tolerance_samples
    shares = carrier_shares(slot.batch.count, waveform.carriers)
    kept = slice(None) if present.all() else present
    results = {}
    for index, (name, decision) in enumerate(sent.decisions.items()):
        policy = policies[name]
        arrivals = Arrivals(
            planned[index][kept],
            planned_doubt[index][kept],
            found[index][:, kept],
            doubt[index][:, kept],
            (powers[index] * intersymbol[:, None])[kept],
            mistimed[kept],
        )
        fixed = decision.eta[kept] ** -0.5 if policy.takes_turns else decision.eta[None] ** -0.5
        gains = _gains(policy, arrivals, fixed, noise_var) if combines else np.array([fixed] * 2)
        used = spans[index][kept] if policy.takes_turns else spans[index][:1]
        received = np.array(
            [waveform.data(frame.layout.data[span], reception.symbols) for span in used]
        )
        moments = policy.setup.second_moments
        moments = np.eye(devices) if moments is None else moments
        results[name] = Result(
            demodulate(combine(received, gains, len(arrivals.planned)))[: slot.batch.count],
            gains,
            expected_error(
                arrivals,
                fixed,
                gains,
                noise_var,
                reception.residual_var,
                moments[kept][:, kept],
                shares,
            ),
        )
    return results


def _gains(policy: Policy, arrivals: Arrivals, fixed: FloatArray, noise_var: float) -> ComplexArray:
    if policy.denoising is Denoising.FIXED:
        return np.array([fixed] * 2, complex)
    best = best_gains(arrivals.found, arrivals.doubt, noise_var, policy.takes_turns)
    if policy.denoising is Denoising.BEST:
        return best
    forecast = best_gains(np.abs(arrivals.planned), 0.0, noise_var, policy.takes_turns).real
    return best * np.divide(fixed, forecast, out=np.zeros(fixed.shape), where=forecast > 0)
