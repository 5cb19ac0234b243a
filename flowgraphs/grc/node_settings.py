"""A GRC block's parameters, held to the same rules as an experiment file's."""

from __future__ import annotations

import contextlib
import os
import re
import socket
from dataclasses import replace
from pathlib import Path
from typing import Any

import zmq.auth

from aircomp_sdr.errors import InputError, NodeError
from aircomp_sdr.wire.radio_kinds import KINDS
from aircomp_sdr.wire.specs import NodeSpec, RadioSpec

# `aircomp grc` names the folders of its sockets so. They lie where anyone can write.
_PRIVATE_PREFIX = "aircomp-grc-"


def node_spec(role: str, name: str, endpoint: str, keys: str, radio: dict[str, Any]) -> NodeSpec:
    """`name` is that of the node's key files in the folder `keys`."""
    spec = NodeSpec(role, endpoint, _radio_spec(role, radio))
    if not keys:
        return spec
    folder = Path(keys).expanduser()
    return replace(
        spec,
        secret_key=_key(folder / f"{name}.key_secret", secret=True),
        client_keys=(_key(folder / "controller.key", secret=False),),
    )


def claim_endpoint(endpoint: str) -> None:
    """ZeroMQ would silently take an ipc:// path from a running node, or delete a file there."""
    if not endpoint.startswith("ipc://"):
        return
    path = Path(endpoint.removeprefix("ipc://"))
    if path.parent.name.startswith(_PRIVATE_PREFIX):
        path.parent.mkdir(mode=0o700, exist_ok=True)
        status = path.parent.lstat()
        if status.st_uid != os.getuid() or status.st_mode & 0o077:
            raise NodeError(
                f"{path.parent} is not yours alone; make your own copy with `aircomp grc --out DIR`"
            )
    if path.exists() and not path.is_socket():
        raise InputError(f"{path} exists and is no socket; give another endpoint")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        if path.is_socket() and probe.connect_ex(str(path)) == 0:
            raise NodeError(f"another flowgraph listens on {endpoint}; stop it first")


def release_endpoint(endpoint: str) -> None:
    folder = Path(endpoint.removeprefix("ipc://")).parent
    if folder.name.startswith(_PRIVATE_PREFIX):
        # Only the last node finds it empty.
        with contextlib.suppress(OSError):
            folder.rmdir()


def _radio_spec(role: str, given: dict[str, Any]) -> RadioSpec:
    """A parameter that was left empty, or a frequency or rate of 0, takes the file's default."""
    given = {key: value for key, value in given.items() if value not in ("", None)}
    name = given.pop("radio", "ideal")
    if name not in KINDS:
        raise InputError(f"radio {name!r} is not one of {', '.join(KINDS)}")
    reference = KINDS[name].reference
    frequency_hz = given.pop("frequency_hz", 0)
    given["rate_hz"] = float(given.get("rate_hz") or KINDS[name].default_rate_hz)
    radio = RadioSpec(name, **{"clock_source": reference, "time_source": reference, **given})
    if not 0 < radio.max_amplitude <= 1:
        raise InputError(f"max_amplitude = {radio.max_amplitude}: allowed is above 0, up to 1")
    if radio.hardware:
        _check_real_radio(role, radio, frequency_hz)
    return replace(radio, frequency_hz=float(frequency_hz)) if frequency_hz else radio


def _check_real_radio(role: str, radio: RadioSpec, frequency_hz: float) -> None:
    if radio.kind.driver is None:
        raise InputError("Hardware needs the radio usrp, hackrf or free-running")
    if not 1e6 <= frequency_hz <= 7.2e9:
        raise InputError("Hardware needs a Frequency, from 1e6 to 7.2e9 Hz: there is no default")
    if role == "device" and not radio.transmit:
        raise InputError("a real transmitter opens only with Transmit set to Yes")
    if role == "device" and radio.gain_db is None:
        raise InputError("a real device needs a Gain, the most that it may ever transmit with")
    if radio.kind.driver == "uhd" and not radio.args:
        raise InputError("a USRP needs its Device Address, such as serial=31C92BF")
    if radio.kind.driver == "hackrf" and not re.fullmatch("[0-9a-fA-F]{16,32}", radio.serial):
        raise InputError("a HackRF needs its Serial: the 32 hex digits that hackrf_info prints")


def _key(path: Path, secret: bool) -> str:
    try:
        key = zmq.auth.load_certificate(path)[secret]
    except (OSError, ValueError):
        key = None
    if key is None or len(key) != 40:
        raise InputError(
            f"cannot read the key {path}: copy it from the folder that `aircomp keys` made"
        )
    return key.decode()
