"""The plan: all that a real controller could know. It holds nothing of the simulated world."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aircomp_sdr.arrays import BoolArray, FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import (
    DEFAULT_PEAK_OVER_BUDGET,
    MAX_BURST_SYMBOLS,
    MAX_SYMBOLS_OF_ALL_DEVICES,
)
from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.modem.ofdm import Ofdm
from aircomp_sdr.modem.pilots import TRACKING_SPACING
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.modem.single_carrier import SingleCarrier
from aircomp_sdr.modem.waveform import Waveform
from aircomp_sdr.policies import Policy, PolicySetup, check_parameters, make_policy
from aircomp_sdr.policies.passes import Scheme
from aircomp_sdr.spelling import counted
from aircomp_sdr.wire.radio_kinds import KINDS

from .clocks import free_clocks
from .model import Settings, SyncSettings
from .nodes import FC, NodePlan, plan_nodes

DEFAULT_DEVICES = 8
DEFAULT_SYMBOLS = 1024
_PASSES_FOR_A_TARGET = 8
# With its lead, a burst must end within the time for which a device trusts its controller.
_MAX_BURST_S = 1.5
# A whole pilot then gives its phase to 2.6°, and is still heard in a fade of 12 dB.
_TRACKABLE_PILOT_SNR = 250.0
_LONGEST_DEFAULT_PILOT = 1024
# At a high rate, longer pilots cost little time and keep their noise out of a long forecast.
_BRIEFEST_PILOT_S = 0.0003
_BUFFERED_SAMPLES = 8192, 1 << 17  # the least and the most


@dataclass(frozen=True)
class Plan:
    nodes: list[NodePlan]  # the devices, and then the fusion centre
    policies: list[str]
    own_policies: dict[str, Callable[..., Any]]  # those of them that are Python objects
    policy_parameters: dict[str, Any]
    budget: FloatArray
    peak_power: FloatArray | None
    inversion_threshold: float
    snr_db: float
    link_gain: float  # the mean |h|² that the links are to be levelled to
    emulated_peak: float | None  # the largest fade that the devices are to apply, if any
    csi_error_var: float
    ofdm: bool
    tracked: bool  # whether delays and frequencies are measured, and each slot has two pilots
    symbols: int | None  # None: sized to the channel
    pilot_symbols: int | None  # likewise
    values_per_symbol: int | None  # None: as the clocks need
    passes: int  # the most, if there is a target
    target_mse: float | None
    unbiased: bool
    sync: SyncSettings
    hardware: bool
    lockstep: bool
    records: bool
    survives_device_loss: bool
    processes: int | None
    keys: str | None
    # Those whose silence at the start is no fault, since the user's channel blocks them.
    faint_devices: tuple[int, ...] = ()

    @property
    def devices(self) -> int:
        return len(self.nodes) - 1

    @property
    def rate_hz(self) -> float:
        return self.nodes[FC].radio.rate_hz

    @property
    def radio_names(self) -> list[str]:
        return sorted({node.radio.name for node in self.nodes})

    @property
    def converters(self) -> bool:
        return self.nodes[FC].radio.kind.converters

    @property
    def free_clocks(self) -> BoolArray:
        """[K]: the devices whose oscillators are free of the fusion centre's."""
        return free_clocks(self.nodes)

    @property
    def predicts(self) -> bool:
        return self._or_if_ofdm(self.sync.predict)

    @property
    def combines(self) -> bool:
        if self.sync.combine is None:
            return self.ofdm or self.passes > 1 or self.scheme.values_per_symbol == 1
        return self.sync.combine

    @cached_property
    def scheme(self) -> Scheme:
        usual = 1 if self.ofdm and self.free_clocks.any() else 2
        return Scheme(self.values_per_symbol or usual, self.sync.correct, self.unbiased)

    @property
    def drops_interference(self) -> bool:
        return self._or_if_ofdm(self.sync.drop_interference)

    @property
    def watches_pilots(self) -> bool:
        """With a correction switched off, pilots miss their place on purpose."""
        return self.tracked and False not in (self.sync.timing, self.sync.frequency)

    @property
    def slots_in_flight(self) -> int | None:
        """None: as many as fill the lead."""
        if self.sync.slots_in_flight:
            return self.sync.slots_in_flight
        if self.lockstep and not self.tracked:
            # Nothing ages in the paper's air, and more in flight let processes work side by side.
            return 24 if self.devices <= DEFAULT_DEVICES else 12
        # One pilot that is held must be as fresh as can be.
        return None if self.ofdm or self.predicts else 1

    @property
    def nominal_noise_var(self) -> float:
        """The noise variance that `snr_db` asks for, at |h| = 1 and the mean budget."""
        return float(self.budget.mean() / 10 ** (self.snr_db / 10))

    @cached_property
    def pilot_power(self) -> FloatArray:
        """Each device's budget, or as little as gives the estimation error that was asked for."""
        if not self.csi_error_var:
            return np.where(self.budget > 0, self.budget, self.budget.mean())
        least_squares_var = self.link_gain * self.csi_error_var / (1 - self.csi_error_var)
        power = self.nominal_noise_var / (self.first_waveform.pilot_symbols * least_squares_var)
        return np.full(self.devices, power)

    @cached_property
    def first_waveform(self) -> Waveform:
        """The one to start with. OFDM's pilots may grow once the channel is known."""
        mean_snr = self.link_gain * 10 ** (self.snr_db / 10)
        trackable = math.ceil(min(_TRACKABLE_PILOT_SNR / mean_snr, _LONGEST_DEFAULT_PILOT))
        lasting = math.floor(_BRIEFEST_PILOT_S * self.rate_hz / Ofdm.row_samples) * Ofdm.carriers
        return self.waveform(self.pilot_symbols or max(trackable, lasting))

    @property
    def burst_samples(self) -> int:
        """About how many samples pass at once, for sizing the flowgraphs' buffers."""
        # Slots that size themselves last some milliseconds.
        symbols = self.symbols or round(0.002 * self.rate_hz / len(self.policies))
        layout = self.first_waveform.layout(len(self.policies), symbols, self.tracked)
        # In lockstep, bursts come in batches.
        bursts = min(max(128 // self.devices, 1), 6) if self.lockstep else 1
        return int(np.clip(bursts * (layout.window_samples + 512), *_BUFFERED_SAMPLES))

    def waveform(self, pilot_symbols: int) -> Waveform:
        padding_samples = math.ceil(self.sync.padding_s * self.rate_hz)
        if not self.ofdm:
            return SingleCarrier(self.devices, pilot_symbols, padding_samples, self.tracked)
        rows = max(
            math.ceil(pilot_symbols / Ofdm.carriers), ofdm_grid.least_pilot_rows(self.devices)
        )
        return Ofdm(self.devices, rows * Ofdm.carriers, padding_samples, self.tracked)

    def most_symbols(self, waveform: Waveform, spans: int) -> int:
        """The most data symbols a slot, for a burst that sends them this many times."""
        longest = min(MAX_BURST_SYMBOLS * SAMPLES_PER_SYMBOL, _MAX_BURST_S * self.rate_hz)
        spare = longest - waveform.layout(spans, 0, True).window_samples - 4096
        in_burst = max(int(spare / spans / waveform.row_samples), 0) * waveform.carriers
        return min(in_burst, MAX_SYMBOLS_OF_ALL_DEVICES // self.devices)

    def policy_setup(
        self, second_moments: FloatArray | None, loudness: FloatArray | float = 1.0
    ) -> PolicySetup:
        """The budget is on energy, so a device with louder values may have less power p."""
        peak_power = None if self.peak_power is None else self.peak_power / loudness
        limits = self.budget / loudness, peak_power
        return PolicySetup(
            *limits, second_moments, self.inversion_threshold, self.policy_parameters
        )

    def make_policies(
        self, second_moments: FloatArray | None, loudness: FloatArray | float = 1.0
    ) -> dict[str, Policy]:
        if self.devices * (self.symbols or 1) > MAX_SYMBOLS_OF_ALL_DEVICES:
            raise InputError(
                f"devices × symbols may be {MAX_SYMBOLS_OF_ALL_DEVICES:,} at most, for the "
                f"memory's sake: with {self.devices} devices, lower symbols to "
                f"{MAX_SYMBOLS_OF_ALL_DEVICES // self.devices}, and run more slots"
            )
        setup = self.policy_setup(second_moments, loudness)
        policies = {n: make_policy(self.own_policies.get(n, n), setup) for n in self.policies}
        check_parameters(self.policy_parameters, policies)
        spans = sum(policy.spans for policy in policies.values())
        if (self.symbols or 1) > (room := self.most_symbols(self.first_waveform, spans)):
            raise InputError(
                f"symbols = {self.symbols or 1}: a burst that sends them {counted(spans, 'time')}, "
                f"with these pilots, has room for {room} at rate_hz = {self.rate_hz:g}"
            )
        return policies

    def _or_if_ofdm(self, switch: bool | None) -> bool:
        return self.ofdm if switch is None else switch


def uses_ofdm(settings: Settings, papers_air: bool) -> bool:
    """`papers_air` says that the channel is the paper's flat block fading."""
    if settings.waveform != "auto":
        return settings.waveform == "ofdm"
    names = {table.radio or settings.radio for table in (settings.fc, *settings.device)}
    return not papers_air or any(KINDS[name].converters for name in names)


def make_plan(
    settings: Settings,
    devices: int,
    transmit: bool,
    papers_air: bool,
    link_gain: float = 1.0,
    emulated_peak: float | None = None,
) -> Plan:
    budget = _per_device("power_budget", settings.power_budget, devices)
    if not budget.any():
        raise InputError("power_budget is 0 for every device, so the SNR has no meaning")
    nodes = plan_nodes(settings, devices, transmit)
    converters = nodes[FC].radio.kind.converters
    ofdm, sync = uses_ofdm(settings, papers_air), settings.sync
    peak_power = DEFAULT_PEAK_OVER_BUDGET * budget if converters else None
    if settings.peak_power is not None:
        peak_power = _per_device("peak_power", settings.peak_power, devices)
    asked = any((sync.timing, sync.frequency, sync.predict, sync.combine, sync.drop_interference))
    tracked = converters or ofdm or not papers_air or asked
    symbols, pilot_symbols = settings.symbols, settings.pilot_symbols
    if not ofdm:
        symbols = symbols or DEFAULT_SYMBOLS
        brief = not converters and papers_air and settings.data is None
        pilot_symbols = pilot_symbols or _single_carrier_pilot(devices, brief)
        if pilot_symbols < (shortest := devices * (TRACKING_SPACING if tracked else 1)):
            raise InputError(
                f"pilot_symbols = {pilot_symbols}: {counted(devices, 'device')} on this radio "
                f"need{'s' * (devices == 1)} at least {shortest}"
            )
    if settings.csi_error_var and tracked:
        raise InputError(
            "csi_error_var weakens the pilots until nothing can be tracked by them, so it works "
            "with the ideal radio alone, on the single carrier and the paper's channels"
        )
    per_symbol = None if settings.values_per_symbol == "auto" else settings.values_per_symbol
    return Plan(
        nodes=nodes,
        policies=settings.policy,
        own_policies=settings.objects.policies,
        policy_parameters=settings.policy_parameters,
        budget=budget,
        peak_power=peak_power,
        inversion_threshold=settings.inversion_threshold,
        snr_db=settings.snr_db,
        link_gain=link_gain,
        emulated_peak=emulated_peak,
        csi_error_var=settings.csi_error_var,
        ofdm=ofdm,
        tracked=tracked,
        symbols=symbols,
        pilot_symbols=pilot_symbols,
        values_per_symbol=per_symbol,
        passes=settings.passes or (1 if settings.target_mse is None else _PASSES_FOR_A_TARGET),
        target_mse=settings.target_mse,
        unbiased=settings.unbiased,
        sync=sync,
        hardware=settings.hardware,
        lockstep=not settings.hardware and not settings.realtime,
        records=settings.record,
        survives_device_loss=settings.on_device_loss == "continue",
        processes=settings.processes,
        keys=settings.keys,
    )


def _single_carrier_pilot(devices: int, brief: bool) -> int:
    """Estimation adds K/L of the noise's error, so few devices can do with a short pilot.

    Not so where pilots are tracked, or where a file's few slots cannot average their errors out.
    """
    wanted = min(64 * devices, _LONGEST_DEFAULT_PILOT) if brief else _LONGEST_DEFAULT_PILOT
    wanted = max(wanted, 256, 16 * devices)
    return 2 ** math.ceil(math.log2(wanted))


def _per_device(name: str, values: list[float], devices: int) -> FloatArray:
    if len(values) not in (1, devices):
        wanted = "one" if devices == 1 else f"one, or {devices}: one a device"
        raise InputError(f"{name} has {len(values)} values; give {wanted}")
    return np.broadcast_to(values, devices).astype(float)
