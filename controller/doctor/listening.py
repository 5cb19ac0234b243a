"""A check of a real rig that radiates nothing: each board is opened to receive only."""

from __future__ import annotations

import json
import subprocess
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple
from urllib.parse import urlsplit

from aircomp_sdr.wire.driver_errors import find_cause, last_lines, uhd_warnings
from aircomp_sdr.wire.sockets import is_local
from aircomp_sdr.wire.specs import RadioSpec
from aircomp_sdr.wire.usrp_address import board_identity

from ..network.launcher import bootstrap_command, describe_end, node_environment
from .board_checks import judge_board
from .findings import Check

# A USRP loads its FPGA image when it is opened.
_DEADLINE_S = 150
_CENTRE = "FC"


class Node(NamedTuple):
    name: str
    radio: RadioSpec
    endpoint: str | None


@dataclass(frozen=True)
class BoardReport:
    board: str  # as the experiment names it
    nodes: list[str]
    checks: list[Check]


def listen(
    nodes: Sequence[tuple[str, RadioSpec, str | None]],
    command_for: Callable[[str], str],
    only: str | None = None,
) -> list[BoardReport]:
    """Listen on all of this host's boards at once, as they stream together in a run.

    `command_for(name)` is the command that checks a node on its own host. With `only`, that
    node's board alone is checked, and is taken to be here whatever its endpoint says.
    """
    boards = defaultdict(list)
    for node in (Node(*node) for node in nodes):
        boards[_board_name(node.radio), _host(node.endpoint)].append(node)

    def check(key: tuple[str, str | None]) -> BoardReport:
        (board, host), sharers = key, boards[key]
        if host is None or only is not None:
            checks = _check_board(sharers)
        else:
            remedy = f"on {host}, run: {command_for(sharers[0].name)}"
            checks = [Check("board", "absent", f"not checked here: it is on {host}", remedy)]
        return BoardReport(board, [node.name for node in sharers], checks)

    keys = [key for key in boards if only is None or only in (node.name for node in boards[key])]
    with ThreadPoolExecutor(len(boards)) as pool:
        return list(pool.map(check, keys))


def _board_name(radio: RadioSpec) -> str:
    if radio.kind.driver == "uhd":
        return f"USRP {board_identity(radio.args)}"
    return f"{radio.kind.board.removeprefix('a ')} {radio.serial}"


def _host(endpoint: str | None) -> str | None:
    return None if endpoint is None or is_local(endpoint) else urlsplit(endpoint).hostname


def _as_receiver(node: Node) -> RadioSpec:
    """A device listens at the port that it would transmit on. Its gains are a transmitter's."""
    radio = replace(node.radio, transmit=False)
    if node.name == _CENTRE:
        return radio
    return replace(radio, antenna=radio.antenna or "TX/RX", gain_db=None, amplifier=False)


def _check_board(nodes: list[Node]) -> list[Check]:
    # Where a device and the fusion centre share a channel, the last one's settings hold.
    radios = [_as_receiver(node) for node in sorted(nodes, key=lambda node: node.name == _CENTRE)]
    try:
        result = subprocess.run(
            bootstrap_command("listen"),
            input=json.dumps({"radios": [asdict(radio) for radio in radios]}) + "\n",
            env=node_environment(),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_DEADLINE_S,
        )
    except subprocess.TimeoutExpired as error:
        said = last_lines((error.stderr or b"").decode(errors="replace"))
        detail = f"it did not answer within {_DEADLINE_S} s. {said}".strip()
        return [Check("board", "failed", detail, "switch it off and on again")]
    lines = [line for line in result.stdout.splitlines() if line.startswith("{")]
    if not lines:
        return [Check("board", "failed", f"it {describe_end(result.returncode, result.stderr)}")]
    found = json.loads(lines[-1])
    checks = judge_board(radios[0], found)
    if "error" in found:
        checks.append(_failure(found["error"], result.stderr))
    return checks + [Check("UHD", "warning", text) for text in uhd_warnings(result.stderr)]


def _failure(error: str, output: str) -> Check:
    if known := find_cause(error, output):
        cause, line = known
        name = "images" if cause.name == "images" else "board"
        return Check(name, "failed", f"{cause.text}. The driver said: {line}", cause.remedy)
    # Our own errors carry their remedies.
    return Check("board", "failed", error)
