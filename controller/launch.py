"""From settings to running nodes. Here the plan and the world part ways."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.policies import Policy, check_policy_name

from .inputs.trace_file import is_trace
from .loop.loop import Loop
from .network.rig import Rig
from .settings.clocks import unheeded_sources
from .settings.model import CHANNEL_NAMES, PAPER_CHANNELS, Settings
from .settings.nodes import plan_nodes
from .settings.objects import TRACE_FILE
from .settings.plan import DEFAULT_DEVICES, Plan, make_plan
from .settings.readings import Readings
from .world.playback import Playback
from .world.simulator import Emulator, Simulator
from .world.world import World, levelled, make_world, read_channel_file

_ODD_MEAN_GAIN_DB = 10.0  # a file that is further from 1 probably still holds its path loss


@dataclass(frozen=True)
class Experiment:
    """Everything is read and checked, and no node has started."""

    settings: Settings  # with `devices` and `waveform` filled in
    plan: Plan
    world: World
    expects_motion: bool  # whether the user named a channel that changes
    notes: list[str]
    warnings: list[str]

    @property
    def fades_by_slot(self) -> bool:
        """Whether the user named the paper's block fading, which changes only with the slots."""
        return self.expects_motion and self.world.channel.by_slot

    @property
    def assumes_lead(self) -> bool:
        """Whether it rehearses a rig at a lead that nobody has measured or chosen."""
        return self.settings.rehearsal and self.plan.lockstep and self.plan.sync.lead_s is None


def resolve(
    settings: Settings, readings: Readings | None = None, transmit: bool = False
) -> Experiment:
    for name in settings.policy:
        if name not in settings.objects.policies:
            check_policy_name(name)
        if settings.policy.count(name) > 1:
            raise InputError(f"policy {name} is listed twice")
    file = read_channel_file(settings)
    sensors = None if readings is None else len(readings.table.names)
    devices = _count_devices(settings, sensors, file.devices)
    nodes = plan_nodes(settings, devices, transmit)
    file = file.in_band(Path(settings.channel).name, nodes)
    world = make_world(settings, file, nodes)
    channel, notes, warnings = world.channel, list(file.notes), list(file.warnings)
    link_gain = channel.mean_gain
    if settings.is_rig and not settings.emulate_fading:
        # Real links have no units, so their mean SNR is brought to snr_db.
        link_gain = 1.0
        if settings.hardware and settings.channel != "static":
            name = Path(settings.channel).name
            notes.append(f"channel = {name} is for a rehearsal. This run meets the air as it is.")
    if file.devices is not None and abs(gain_db := 10 * math.log10(link_gain)) > _ODD_MEAN_GAIN_DB:
        warnings.append(
            f"the mean gain of {Path(settings.channel).name} is {gain_db:+.0f} dB, and snr_db is "
            f"the SNR at a gain of 1, so the mean SNR is {settings.snr_db + gain_db:.0f} dB"
        )
    peak = levelled(channel).peak_magnitude if settings.emulate_fading else None
    plan = make_plan(settings, devices, transmit, channel.by_slot, link_gain, peak)
    warnings += unheeded_sources(settings, plan.nodes)
    if not settings.is_rig:
        plan = replace(plan, faint_devices=world.faint_devices())
    filled = {"devices": devices, "waveform": plan.first_waveform.name}
    return Experiment(
        settings.model_copy(update=filled), plan, world, channel.varies, notes, warnings
    )


def is_papers_air(settings: Settings) -> bool:
    """Whether the channel is flat block fading, without reading all of its file."""
    if settings.channel in CHANNEL_NAMES:
        return settings.channel in PAPER_CHANNELS
    return settings.channel != TRACE_FILE and not is_trace(Path(settings.channel))


def virtual_gains(experiment: Experiment, frequencies: FloatArray) -> FloatArray:
    """The gain [K, F] of each link's two virtual radios at its frequencies [K, F].

    A rehearsal applies it, so a trace must leave it out. It tells nothing of the channel.
    """
    world = experiment.world
    levels_db = 0.0 if world.transmit_levels_db is None else world.transmit_levels_db[:, None]
    return world.filters(frequencies) * 10 ** (levels_db / 20)


class Launch:
    """An experiment's nodes, running under its `loop`. Only scoring may use `simulator`."""

    def __init__(
        self,
        experiment: Experiment,
        policies: dict[str, Policy],
        warn: Callable[[str], None],
        scored: bool = False,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> None:
        plan, world = experiment.plan, experiment.world
        playback = Playback(world.channel, warn)
        self.simulator = None if plan.hardware else Simulator(world, plan, scored, playback)
        self.rig = Rig(plan, self.simulator, meanwhile)
        # The drivers have now said which boards these are, which may free a clock.
        self.experiment = replace(experiment, plan=self.rig.plan)
        announce = None if self.simulator is None else self.simulator.announce
        emulation = Emulator(world.channel, playback) if world.emulated else None
        rewind = playback.rewind if announce or emulation else None
        self.loop = Loop(self.rig.plan, self.rig, announce, emulation, policies, warn, rewind)
        try:
            for text in self.rig.cautions():
                warn(text)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.rig.close()


def _count_devices(settings: Settings, in_data: int | None, in_channel: int | None) -> int:
    counts = {
        "devices": settings.devices,
        "the data file": in_data,
        "the channel file": in_channel,
    }
    if len(settings.air.gains_db or ()) > 1:
        counts["air.gains_db"] = len(settings.air.gains_db or ())
    given = {source: count for source, count in counts.items() if count is not None}
    devices = next(iter(given.values()), len(settings.device) or DEFAULT_DEVICES)
    # In simulation, [[device]] tables may describe just the first few.
    if len(settings.device) > devices or (settings.is_rig and len(settings.device) < devices):
        given["the list of [[device]] tables"] = len(settings.device)
        if len(given) == 1:
            raise InputError("hardware = true needs a [[device]] table for each device")
    if len(set(given.values())) > 1:
        sources = ", ".join(f"{source} gives {count}" for source, count in given.items())
        raise InputError(f"the number of devices is unclear: {sources}")
    return devices
