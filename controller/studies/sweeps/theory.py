"""One point in theory: each policy's exact MSE on the channel states that a run would meet."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.functions.scaling import second_moments
from aircomp_sdr.policies import Policy
from aircomp_sdr.power.imperfect_csi import imperfect_estimate
from aircomp_sdr.power.mse import expected_mse
from aircomp_sdr.simulation.sources import correlation_matrix
from aircomp_sdr.spelling import setting
from aircomp_sdr.wire.specs import TIME_ORIGIN_S

from ...launch import is_papers_air, resolve
from ...loop.sources import spread_symbols
from ...results.intervals import link_stretches, margins
from ...results.summary import BUDGET_TOLERANCE
from ...settings.model import Settings
from ...settings.plan import DEFAULT_SYMBOLS
from ...settings.readings import DATA_KEYS, load_readings

_THEORY_KEYS = {"devices", "snr_db", "policy", "slots", "seed", "correlation", "csi_error_var"}
_THEORY_KEYS |= {"power_budget", "peak_power", "inversion_threshold", "channel", "rician_k_db"}
_THEORY_KEYS |= {"air", "air.profile", "air.delay_spread_s", "air.moving_db", "air.gains_db"}
_THEORY_KEYS |= {"policy_parameters", "channel_sheet", "channel_variable", *DATA_KEYS}
_ECHO_KEYS = {"waveform", "rate_hz", "frequency_hz"}
# On a channel that runs on time, the states lie this far apart.
_STATE_SPACING_S = 0.1
_MAX_GAINS = 20_000_000  # 320 MB of complex numbers
_BATCHES = 200


def check_varied(keys: Iterable[str], points: Iterable[Settings]) -> None:
    heeded = set().union(*map(_heeded_keys, points))
    for key in keys:
        if key not in heeded and not key.startswith("policy_parameters."):
            raise InputError(
                f"theory ignores {key}, so every point would be the same; leave out "
                f"{setting('theory', True)} to measure it through the flowgraphs"
            )


def ignored_keys(settings: Settings) -> list[str]:
    """Those that were set, and that only the flowgraphs heed."""
    heeded = _heeded_keys(settings)
    if settings.waveform == "single-carrier":
        heeded.add("waveform")  # It is the paper's own.
    if settings.values_per_symbol == 2:
        heeded.add("values_per_symbol")
    return [key for key in settings.model_dump(exclude_defaults=True) if key not in heeded]


def _heeded_keys(settings: Settings) -> set[str]:
    keys = _THEORY_KEYS | (set() if is_papers_air(settings) else _ECHO_KEYS)
    return keys if settings.data is None else keys | {"symbols"}


class Calculation:
    """Making one checks all of the input."""

    def __init__(self, settings: Settings) -> None:
        readings = load_readings(settings)
        self._experiment = experiment = resolve(settings.model_copy(update={"fault": []}), readings)
        if readings is None:
            self._slots = settings.slots
            self._moments = correlation_matrix(experiment.plan.devices, settings.correlation)
        else:
            values = readings.computation.normalised
            waveform, flat = experiment.plan.first_waveform, experiment.world.channel.by_slot
            spread = min(spread_symbols(values.shape[1], waveform.carriers, flat), DEFAULT_SYMBOLS)
            self._slots = math.ceil(values.shape[1] / (2 * (settings.symbols or spread)))
            self._moments = second_moments(values)
        plan = experiment.plan
        carriers = 1 if experiment.world.channel.by_slot else plan.first_waveform.carriers
        if self._slots * plan.devices > _MAX_GAINS // carriers:
            raise InputError(
                f"in theory, slots times devices is at most {_MAX_GAINS // carriers:,}"
            )
        if readings is None:
            self._policies = plan.make_policies(self._moments)
        else:
            sent = readings.computation
            self._policies = plan.make_policies(sent.second_moments, sent.loudness)

    def execute(self) -> dict[str, Any]:
        """Shaped as a run's summary is."""
        channel, settings = self._experiment.world.links, self._experiment.settings
        remembers = any(policy.keeps_state for policy in self._policies.values())
        slots = self._slots if channel.varies or settings.csi_error_var or remembers else 1
        gains = estimates = self._states(slots)
        error_var = settings.csi_error_var * channel.mean_gain
        if error_var:
            rng = np.random.default_rng(settings.seed)
            estimates = imperfect_estimate(
                gains, error_var, rng, mean_square_gain=channel.mean_gain
            )
        from_file = channel.table is not None or channel.trace is not None
        # Only what was drawn at random has an interval.
        drawn = bool(error_var) or (channel.varies and not from_file)
        by_slot = np.arange(len(gains)).reshape(slots, -1)
        batches = [batch.ravel() for batch in np.array_split(by_slot, min(_BATCHES, slots))]
        links = np.array([np.abs(gains[batch]).mean(axis=0) for batch in batches])
        noise_var = self._experiment.plan.nominal_noise_var
        policies: dict[str, dict[str, Any]] = {}
        for name, policy in self._policies.items():
            # One plan serves all states; its error is taken in batches for the interval's sake.
            power, eta = _powers_and_eta(policy, estimates[by_slot], noise_var, error_var)
            errors = np.array(
                [self._error(gains[at], estimates[at], power[at], eta[at]) for at in batches]
            )
            mse = float(np.average(errors, weights=[batch.size for batch in batches]))
            policies[name] = {"mse": mse, "over_budget": _is_over_budget(policy, power)}
            policies[name] |= _interval(mse, errors, links, slots) if drawn else {}
        return {"slots": self._slots, "conditions": self._conditions(), "policies": policies}

    def _conditions(self) -> dict[str, Any]:
        plan, channel = self._experiment.plan, self._experiment.world.links
        band = {"waveform": plan.first_waveform.name, "rate_hz": plan.rate_hz}
        band["frequency_hz"] = channel.carrier_hz
        return {"devices": plan.devices, **({} if channel.by_slot else band)}

    def _states(self, slots: int) -> ComplexArray:
        """[N, K]. With echoes, each subcarrier of each slot is a state."""
        channel, plan = self._experiment.world.links, self._experiment.plan
        if channel.by_slot:
            return np.array([channel.flat_gains(block) for block in range(slots)])
        times_samples = (TIME_ORIGIN_S + _STATE_SPACING_S * np.arange(slots)) * plan.rate_hz
        response = channel.response(0, times_samples, plan.first_waveform.frequencies)
        return plan.first_waveform.gains_of(response).swapaxes(1, 2).reshape(-1, plan.devices)

    def _error(
        self, gains: ComplexArray, estimates: ComplexArray, power: FloatArray, eta: FloatArray
    ) -> float:
        noise_var = self._experiment.plan.nominal_noise_var
        return expected_mse(
            gains, power, eta, noise_var, second_moments=self._moments, estimate=estimates
        )


def _powers_and_eta(
    policy: Policy, h: ComplexArray, noise_var: float, error_var: float
) -> tuple[FloatArray, FloatArray]:
    """[N, K] and [N]. Turns are given as the one sum that has their arrivals and their noise."""
    gains = np.abs(h).reshape(-1, h.shape[-1])
    if not policy.takes_turns:
        plan = policy.plan_slots(h, noise_var, error_var)
        return np.broadcast_to(plan.power, gains.shape), np.broadcast_to(plan.eta, len(gains))
    power, etas = policy.reference(gains, noise_var)(gains.T)
    eta = 1 / np.maximum((1 / etas).sum(axis=0), 1e-300)
    return (power / etas * eta).T, eta


def _is_over_budget(policy: Policy, power: FloatArray) -> bool:
    """Turns keep their budget, and their powers here are not those sent."""
    over = power.mean(axis=0) > policy.setup.budget * (1 + BUDGET_TOLERANCE)
    return not policy.takes_turns and bool((over & policy.budgeted()).any())


def _interval(mse: float, errors: FloatArray, gains: FloatArray, slots: int) -> dict[str, Any]:
    """`errors` [rows] and the links' `gains` [rows, K] are means over neighbouring slots."""
    margin = margins(np.c_[np.ones_like(errors), errors, errors], slots, link_stretches(gains))
    return {"mse_interval": margin.around(mse), "slots_for_interval": margin.slots_needed}
