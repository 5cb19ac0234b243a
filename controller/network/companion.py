"""A user's copies of the GRC flowgraphs, and GNU Radio's tools with our blocks on their paths."""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

import numpy as np

from aircomp_sdr.errors import InputError, NodeError

from ..storage import replacing
from .interpreter import find_interpreter, run_captured
from .launcher import flowgraphs_folder, node_environment

_VOTES_FILE = "votes.npy"
_VOTES_SHAPE = 100 * 2048, 3  # 100 slots
_EXPERIMENT = f"""\
# Drives {{name}}.grc. Three devices send synthetic votes of -1 or +1, two to a symbol. Their sum
# is -3, -1, 1 or 3, so the fusion centre's constellation is a grid of 4 by 4 points.
# Try --policy full-power, --snr-db 10, --set sync.phase=false and --channel office.
data = "{_VOTES_FILE}"
policy = "threshold"
channel = "rayleigh"
snr_db = 30
symbols = 1024  # the views are cut to this, and OFDM would size its own slots
radio = "ideal"  # as the flowgraph's variable `radio`
"""
_FC = '\n[fc]\nendpoint = "{sockets}/fc"\n'
_DEVICES = [f'\n[[device]]\nendpoint = "{{sockets}}/device-{number}"\n' for number in (1, 2, 3)]
_ENDPOINTS = {
    "loopback": "".join(['channel_endpoint = "{sockets}/channel"\n', _FC, *_DEVICES]),
    "device": _DEVICES[0],
    "fc": _FC,
}
# What the scripts grcc and gnuradio-companion do, under the interpreter that the nodes use.
_COMPILER = "from gnuradio.grc.compiler import main; main()"
_GTK = "import gi; gi.require_version('Gtk', '3.0'); gi.require_version('PangoCairo', '1.0')"
_EDITOR = f"{_GTK}; from gnuradio import gr; from gnuradio.grc.main import main; main()"


def copy_flowgraphs(folder: Path) -> list[str]:
    """Write the files that `folder` lacks, and return their names."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {folder}: {error.strerror}; give another --out") from error
    sockets, texts = _private_sockets(folder), {}
    for name, endpoints in _ENDPOINTS.items():
        graph = (_blocks_folder() / f"{name}.grc").read_text(encoding="utf-8")
        texts[f"{name}.grc"] = graph.replace("@SOCKETS@", sockets)
        texts[f"{name}.toml"] = (_EXPERIMENT + endpoints).format(name=name, sockets=sockets)
    missing = [name for name in (*texts, _VOTES_FILE) if not os.path.lexists(folder / name)]
    for name in missing:
        with replacing(folder / name) as stream:
            if name == _VOTES_FILE:
                votes = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), _VOTES_SHAPE)
                np.save(stream.buffer, votes)
            else:
                stream.write(texts[name])
    return missing


def environment() -> dict[str, str]:
    """Only the blocks' own folder joins the path, and so never the controller's NumPy."""
    variables = node_environment()
    for name in "PYTHONPATH", "GRC_BLOCKS_PATH":
        paths = [str(_blocks_folder()), variables.get(name, "")]
        variables[name] = os.pathsep.join(filter(None, paths))
    return variables


def editor_command(graph: Path) -> list[str]:
    _check_display()
    if _python(_GTK).returncode:
        raise NodeError(
            "GNU Radio Companion needs GTK 3. On Debian or Ubuntu: sudo apt-get install "
            "gir1.2-gtk-3.0. `aircomp grc --run` works without it"
        )
    return [find_interpreter().path, "-c", _EDITOR, str(graph.resolve())]


def window_command(graph: Path) -> list[str]:
    """Compiles the flowgraph beside itself, as the editor does."""
    if not os.environ.get("QT_QPA_PLATFORM"):
        _check_display()
    graph = graph.resolve()
    compiled = _python(_COMPILER, "-o", str(graph.parent), str(graph))
    # The script is named after the flowgraph's id, which its owner may have changed.
    scripts = [
        line.removeprefix(">>> Generating: ").strip()
        for line in compiled.stdout.splitlines()
        if line.startswith(">>> Generating: ")
    ]
    if compiled.returncode or not scripts:
        output = (compiled.stdout + compiled.stderr).strip()
        raise InputError(f"{graph} does not compile; delete it to get a new copy.\n{output}")
    return [find_interpreter().path, "-u", scripts[-1]]


def hand_over(command: list[str], folder: Path) -> NoReturn:
    """The tool takes this process's place, so that it gets its signals and none is left over."""
    variables = environment()
    sys.stdout.flush()
    os.chdir(folder)
    os.execve(command[0], command, variables)


def _blocks_folder() -> Path:
    return flowgraphs_folder() / "grc"


def _private_sockets(folder: Path) -> str:
    """A socket's path has about 100 bytes, so it cannot lie in `folder`. The nodes make this."""
    owner = b"%d " % os.getuid() + os.fsencode(folder.resolve())
    return f"ipc:///tmp/aircomp-grc-{hashlib.sha256(owner).hexdigest()[:12]}"


def _check_display() -> None:
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        raise NodeError("there is no display to open a window on; over SSH, log in with ssh -X")


def _python(code: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    return run_captured([find_interpreter().path, "-c", code, *arguments], environment())
