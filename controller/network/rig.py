"""All of an experiment's nodes: started or found, checked, and brought into a session."""

from __future__ import annotations

import itertools
import os
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from aircomp_sdr.errors import InputError, NodeError
from aircomp_sdr.spelling import either, setting
from aircomp_sdr.wire.driver_errors import uhd_warnings
from aircomp_sdr.wire.sockets import allow_many_sockets
from aircomp_sdr.wire.specs import NodeSpec

from ..settings.nodes import FC, NodePlan
from ..settings.plan import Plan
from . import keys
from .cautions import rig_cautions
from .control import Connection, Control, Request
from .launcher import NodeProcess
from .scratch import ScratchFolder

# Simulated devices get a process for each core, up to the first of these. Devices that share one
# die together, so a run that is to survive a loss takes up to the second.
_FAST_PROCESSES, _MOST_PROCESSES = 4, 20
_LAUNCH_DEADLINE_S = 150  # a USRP loads its FPGA image when it is opened
_REMOTE_DEADLINE_S = 10
_RESTART_EVERY_S = 2


class Simulation(Protocol):
    """What stands in for the air and the radios. The rig passes its orders on unread."""

    channel_endpoint: str | None

    def attach(self, control: Control, channel: Connection, air_endpoint: str) -> None: ...

    def begin_channel(self) -> Request: ...

    def radio_orders(self, index: int) -> dict[str, Any]: ...

    def drop(self, device: int) -> None: ...


class Rig:
    """`connections` holds the devices and then the fusion centre, as `Plan.nodes` does.

    `plan` has each USRP's model as its driver gives it.
    """

    def __init__(
        self, plan: Plan, simulation: Simulation | None, meanwhile: Callable[[], None]
    ) -> None:
        """`meanwhile` is called while the nodes' processes load, before any of them waits on us."""
        if plan.hardware and not plan.nodes[0].radio.transmit:
            raise InputError(
                "this experiment uses real radios, and nothing radiates without "
                f"{setting('transmit', True)}; {either('--simulate', 'hardware=False')} runs it "
                "on virtual ones"
            )
        self.plan = plan
        self._simulation = simulation
        self._processes: list[NodeProcess] = []
        self._hellos: dict[int, Request] = {}
        self._restarted_s: dict[NodeProcess, float] = defaultdict(float)
        curve_keys = [self._curve_keys(node) for node in plan.nodes]
        allow_many_sockets()
        self._scratch = ScratchFolder()
        self.control = Control(self._on_down)
        self.connections = [
            Connection(
                node.name, node.endpoint or self._scratch.endpoint(node.name), curve_keys=pair
            )
            for node, pair in zip(plan.nodes, curve_keys, strict=True)
        ]
        try:
            self._start(meanwhile)
        except BaseException:
            self.close()
            raise

    @property
    def fc(self) -> Connection:
        return self.connections[FC]

    def versions(self) -> dict[str, str]:
        """Every version that a node reported; where nodes differ, all of them."""
        found = defaultdict(set)
        for connection in self.connections:
            for name, version in connection.description["versions"].items():
                found[name].add(str(version))
        return {name: ", ".join(sorted(versions)) for name, versions in found.items()}

    def cautions(self) -> list[str]:
        return rig_cautions(self.plan.nodes, [each.description for each in self.connections])

    def driver_warnings(self) -> list[str]:
        """What UHD has logged so far, in the processes that we started."""
        texts = [text for each in self._processes for text in uhd_warnings(each.output())]
        return list(dict.fromkeys(texts))

    def tolerate_device_loss(self) -> None:
        for connection in self.connections[:FC]:
            connection.dispensable = True

    def revive(self) -> list[int]:
        """Restart the devices that are down, without waiting. Returns those that are back."""
        back = []
        for device, connection in enumerate(self.connections[:FC]):
            if connection.down is None:
                continue
            hello = self._hellos.get(device)
            if hello is not None and hello.reply is not None:
                del self._hellos[device]
                if self._rejoin(device):
                    back.append(device)
            elif hello is None or (connection.process and connection.process.cause_of_death()):
                self._call_again(device)
        return back

    def close(self) -> None:
        try:
            self.control.close()
        finally:
            NodeProcess.stop_all(self._processes)
            self._scratch.close()

    def _curve_keys(self, node: NodePlan) -> tuple[str, str] | None:
        if node.endpoint is None or self.plan.keys is None:
            return None
        folder = Path(self.plan.keys)
        return keys.secret_key(folder, keys.CONTROLLER), keys.public_key(folder, node.name)

    def _start(self, meanwhile: Callable[[], None]) -> None:
        connections = list(self.connections)
        processes = [
            [[(self.connections[node.index], self._spec(node)) for node in nodes] for nodes in each]
            for each in self._share_out()
        ]
        if self._simulation is not None:
            running_at = self._simulation.channel_endpoint
            channel = Connection("channel", running_at or self._scratch.endpoint("channel"))
            if running_at is None:
                spec = NodeSpec("channel", channel.endpoint, burst_samples=self.plan.burst_samples)
                processes.insert(0, [[(channel, spec)]])
            self._simulation.attach(self.control, channel, self._scratch.endpoint("air"))
            connections.append(channel)
            if self.plan.processes == 0 and processes:
                processes = [[station for stations in processes for station in stations]]
        for stations in processes:
            self._launch(stations)
        meanwhile()
        for connection in connections:
            self.control.connect(connection)
        hellos = [self.control.send(connection, "hello") for connection in connections]
        self.control.wait([t for t in hellos if t.connection.process], _LAUNCH_DEADLINE_S)
        self.control.wait(hellos, _REMOTE_DEADLINE_S)
        for node, hello in zip(self.plan.nodes, hellos, strict=False):
            self._check(node, hello.answer.fields)
        if self.plan.hardware:
            models = [hello.answer.fields["versions"].get("USRP", "") for hello in hellos]
            nodes = [replace(n, model=str(m)) for n, m in zip(self.plan.nodes, models, strict=True)]
            self.plan = replace(self.plan, nodes=nodes)
        if self._simulation is not None:
            self.control.wait([self._simulation.begin_channel()])
        begun = [self._begin(node) for node in self.plan.nodes]
        self.control.wait(begun)
        for request in begun:
            request.connection.description = request.answer.fields

    def _share_out(self) -> list[list[list[NodePlan]]]:
        """The nodes that we start, by process and then by flowgraph."""
        boards = defaultdict(list)
        for node in self.plan.nodes:
            if node.endpoint is None:
                boards[node.board].append(node)
        if self.plan.hardware:
            return [[nodes] for nodes in boards.values()]
        centre = [[boards.pop("FC")]] if "FC" in boards else []
        devices = list(boards.values())
        default = min(max(os.cpu_count() or 2, 2), _FAST_PROCESSES)
        if self.plan.survives_device_loss:
            default = _MOST_PROCESSES
        count = min(self.plan.processes or default, len(devices))
        return centre + [devices[first::count] for first in range(count)]

    def _spec(self, node: NodePlan) -> NodeSpec:
        endpoint, plan = self.connections[node.index].endpoint, self.plan
        return NodeSpec(
            node.role, endpoint, node.radio, plan.burst_samples, ofdm=plan.ofdm, inbox=node.inbox
        )

    def _launch(self, stations: list[list[tuple[Connection, NodeSpec]]]) -> None:
        # Counted from our own id, so that runs which share a host spread over its cores.
        core = os.getpid() + len(self._processes) if self.plan.lockstep else None
        specs = [[spec for _, spec in station] for station in stations]
        self._processes.append(NodeProcess(specs, self._scratch.path, core))
        for connection, _ in itertools.chain.from_iterable(stations):
            connection.process = self._processes[-1]

    def _check(self, node: NodePlan, description: dict[str, Any]) -> None:
        wanted = {
            "role": node.role,
            "hardware": node.radio.hardware,
            "radio": node.radio.name,
            "rate_hz": node.radio.rate_hz,
            "frequency_hz": node.radio.frequency_hz,
        }
        for key, value in wanted.items():
            if description.get(key) != value:
                raise NodeError(
                    f"{node.name} runs with {key} = {description.get(key)}, and the experiment "
                    f"has {value}; start both from the same file"
                )
        if self.plan.ofdm and "ofdm" not in description.get("waveforms", ()):
            raise NodeError(
                f"{node.name} runs an earlier release, which has no OFDM; install this one there, "
                f"or give {setting('waveform', 'single-carrier')}"
            )

    def _begin(self, node: NodePlan) -> Request:
        fields = {
            "device": node.index,
            "devices": self.plan.devices,
            "pilot_symbols": self.plan.first_waveform.pilot_symbols,
            "simulation": self._simulation and self._simulation.radio_orders(node.index),
        }
        return self.control.begin(self.connections[node.index], fields)

    def _on_down(self, connection: Connection) -> None:
        if self._simulation is not None:
            self._simulation.drop(self.connections.index(connection))

    def _call_again(self, device: int) -> None:
        connection, now_s = self.connections[device], time.monotonic()
        if connection.process is not None:
            if now_s - self._restarted_s[connection.process] < _RESTART_EVERY_S:
                return
            self._restarted_s[connection.process] = now_s
            connection.process.restart()
        for index, other in enumerate(self.connections[:FC]):
            if other.dies_with(connection):
                self.control.connect(other)
                self._hellos[index] = self.control.send(other, "hello")

    def _rejoin(self, device: int) -> bool:
        node, connection = self.plan.nodes[device], self.connections[device]
        request = self._begin(node)
        self.control.wait([request])
        if request.reply is not None:
            self._check(node, request.reply.fields)
            connection.description = request.reply.fields
        return connection.down is None
