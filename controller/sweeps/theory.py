"""One point in theory: each policy's exact MSE on the channel states that a run would meet."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import stdtrit

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.policies import Policy
from aircomp_sdr.power.imperfect_csi import imperfect_estimate
from aircomp_sdr.power.mse import expected_mse
from aircomp_sdr.simulation.sources import correlation_matrix

from ..settings.experiment import resolve
from ..settings.model import Settings
from ..settings.readings import load_readings

_THEORY_KEYS = {"devices", "snr_db", "policy", "slots", "seed", "correlation", "csi_error_var"}
_THEORY_KEYS |= {"power_budget", "peak_power", "inversion_threshold", "channel", "rician_k_db"}
_THEORY_KEYS |= {"data", "columns", "device_column", "time_column", "encoding", "decimal"}
_THEORY_KEYS |= {"missing", "function", "weights", "bins", "sharpness"}
_THEORY_KEYS |= {"header_line", "where", "sheet", "variable", "channel_sheet", "channel_variable"}
_MAX_GAINS = 20_000_000
_BATCHES = 50


def check_varied(keys: Iterable[str]) -> None:
    for key in keys:
        if key not in _THEORY_KEYS:
            raise InputError(
                f"theory ignores {key}, so every point would be the same; leave out --theory "
                "to measure it through the flowgraphs"
            )


def ignored_keys(settings: Settings) -> list[str]:
    """Those that were set, and that only the flowgraphs heed."""
    return [key for key in settings.model_dump(exclude_defaults=True) if key not in _THEORY_KEYS]


class Calculation:
    """Making one checks all of the input."""

    def __init__(self, settings: Settings) -> None:
        readings = load_readings(settings)
        sensors = None if readings is None else len(readings.table.names)
        self._experiment = experiment = resolve(settings.model_copy(update={"fault": []}), sensors)
        if readings is None:
            self._slots = settings.slots
            self._moments = correlation_matrix(experiment.devices, settings.correlation)
        else:
            self._slots, self._moments = readings.source.slots, readings.source.second_moments
        if self._slots * experiment.devices > _MAX_GAINS:
            raise InputError(f"in theory, slots times devices is at most {_MAX_GAINS:,}")
        self._policies = experiment.make_policies(self._moments, self._slots)

    def execute(self) -> dict[str, Any]:
        """Shaped as a run's summary is."""
        fading, settings = self._experiment.fading, self._experiment.settings
        states = self._slots if fading.varies or settings.csi_error_var else 1
        gains = estimates = np.array([fading.gains(block) for block in range(states)])
        error_var = settings.csi_error_var * fading.mean_gain
        if error_var:
            rng = np.random.default_rng(settings.seed)
            estimates = imperfect_estimate(gains, error_var, rng, mean_square_gain=fading.mean_gain)
        drawn = bool(error_var) or (fading.varies and fading.table is None)
        policies = {}
        for name, policy in self._policies.items():
            errors, sizes = self._batch_errors(policy, gains, estimates, error_var)
            mse = float(np.average(errors, weights=sizes))
            policies[name] = {"mse": mse, "mse_interval": _interval(mse, errors) if drawn else None}
        return {"slots": self._slots, "policies": policies}

    def _batch_errors(
        self, policy: Policy, gains: ComplexArray, estimates: ComplexArray, error_var: float
    ) -> tuple[FloatArray, list[int]]:
        """One plan serves all states; its error is taken in batches for the interval's sake."""
        noise_var = self._experiment.nominal_noise_var
        plan = policy.plan(np.abs(estimates), noise_var, error_var)
        power = np.broadcast_to(plan.power, gains.shape)
        eta = np.broadcast_to(plan.eta, len(gains))
        batches = np.array_split(np.arange(len(gains)), min(_BATCHES, len(gains)))
        errors = [
            expected_mse(
                gains[batch],
                power[batch],
                eta[batch],
                noise_var,
                second_moments=self._moments,
                estimate=estimates[batch],
            )
            for batch in batches
        ]
        return np.array(errors), [batch.size for batch in batches]


def _interval(mse: float, errors: FloatArray) -> list[float] | None:
    """95%, on a log scale as a run's is."""
    if errors.size < 2 or mse <= 0:
        return None
    margin = stdtrit(errors.size - 1, 0.975) * errors.std(ddof=1) / errors.size**0.5
    factor = float(np.exp(margin / mse))
    return [mse / factor, mse * factor]
