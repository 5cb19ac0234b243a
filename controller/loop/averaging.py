"""The fusion centre's last step: from a slot's symbols and pilots to its averages."""

from __future__ import annotations

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray, FloatArray
from aircomp_sdr.modem.combining import Arrivals, Combiner, combine
from aircomp_sdr.modem.expected_error import Evidence, expected_error
from aircomp_sdr.modem.waveform import carrier_shares, demodulate
from aircomp_sdr.policies import Denoising, Policy

from ..settings.plan import Plan
from .slots import Pass, Result, Slot
from .sources import Statistics


def average(plan: Plan, slot: Slot, name: str, policy: Policy, statistics: Statistics) -> Result:
    """One policy's estimate from all of its passes so far."""
    passes, present, batch = slot.counted(name), slot.present, slot.batch
    kept = slice(None) if present.all() else present
    combiner, evidence = plan.scheme.combiner(policy), gather_evidence(passes, name, kept)
    found = evidence.found
    if len(passes) == 1:
        eta = passes[0].decisions[name].eta
        fixed = (eta[kept] if policy.takes_turns else eta[None]) ** -0.5
        intended = fixed * evidence.planned[0]
        gains = _gains_of_one_pass(policy, combiner, evidence, fixed, plan.combines)
    else:
        hoped = np.concatenate([found.mean[:-1].mean(axis=1), evidence.planned[-1:]])
        intended = combiner.delivered(
            combiner.best_gains(Arrivals.known(hoped, found.noise_var)), hoped
        )
        trusted = found if plan.combines else _as_planned(evidence)
        gains = combiner.best_gains(trusted)
    if plan.scheme.unbiased and (senders := statistics.senders[kept]).any():
        gains = combiner.unbiased(gains, found.mean, senders)
    devices = found.mean.shape[2]
    symbols = [
        combine(_received(each, name, policy, kept), gain, devices)
        for each, gain in zip(passes, gains, strict=True)
    ]
    mean = demodulate(sum(symbols[1:], symbols[0]), batch.per_symbol)[: batch.count]
    shares = carrier_shares(batch.count, batch.per_symbol, gains.shape[-1])
    moments = statistics.second_moments[kept][:, kept]
    expected = expected_error(combiner, evidence, intended, gains, moments, shares)
    if plan.sync.frequency is False and plan.sync.timing is not False:
        # A pilot that spins seems to be out of its place.
        expected = expected._replace(ageing=expected.ageing + expected.timing, timing=0.0)
    return Result(mean, gains, expected)


def gather_evidence(
    passes: list[Pass], name: str, kept: BoolArray | slice = slice(None)
) -> Evidence:
    """For the devices that are `kept`."""
    found, *rest, mistimed = zip(*(each.evidence(name) for each in passes), strict=True)
    planned, planned_doubt, intersymbol = (np.array(each)[:, kept] for each in rest)
    mean, doubt, phase_doubt = (np.array(each)[:, :, kept] for each in zip(*found, strict=True))
    noise_var = np.array([each.found.noise_var for each in passes])
    residual_var = np.array([each.reception.residual_var for each in passes])
    arrivals = Arrivals(mean, doubt, phase_doubt, noise_var)
    return Evidence(
        arrivals, planned, planned_doubt, intersymbol, residual_var, np.any(mistimed, axis=0)[kept]
    )


def _gains_of_one_pass(
    policy: Policy, combiner: Combiner, evidence: Evidence, fixed: FloatArray, combines: bool
) -> ComplexArray:
    """1/√η, or with `combines` what the pilots around the data say is better."""
    if not combines or policy.denoising is Denoising.FIXED:
        return np.array([[fixed] * 2], complex)
    best = combiner.best_gains(evidence.found)
    if policy.denoising is Denoising.BEST:
        return best
    aligned = Arrivals.known(np.abs(evidence.planned) + 0j, evidence.found.noise_var)
    (forecast,) = combiner.best_gains(aligned).real
    return best * np.divide(fixed, forecast, out=np.zeros(fixed.shape), where=forecast > 0)


def _as_planned(evidence: Evidence) -> Arrivals:
    return Arrivals.known(evidence.planned[:, None].repeat(2, axis=1), evidence.found.noise_var)


def _received(sent: Pass, name: str, policy: Policy, kept: BoolArray | slice) -> ComplexArray:
    spans = sent.spans(name)[kept] if policy.takes_turns else sent.spans(name)[:1]
    frame, symbols = sent.frame, sent.reception.symbols
    return np.array([frame.waveform.data(frame.layout.data[span], symbols) for span in spans])
