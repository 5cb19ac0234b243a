"""An experiment: its settings, with files read and everything checked before a node starts."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_BURST_SYMBOLS
from aircomp_sdr.modem.pilots import TRACKING_SPACING, PilotBook
from aircomp_sdr.modem.waveform import SAMPLES_PER_SYMBOL
from aircomp_sdr.policies import Policy, PolicySetup, check_policy_name, make_policy
from aircomp_sdr.simulation.fading import FADING_MODELS, Fading

from ..inputs.channel_file import read_channel
from .model import Settings
from .nodes import FC, NodePlan, plan_nodes

DEFAULT_DEVICES = 8
_DEFAULT_PEAK_OVER_BUDGET = 16.0
# With its lead, a burst must end within the time for which a device trusts its controller.
_MAX_BURST_S = 1.5


@dataclass(frozen=True)
class Experiment:
    settings: Settings  # with `devices` filled in
    nodes: list[NodePlan]
    fading: Fading  # what the simulator draws from; the loop may ask only whether it varies
    budget: FloatArray
    peak_power: FloatArray | None
    pilots: PilotBook

    @property
    def devices(self) -> int:
        return self.pilots.devices

    @property
    def rate_hz(self) -> float:
        return self.nodes[FC].radio.rate_hz

    @property
    def ideal(self) -> bool:
        return self.nodes[FC].radio.name == "ideal"

    @property
    def lockstep(self) -> bool:
        return not self.settings.hardware and not self.settings.realtime

    @property
    def tracked(self) -> bool:
        """Whether delays and frequencies are measured. Ideal radios need that only on request."""
        return not self.ideal or bool(self.settings.sync.timing or self.settings.sync.frequency)

    @property
    def nominal_noise_var(self) -> float:
        """The noise variance that `snr_db` asks for, at |h| = 1 and the mean budget."""
        return float(self.budget.mean() / 10 ** (self.settings.snr_db / 10))

    @property
    def pilot_power(self) -> FloatArray:
        """Each device's budget, or as little as gives the estimation error that was asked for."""
        error_var = self.settings.csi_error_var
        if not error_var:
            return np.where(self.budget > 0, self.budget, self.budget.mean())
        least_squares_var = self.fading.mean_gain * error_var / (1 - error_var)
        power = self.nominal_noise_var / (self.pilots.length * least_squares_var)
        return np.full(self.devices, power)

    def policy_setup(self, second_moments: FloatArray | None, slots: int | None) -> PolicySetup:
        return PolicySetup(
            self.budget,
            self.peak_power,
            self.fading.varies,
            second_moments,
            self.settings.inversion_threshold,
            slots,
        )

    def make_policies(
        self, second_moments: FloatArray | None, slots: int | None = None
    ) -> dict[str, Policy]:
        setup = self.policy_setup(second_moments, slots)
        return {name: make_policy(name, setup) for name in self.settings.policy}


def resolve(
    settings: Settings, data_devices: int | None = None, transmit: bool = False
) -> Experiment:
    """`data_devices` is how many sensors the data file holds."""
    for name in settings.policy:
        check_policy_name(name)
        if settings.policy.count(name) > 1:
            raise InputError(f"policy {name} is listed twice")
    table = None if settings.channel in FADING_MODELS else _read_table(settings.channel)
    devices = _count_devices(settings, data_devices, None if table is None else table.shape[1])
    settings = settings.model_copy(update={"devices": devices})
    budget = _per_device("power_budget", settings.power_budget, devices)
    if not budget.any():
        raise InputError("power_budget is 0 for every device, so the SNR has no meaning")
    nodes = plan_nodes(settings, devices, transmit)
    peak_power = None
    if settings.peak_power is not None:
        peak_power = _per_device("peak_power", settings.peak_power, devices)
    elif nodes[FC].radio.name != "ideal":
        peak_power = _DEFAULT_PEAK_OVER_BUDGET * budget
    steps = tuple(
        (fault.slot, fault.device - 1, fault.gain_db)
        for fault in settings.fault
        if fault.kind == "gain-step" and fault.device
    )
    model = settings.channel if table is None else "table"
    fading = Fading(model, devices, settings.seed, settings.rician_k_db, table, steps)
    length = settings.pilot_symbols or _default_pilot_symbols(settings, nodes)
    experiment = Experiment(settings, nodes, fading, budget, peak_power, PilotBook(devices, length))
    _check_waveform(experiment)
    return experiment


def _default_pilot_symbols(settings: Settings, nodes: list[NodePlan]) -> int:
    """Estimation adds K/L of the noise's error, so few devices can do with a short pilot.

    Not so where pilots are tracked, or where a file's few slots cannot average their errors out.
    """
    devices = len(nodes) - 1
    brief = nodes[FC].radio.name == "ideal" and settings.data is None
    wanted = max(min(64 * devices, 1024) if brief else 1024, 256, 16 * devices)
    return 1 << (wanted - 1).bit_length()


def _read_table(name: str) -> np.ndarray:
    path = Path(name)
    if not path.exists():
        raise InputError(
            f"channel {path.name!r} is not one of {', '.join(FADING_MODELS)}, "
            f"and there is no file {path}"
        )
    table = read_channel(path)
    if not table.any():
        raise InputError(f"{path}: every gain is 0")
    return table


def _count_devices(settings: Settings, in_data: int | None, in_channel: int | None) -> int:
    counts = {
        "devices": settings.devices,
        "the data file": in_data,
        "the channel file": in_channel,
    }
    given = {source: count for source, count in counts.items() if count is not None}
    devices = next(iter(given.values()), len(settings.device) or DEFAULT_DEVICES)
    # In simulation, [[device]] tables may describe just the first few.
    if len(settings.device) > devices or (settings.hardware and len(settings.device) < devices):
        given["the list of [[device]] tables"] = len(settings.device)
        if len(given) == 1:
            raise InputError("hardware = true needs a [[device]] table for each device")
    if len(set(given.values())) > 1:
        sources = ", ".join(f"{source} gives {count}" for source, count in given.items())
        raise InputError(f"the number of devices is unclear: {sources}")
    return devices


def _per_device(name: str, values: list[float], devices: int) -> FloatArray:
    if len(values) not in (1, devices):
        raise InputError(f"{name} has {len(values)} values; give one, or {devices}: one a device")
    return np.broadcast_to(values, devices).astype(float)


def _check_waveform(experiment: Experiment) -> None:
    settings, pilots = experiment.settings, experiment.pilots
    shortest = experiment.devices * (TRACKING_SPACING if experiment.tracked else 1)
    if pilots.length < shortest:
        raise InputError(
            f"pilot_symbols = {pilots.length}: {experiment.devices} devices on this radio "
            f"need at least {shortest}"
        )
    if settings.csi_error_var and experiment.tracked:
        raise InputError(
            "csi_error_var weakens the pilots until nothing can be tracked by them, "
            "so it works with the ideal radio alone"
        )
    longest = min(MAX_BURST_SYMBOLS, int(_MAX_BURST_S * experiment.rate_hz / SAMPLES_PER_SYMBOL))
    room = (longest - 2 * pilots.sent_symbols - 1024) // len(settings.policy) - 16
    if settings.symbols > room:
        raise InputError(
            f"symbols = {settings.symbols}: with {len(settings.policy)} policies and these pilots, "
            f"a burst has room for {max(room, 0)} at rate_hz = {experiment.rate_hz:g}"
        )
