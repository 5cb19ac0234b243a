"""Checks of what is installed. None of them opens a radio or looks for one."""

from __future__ import annotations

import importlib
import json
import os
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import zmq

import aircomp_sdr
from aircomp_sdr.errors import NodeError

from ..network.interpreter import HOW_TO_INSTALL, Interpreter, find_interpreter, run_captured
from ..network.launcher import bootstrap_command, node_environment
from ..python_path import foreign_libraries
from .findings import Check

_DEADLINE_S = 60
_APT = "sudo apt-get install"
_DRIVERS = {
    "gr-uhd": ("USRPs", f"{_APT} gnuradio"),
    "gr-soapy": ("HackRFs", f"{_APT} gnuradio"),
    "SoapyHackRF": ("HackRFs", f"{_APT} soapysdr-module-hackrf"),
}
_TOOLS = {
    "uhd-host": ("uhd_find_devices", "USRPs", f"{_APT} uhd-host"),
    "hackrf tools": ("hackrf_info", "HackRFs", f"{_APT} hackrf"),
    "GRC": ("gnuradio-companion", "`aircomp grc`", f"{_APT} gnuradio"),
}


def check_installation() -> list[Check]:
    controller = f"aircomp-sdr {aircomp_sdr.__version__}, Python {platform.python_version()}"
    checks = [Check("controller", "ok", f"{controller}, pyzmq {zmq.__version__}")]
    checks += _python_path()
    try:
        interpreter = find_interpreter()
    except NodeError as error:
        detail = str(error).removesuffix(HOW_TO_INSTALL).strip()
        return [*checks, Check("GNU Radio", "failed", detail, HOW_TO_INSTALL)]
    reinstall = f"{_APT} --reinstall gnuradio python3-zmq"
    try:
        found = _probe()
    except NodeError as error:
        return [*checks, Check("flowgraph", "failed", str(error), reinstall)]
    ran, outcome = found["flowgraph"]
    return [
        *checks,
        Check("GNU Radio", "ok", f"{found['gnuradio']}, Python {found['python']}"),
        _interpreter(interpreter),
        _numpy(interpreter, found["numpy"]),
        Check("pyzmq", "ok", f"{found['pyzmq']} for the nodes"),
        _curve(found["curve"]),
        Check("flowgraph", "ok" if ran else "failed", outcome, "" if ran else reinstall),
        *(_optional(n, found[n][0], found[n][1], *advice) for n, advice in _DRIVERS.items()),
        *(_tool(name, *advice) for name, advice in _TOOLS.items()),
        _images(Path(found["prefix"])),
    ]


def _python_path() -> list[Check]:
    if not (foreign := foreign_libraries()):
        return []
    held = "; ".join(f"{folder} holds {', '.join(names)}" for folder, names in foreign.items())
    remedy = f"take {' and '.join(foreign)} out of PYTHONPATH; aircomp finds GNU Radio without it"
    try:
        for module in "matplotlib.figure", "scipy.signal":
            importlib.import_module(module)
    except Exception as error:  # A library that was built for another NumPy raises anything.
        return [Check("PYTHONPATH", "failed", f"{held}, and {module} fails: {error}", remedy)]
    consequence = "The aircomp command uses its own, but your Python scripts will get these"
    return [Check("PYTHONPATH", "warning", f"{held}. {consequence}", remedy)]


def _run(command: list[str], environment: dict[str, str]) -> subprocess.CompletedProcess[str]:
    try:
        return run_captured(command, environment, _DEADLINE_S)
    except subprocess.TimeoutExpired:
        raise NodeError(f"{command[0]} did not finish within {_DEADLINE_S} s") from None


def _probe() -> dict[str, Any]:
    result = _run(bootstrap_command("probe"), node_environment())
    lines = [line for line in result.stdout.splitlines() if line.startswith("{")]
    if result.returncode or not lines:
        last_words = "".join(result.stderr.strip().splitlines()[-1:])
        raise NodeError(f"a small flowgraph ended with status {result.returncode}. {last_words}")
    return json.loads(lines[-1])


def _interpreter(interpreter: Interpreter) -> Check:
    detail = f"the nodes run under {interpreter.path}"
    if interpreter.path != sys.executable and sys.prefix != sys.base_prefix:
        detail += "; this venv need not import GNU Radio"
    return Check("interpreter", "ok", detail)


def _numpy(interpreter: Interpreter, version: str) -> Check:
    if not interpreter.isolated:
        return Check("NumPy", "ok", f"{version} for the nodes")
    script = "import numpy; print(numpy.__version__); print(numpy.__path__[0])"
    seen = _run([interpreter.path, "-c", script], dict(os.environ)).stdout.splitlines()
    consequence = "aircomp leaves it out for its nodes, but other GNU Radio programs will fail"
    if len(seen) != 2 or seen[0] == version:
        cause = "something in PYTHONPATH, PYTHONHOME or ~/.local stops GNU Radio's import"
        remedy = "unset PYTHONPATH PYTHONHOME; export PYTHONNOUSERSITE=1"
        return Check("NumPy", "warning", f"{cause}; {consequence}", remedy)
    folder = Path(seen[1]).parent
    remedy = f"{shlex.quote(interpreter.path)} -m pip uninstall --break-system-packages numpy"
    if folder in map(Path, os.environ.get("PYTHONPATH", "").split(os.pathsep)):
        remedy = f"take {folder} out of PYTHONPATH"
    cause = f"NumPy {seen[0]} in {folder} hides the {version} that GNU Radio was built for"
    return Check("NumPy", "warning", f"{cause}; {consequence}", remedy)


def _curve(on_nodes: bool) -> Check:
    if not zmq.has("curve"):
        side = "the controller's"
        remedy = f"{shlex.quote(sys.executable)} -m pip install --force-reinstall "
        remedy += "--only-binary pyzmq pyzmq"
    elif not on_nodes:
        side, remedy = "GNU Radio's", f"{_APT} --reinstall python3-zmq libzmq5"
    else:
        return Check("CURVE", "ok", "in the controller and in the nodes")
    return _optional("CURVE", False, f"{side} ZeroMQ lacks it", "nodes on other hosts", remedy)


def _optional(name: str, present: bool, detail: str, needed_for: str, remedy: str) -> Check:
    if present:
        return Check(name, "ok", detail)
    return Check(name, "absent", f"{detail}; needed only for {needed_for}", remedy)


def _tool(name: str, program: str, needed_for: str, remedy: str) -> Check:
    path = shutil.which(program)
    return _optional(name, bool(path), path or f"no {program} on PATH", needed_for, remedy)


def _images(prefix: Path) -> Check:
    folders = [Path(p) for p in os.environ.get("UHD_IMAGES_DIR", "").split(os.pathsep) if p]
    folders += [prefix / "share/uhd/images", *prefix.glob("share/uhd/*/images")]
    for folder in folders:
        if any(folder.glob("usrp_*")):
            return Check("UHD images", "ok", str(folder))
    remedy = "sudo uhd_images_downloader"
    return _optional("UHD images", False, f"none in {folders[0]}", "B2xx USRPs", remedy)
