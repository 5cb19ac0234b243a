"""A client's end of `Testbed.collect`: it hands updates to the node on its own host."""

from __future__ import annotations

import json
import math
import shlex
import socket
from collections.abc import Sequence
from dataclasses import asdict
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.errors import InputError, NodeError, warn
from aircomp_sdr.functions.outline import outline
from aircomp_sdr.functions.summaries import Beside, beside_patterns, read_update, summarise
from aircomp_sdr.wire import inbox
from aircomp_sdr.wire.protocol import Message

from ..settings.loading import load_settings
from ..settings.model import Settings


class Device:
    """The node of one device, for a program on the same host and of the same user.

    Args:
        experiment: The experiment file that the node was started with, by `aircomp device` or by a
            `Testbed`.
        number: Which device, from 1.

    The node keeps what is submitted until `Testbed.collect` has averaged it in the air. A Device
    holds nothing open, so it needs no closing, and threads and processes may share it.

    Example:
        >>> import numpy as np
        >>> from pathlib import Path
        >>> from aircomp_sdr.controller import Device, Testbed
        >>> _ = Path("pair.toml").write_text('devices = 2\\nchannel = "awgn"\\nsnr_db = 40')
        >>> with Testbed("pair.toml", processes=0) as testbed:
        ...     for number in 1, 2:
        ...         Device("pair.toml", number).submit("round-1", number * np.arange(4.0))
        ...     result = testbed.collect("round-1")
        >>> result.devices, bool(abs(result.value[2] - 3) < 0.2)
        ([1, 2], True)
    """

    def __init__(self, experiment: str | PathLike[str] | None = None, number: int = 1) -> None:
        if not isinstance(number, int | np.integer) or number < 1:
            raise InputError(f"number counts the devices from 1, and is not {number!r}")
        path = None if experiment is None else Path(experiment).expanduser()
        self._name = f"device {number}"
        self._path = find_inbox(load_settings(path), path, int(number) - 1)
        file = f" {shlex.quote(str(experiment))}" if path else ""
        self._command = f"`aircomp device --number {number}{file}`"
        self._ask("hello")

    def submit(self, name: str, update: Any, weight: float = 1, *, beside: Beside = None) -> None:
        """Hand an update to the node, in place of any of that name. It does not wait for the air.

        Args:
            name: What `Testbed.collect` will ask for. Give each round a name of its own.
            update: An array, or whatever else `Testbed.average` takes for one device.
            weight: Such as this client's number of examples.
            beside: As for `Testbed.average`. A layer goes beside the air if all clients name it.
        """
        check_name(name)
        if getattr(weight, "shape", None) == ():
            weight = float(weight)  # a tensor, perhaps
        if not isinstance(weight, Real) or not 0 <= weight < math.inf:
            raise InputError(f"weight must be a finite number, at least 0, not {weight!r:.60}")
        arrays = read_update(update, "update")
        if not any(array.size for array in arrays.values()):
            raise InputError("the update holds no parameters to average")
        patterns = beside_patterns(beside, arrays, warn)
        layers = [asdict(each) for each in summarise(arrays, "update", patterns, True).values()]
        described = {"weight": float(weight), "outline": outline(update), "layers": layers}
        parts = [np.frombuffer(json.dumps(described).encode(), np.uint8), *arrays.values()]
        sizes = {"bytes": sum(part.nbytes for part in parts), "described_bytes": parts[0].size}
        self._ask("submit", parts, name=name, **sizes)

    @property
    def held(self) -> list[str]:
        """The names of the submissions that the node holds."""
        return self._ask("hello").fields["held"]

    def withdraw(self, name: str) -> None:
        """Free a submission that will not be collected, such as one that came too late."""
        self._ask("withdraw", name=check_name(name))

    def __enter__(self) -> Device:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def _ask(self, kind: str, parts: Sequence[np.ndarray] = (), **fields: Any) -> Message:
        """The parts follow once the node has agreed to take them."""
        try:
            inbox.require_private(self._path.parent)
            with socket.socket(socket.AF_UNIX) as stream:
                stream.settimeout(inbox.STALL_S)
                stream.connect(str(self._path))
                inbox.send_message(stream, Message(kind, fields))
                reply = inbox.receive_message(stream)
                if parts and reply.kind == "ok":
                    for part in parts:
                        stream.sendall(np.ravel(part).view(np.uint8).data)
                    reply = inbox.receive_message(stream)
        except (FileNotFoundError, ConnectionRefusedError):
            raise NodeError(
                f"{self._name} has no node on this host. Start it as the same user, with this "
                f"release: {self._command}"
            ) from None
        except OSError as error:
            raise NodeError(f"{self._name} did not answer {kind}: {error}") from None
        if reply.kind != "ok":
            raise NodeError(f"{self._name} refused {kind}: {reply.fields.get('cause')}")
        return reply


def find_inbox(settings: Settings, experiment: Path | None, index: int) -> Path:
    """A device is known by its endpoint, or if it has none by its file and its number."""
    endpoint = settings.device[index].endpoint if index < len(settings.device) else None
    return inbox.inbox_path(endpoint or f"{experiment and experiment.resolve()} {index}")


def check_name(name: str) -> str:
    if not isinstance(name, str) or not 0 < len(name) <= inbox.MAX_NAME_LENGTH:
        raise InputError(
            f'name must be text of 1 to {inbox.MAX_NAME_LENGTH} characters, such as "round-7", '
            f"not {name!r:.60}"
        )
    return name
