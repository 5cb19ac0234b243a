"""The lead that this host can hold for a rig, from a short run on virtual radios in real time."""

from __future__ import annotations

import contextlib
import time
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from aircomp_sdr.errors import NodeError
from aircomp_sdr.policies import POLICY_NAMES
from aircomp_sdr.spelling import counted
from aircomp_sdr.wire.hackrf_queue import buffers_for, longest_stall_s

from ..launch import Launch, resolve
from ..loop.loop import Loop
from ..loop.slots import Slot, State
from ..loop.sources import GaussianSource, Statistics
from ..settings.model import CHANNEL_NAMES, NodeSettings, Settings
from ..settings.nodes import NodePlan, node_tables, plan_nodes
from ..settings.readings import DATA_KEYS

# The lead goes by the last 300 frames.
_SLOTS, _MOST_SECONDS = 300, 5.0
_MOST_LOST_SHARE = 0.2
# The radios start in step. Wide offsets would cost a long search, and change nothing after it.
_IN_STEP = {"virtual": {"max_time_offset_s": 0.0}}
_SEARCH_S = 0.002
# What belongs to the room or to other hosts. The work of a slot does not depend on it.
_LEFT_OUT = {"air", "link_snr_db", "interferer", "fault", "virtual", "keys", "channel_endpoint"}
_LEFT_OUT |= {"record", "on_device_loss", "policy_parameters", "channel_sheet", "channel_variable"}


@dataclass(frozen=True)
class HostLead:
    """In whole milliseconds."""

    lead_s: float | None
    # A pilot also takes time to reach the controller. In lockstep it takes none, so the lead that
    # ages the links as much is longer.
    rehearsal_lead_s: float | None = None
    failure: str | None = None  # why there is none


class LeadWatch:
    """Follows a loop's slots, for how old their pilots were."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._sounded_at_samples: dict[int, float] = {}  # by block
        self._beyond_lead_s: list[float] = []

    def take(self, slot: Slot) -> None:
        for frame in (each.frame for each in slot.passes):
            self._sounded_at_samples[frame.notice.next_block] = frame.end_samples
            if (sounded := self._sounded_at_samples.get(frame.notice.block)) is not None:
                age_samples = frame.start_samples + frame.layout.burst_at_samples - sounded
                age_s = age_samples / self._loop.plan.rate_hz
                self._beyond_lead_s.append(age_s - self._loop.lead_s)

    def result(self) -> HostLead:
        lead_s = self._loop.lead_s
        beyond_s = max(fmean(self._beyond_lead_s or [0]), 0)
        return HostLead(round(lead_s, 3), round(lead_s + beyond_s, 3))


def measure_lead(rig: Settings) -> HostLead:
    """All of the rig's nodes run on this host. No radio is opened, and no user's file is read."""
    experiment = resolve(_in_real_time(rig))
    plan, statistics = experiment.plan, Statistics.gaussian(experiment.plan.devices)
    policies = plan.make_policies(statistics.second_moments)
    try:
        with contextlib.closing(Launch(experiment, policies, lambda _: None)) as launch:
            launch.loop.bring_up(statistics)
            launch.loop.warm_up()
            return _run(launch.loop)
    except NodeError as error:
        return HostLead(None, failure=str(error))


def _run(loop: Loop) -> HostLead:
    end_s = time.monotonic() + _MOST_SECONDS
    watch, lost = LeadWatch(loop), []
    for slot in loop.run(GaussianSource(loop.plan.devices, _SLOTS, loop.shape, 0.0, 0)):
        watch.take(slot)
        lost.append(slot.state is not State.GOOD)
        if time.monotonic() > end_s:
            break
    if sum(lost) > _MOST_LOST_SHARE * len(lost):
        return HostLead(None, failure=f"it lost {sum(lost)} of {counted(len(lost), 'slot')}")
    return watch.result()


def _in_real_time(rig: Settings) -> Settings:
    devices = len(rig.device)
    fields = rig.model_dump(exclude=_LEFT_OUT | DATA_KEYS) | _IN_STEP
    fields |= {"hardware": False, "rehearsal": True, "realtime": True, "devices": devices}
    fields["sync"]["max_time_offset_s"] = _SEARCH_S
    fields["policy"] = [name for name in rig.policy if name in POLICY_NAMES] or ["threshold"]
    if rig.channel not in CHANNEL_NAMES:
        fields["channel"] = "room"
    pairs = zip(plan_nodes(rig, devices, False), node_tables(rig, devices), strict=True)
    *fields["device"], fields["fc"] = (_on_this_host(node, table) for node, table in pairs)
    return Settings.model_validate(fields)


def _on_this_host(node: NodePlan, table: NodeSettings) -> dict[str, Any]:
    fields, kind = table.model_dump(exclude={"endpoint", "virtual"}), node.radio.kind
    if node.role == "device":
        fields["gain_db"] = kind.first_gain_db
    if kind.hackrf_queue and node.role == "device" and table.buffers is None:
        # As a real one's node does.
        fields["buffers"] = buffers_for(longest_stall_s(), node.radio.rate_hz)
    if kind.driver == "uhd":
        # One address on two hosts names two boards.
        fields["args"] = "serial=" + node.real_board.encode().hex()
    return fields
