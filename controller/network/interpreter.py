"""Finding the Python that imports GNU Radio, which is seldom the controller's own."""

from __future__ import annotations

import contextlib
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from aircomp_sdr.errors import NodeError

VARIABLE = "AIRCOMP_GNURADIO_PYTHON"
HOW_TO_INSTALL = f"""\
Install GNU Radio 3.10 and pyzmq:
  Debian, Ubuntu:  sudo apt-get install gnuradio python3-zmq
  conda:           conda install -c conda-forge gnuradio pyzmq
If they are installed elsewhere, set {VARIABLE} to the Python that imports them."""

_PROBE = """\
import sys
assert sys.version_info >= (3, 10), "it is older than Python 3.10"
from gnuradio import gr
assert (int(gr.major_version()), int(gr.api_version())) >= (3, 10), "GNU Radio is older than 3.10"
import zmq
"""
_SYSTEM_PYTHONS = ("/usr/bin/python3", "/usr/local/bin/python3", "/opt/homebrew/bin/python3")
_searching = threading.Lock()


@dataclass(frozen=True)
class Interpreter:
    path: str
    isolated: bool  # whether PYTHONPATH and ~/.local, where a NumPy 2 may lie, must be left out

    def environment(self) -> dict[str, str]:
        environment = dict(os.environ)
        if self.isolated:
            environment.pop("PYTHONPATH", None)
            environment.pop("PYTHONHOME", None)
            environment["PYTHONNOUSERSITE"] = "1"
        return environment


def find_interpreter() -> Interpreter:
    """Raises NodeError, with what was tried and how to get GNU Radio."""
    with _searching:
        return _find(tuple(_candidates()))


def search_ahead() -> None:
    """Begin what `find_interpreter` does, so that the caller can load its libraries meanwhile."""

    def search() -> None:
        with contextlib.suppress(NodeError):
            find_interpreter()

    threading.Thread(target=search, daemon=True).start()


def run_captured(
    command: list[str],
    environment: dict[str, str] | None = None,
    timeout_s: float | None = None,
    folder: str | None = "/",
) -> subprocess.CompletedProcess[str]:
    """In the root folder by default, where no file of the user's can hide a Python module."""
    return subprocess.run(
        command,
        env=environment,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout_s,
    )


@cache
def _find(candidates: tuple[str, ...]) -> Interpreter:
    failures = []
    for path in candidates:
        for isolated in False, True:
            interpreter = Interpreter(path, isolated)
            failure = _probe(interpreter)
            if failure is None:
                return interpreter
            if "No module named 'gnuradio'" in failure:
                break
        failures.append(f"  {path}: {failure}")
    chosen = f" (as {VARIABLE} says)" if os.environ.get(VARIABLE) else ""
    tried = "\n".join(failures)
    raise NodeError(f"GNU Radio was not found. Tried{chosen}:\n{tried}\n{HOW_TO_INSTALL}")


def _candidates() -> list[str]:
    if chosen := os.environ.get(VARIABLE):
        return [chosen]
    paths = [sys.executable]
    if prefix := os.environ.get("CONDA_PREFIX"):
        paths.append(f"{prefix}/bin/python")
    if tool := shutil.which("gnuradio-config-info"):
        paths.append(str(Path(tool).with_name("python3")))
    paths += [*_SYSTEM_PYTHONS, str(Path.home() / "radioconda/bin/python")]
    return [path for path in dict.fromkeys(paths) if Path(path).exists()]


def _probe(interpreter: Interpreter) -> str | None:
    try:
        result = run_captured([interpreter.path, "-c", _PROBE], interpreter.environment(), 60)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if result.returncode == 0:
        return None
    if "NumPy 1.x" in result.stderr:
        return (
            "NumPy 2 hides the NumPy 1 that GNU Radio was built for; "
            f"run {interpreter.path} -m pip uninstall numpy"
        )
    return (result.stderr.strip().splitlines() or [f"exit status {result.returncode}"])[-1]
