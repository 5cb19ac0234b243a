"""The lead that this host can hold for a rig, from a short run on virtual radios in real time."""

from __future__ import annotations

import contextlib
import math
import time
from dataclasses import dataclass
from typing import Any

from aircomp_sdr.errors import NodeError
from aircomp_sdr.policies import POLICY_NAMES
from aircomp_sdr.wire.hackrf_queue import buffers_for, longest_stall_s

from ..launch import Launch, resolve
from ..loop.loop import Loop
from ..loop.slots import State
from ..loop.sources import GaussianSource, Statistics
from ..settings.model import CHANNEL_NAMES, NodeSettings, Settings
from ..settings.nodes import NodePlan, node_tables, plan_nodes
from ..settings.readings import DATA_KEYS

# The lead goes by the last 300 frames.
_SLOTS, _MOST_SECONDS = 300, 5.0
_MOST_LOST_SHARE = 0.2
# Offsets that are drawn wide cost a long search, and nothing after it.
_IN_STEP = {"virtual": {"max_time_offset_s": 0.0}}
_SEARCH_S = 0.002
# What belongs to the room or to other hosts. The work of a slot does not depend on it.
_LEFT_OUT = {"air", "link_snr_db", "interferer", "fault", "virtual", "keys", "channel_endpoint"}
_LEFT_OUT |= {"record", "on_device_loss", "policy_parameters", "channel_sheet", "channel_variable"}


@dataclass(frozen=True)
class HostLead:
    lead_s: float | None  # in whole milliseconds
    failure: str | None = None  # why there is none

    @classmethod
    def of(cls, loop: Loop) -> HostLead:
        return cls(math.ceil(round(1000 * loop.lead_s, 6)) / 1000)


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
        return HostLead(None, str(error))


def _run(loop: Loop) -> HostLead:
    end_s, lost = time.monotonic() + _MOST_SECONDS, []
    for slot in loop.run(GaussianSource(loop.plan.devices, _SLOTS, loop.symbols, 0.0, 0)):
        lost.append(slot.state is not State.GOOD)
        if time.monotonic() > end_s:
            break
    if sum(lost) > _MOST_LOST_SHARE * len(lost):
        return HostLead(None, f"{sum(lost)} of {len(lost)} slots were lost")
    return HostLead.of(loop)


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
