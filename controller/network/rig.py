"""All of an experiment's nodes: started or found, checked, and brought into a session."""

from __future__ import annotations

import os
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from aircomp_sdr.errors import InputError, NodeError
from aircomp_sdr.modem.waveform import SAMPLES_PER_SYMBOL
from aircomp_sdr.wire.sockets import allow_many_sockets
from aircomp_sdr.wire.specs import NodeSpec

from ..settings.experiment import Experiment
from ..settings.nodes import FC, NodePlan
from . import keys
from .launcher import NodeProcess
from .scratch import ScratchFolder
from .simulator import Simulator
from .switchboard import Link, Switchboard, Ticket

_FAST_PROCESSES = 4
_MOST_PROCESSES = 20
_LAUNCH_DEADLINE_S = 150
_REMOTE_DEADLINE_S = 10
_RESTART_EVERY_S = 2
_MAX_BUFFERED_SAMPLES = 1 << 17


def burst_samples(experiment: Experiment) -> int:
    """About how long a slot's burst is, for sizing the flowgraphs' buffers."""
    settings = experiment.settings
    pilots = experiment.pilots.sent_symbols * (2 if experiment.tracked else 1)
    symbols = pilots + len(settings.policy) * (settings.symbols + 16) + 512
    return min(max(symbols * SAMPLES_PER_SYMBOL, 8192), _MAX_BUFFERED_SAMPLES)


class Rig:
    """`links` holds the devices and then the fusion centre, as `Experiment.nodes` does."""

    def __init__(self, experiment: Experiment) -> None:
        if experiment.settings.hardware and not experiment.nodes[0].radio.transmit:
            raise InputError(
                "this experiment uses real radios, and nothing radiates without --transmit; "
                "--simulate runs it on virtual ones"
            )
        self.experiment = experiment
        self.simulator: Simulator | None = None
        self._processes: list[NodeProcess] = []
        self._hellos: dict[int, Ticket] = {}
        self._restarted_s: dict[NodeProcess, float] = defaultdict(float)
        curve_keys = [self._curve_keys(node) for node in experiment.nodes]
        allow_many_sockets()
        self._scratch = ScratchFolder()
        self.board = Switchboard(self._on_down)
        self.links = [
            Link(node.name, node.endpoint or self._scratch.endpoint(node.name), curve_keys=pair)
            for node, pair in zip(experiment.nodes, curve_keys, strict=True)
        ]
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    @property
    def fc(self) -> Link:
        return self.links[FC]

    def versions(self) -> dict[str, str]:
        """Every version that a node reported; where nodes differ, all of them."""
        found = defaultdict(set)
        for link in self.links:
            for name, version in link.description["versions"].items():
                found[name].add(str(version))
        return {name: ", ".join(sorted(versions)) for name, versions in found.items()}

    def tolerate_device_loss(self) -> None:
        for link in self.links[:FC]:
            link.dispensable = True

    def revive(self) -> list[int]:
        """Restart the devices that are down, without waiting. Returns those that are back."""
        back = []
        for device, link in enumerate(self.links[:FC]):
            if link.down is None:
                continue
            hello = self._hellos.get(device)
            if hello is not None and hello.reply is not None:
                del self._hellos[device]
                if self._rejoin(device):
                    back.append(device)
            elif hello is None or (link.process and link.process.cause_of_death()):
                self._call_again(device)
        return back

    def close(self) -> None:
        try:
            self.board.close()
        finally:
            NodeProcess.stop_all(self._processes)
            self._scratch.close()

    def _curve_keys(self, node: NodePlan) -> tuple[str, str] | None:
        if node.endpoint is None or self.experiment.settings.keys is None:
            return None
        folder = Path(self.experiment.settings.keys)
        return keys.secret_key(folder, keys.CONTROLLER), keys.public_key(folder, node.name)

    def _start(self) -> None:
        settings = self.experiment.settings
        links = list(self.links)
        if not settings.hardware:
            channel = Link(
                "channel", settings.channel_endpoint or self._scratch.endpoint("channel")
            )
            if settings.channel_endpoint is None:
                spec = NodeSpec("channel", channel.endpoint, burst_samples=self._burst_samples)
                channel.process = self._launch([[spec]])
            air = self._scratch.endpoint("air")
            self.simulator = Simulator(self.experiment, self.board, channel, air)
            links.append(channel)
        for stations in self._share_out():
            process = self._launch([[self._spec(node) for node in nodes] for nodes in stations])
            for node in (node for nodes in stations for node in nodes):
                self.links[node.index].process = process
        for link in links:
            self.board.connect(link)
        hellos = [self.board.send(link, "hello") for link in links]
        self.board.wait([t for t in hellos if t.link.process], _LAUNCH_DEADLINE_S)
        self.board.wait(hellos, _REMOTE_DEADLINE_S)
        for node, hello in zip(self.experiment.nodes, hellos, strict=False):
            self._check(node, hello.answer.fields)
        if self.simulator is not None:
            self.board.wait([self.simulator.begin_channel()])
        begun = [self._begin(node) for node in self.experiment.nodes]
        self.board.wait(begun)
        for ticket in begun:
            ticket.link.description = ticket.answer.fields

    @property
    def _burst_samples(self) -> int:
        return burst_samples(self.experiment)

    def _share_out(self) -> list[list[list[NodePlan]]]:
        """The nodes that we start, by process and then by flowgraph."""
        settings = self.experiment.settings
        boards = defaultdict(list)
        for node in self.experiment.nodes:
            if node.endpoint is None:
                boards[node.board].append(node)
        if settings.hardware:
            return [[nodes] for nodes in boards.values()]
        centre = [[boards.pop("FC")]] if "FC" in boards else []
        devices = list(boards.values())
        # Devices that share a process die together, which matters if the run is to go on.
        apart = settings.on_device_loss == "continue"
        default = _MOST_PROCESSES if apart else min(max(os.cpu_count() or 2, 2), _FAST_PROCESSES)
        count = min(settings.processes or default, len(devices))
        return centre + [devices[first::count] for first in range(count)]

    def _spec(self, node: NodePlan) -> NodeSpec:
        return NodeSpec(node.role, self.links[node.index].endpoint, node.radio, self._burst_samples)

    def _launch(self, stations: list[list[NodeSpec]]) -> NodeProcess:
        # Counted from our own id, so that runs which share a host spread over its cores.
        core = os.getpid() + len(self._processes) if self.experiment.lockstep else None
        self._processes.append(NodeProcess(stations, self._scratch.path, core))
        return self._processes[-1]

    @staticmethod
    def _check(node: NodePlan, description: dict[str, Any]) -> None:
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

    def _begin(self, node: NodePlan) -> Ticket:
        fields = {
            "device": node.index,
            "devices": self.experiment.devices,
            "pilot_symbols": self.experiment.pilots.length,
            "simulation": self.simulator.radio_orders(node) if self.simulator else None,
        }
        return self.board.begin(self.links[node.index], fields)

    def _on_down(self, link: Link) -> None:
        if self.simulator is not None:
            self.simulator.drop(self.links.index(link))

    def _call_again(self, device: int) -> None:
        link, now_s = self.links[device], time.monotonic()
        if link.process is not None:
            if now_s - self._restarted_s[link.process] < _RESTART_EVERY_S:
                return
            self._restarted_s[link.process] = now_s
            link.process.restart()
        for index, other in enumerate(self.links[:FC]):
            if other is link or (link.process is not None and other.process is link.process):
                self.board.connect(other)
                self._hellos[index] = self.board.send(other, "hello")

    def _rejoin(self, device: int) -> bool:
        node, link = self.experiment.nodes[device], self.links[device]
        ticket = self._begin(node)
        self.board.wait([ticket])
        if ticket.reply is not None:
            self._check(node, ticket.reply.fields)
            link.description = ticket.reply.fields
        return link.down is None
