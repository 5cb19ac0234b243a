"""Starting and stopping node processes under GNU Radio's interpreter."""

from __future__ import annotations

import contextlib
import importlib.util
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from aircomp_sdr.wire.driver_errors import find_cause, last_lines
from aircomp_sdr.wire.specs import NodeSpec

from .interpreter import find_interpreter

_STOP_DEADLINE_S = 3
_TAIL_BYTES = 65_536
# What a process said before one of these has nothing to do with its end.
_SENT_FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
# The nodes' arrays are small: idle BLAS threads would only spin.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# Otherwise glibc hands each burst's memory back to the kernel, and the next one faults it in again.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**23), "MALLOC_TRIM_THRESHOLD_": str(2**25)}


def flowgraphs_folder() -> Path:
    """Where the flowgraphs are installed. The controller runs them, and never imports them."""
    spec = importlib.util.find_spec("aircomp_sdr.flowgraphs")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent


def bootstrap_command(module: str) -> list[str]:
    """Runs a module of the flowgraphs under GNU Radio's interpreter."""
    return [find_interpreter().path, str(flowgraphs_folder() / "bootstrap.py"), module]


def node_environment() -> dict[str, str]:
    return {**_KEEP_FREED_MEMORY, **find_interpreter().environment(), **_ONE_THREAD}


def describe_end(status: int, output: str) -> str:
    """Why a node's process ended, in words that follow the node's name."""
    ended = f"was ended by {signal.Signals(-status).name}" if status < 0 else ""
    if -status in _SENT_FROM_OUTSIDE:
        return ended
    refusal = output[output.rindex("could not start") :] if "could not start" in output else ""
    said = last_lines(output)
    # An uncaught C++ exception is followed by a backtrace from each thread that met it.
    crash = output.partition("terminate ")[2]
    if found := find_cause(refusal or crash or said, output):
        cause, line = found
        what = "could not start" if refusal else "stopped"
        return f"{what}: {cause.text}, so {cause.remedy}. The driver said: {line}"
    if refusal:
        return refusal.strip()
    if said:
        return f"{ended or 'exited'}: {said}"
    return ended or f"exited with status {status}"


class NodeProcess:
    """It holds the process's standard input, whose closing ends it even after our SIGKILL."""

    def __init__(
        self, stations: Sequence[Sequence[NodeSpec]], scratch: Path | None, core: int | None = None
    ) -> None:
        """Each station is a flowgraph. With no `scratch`, the output goes to our own.

        A process that has no deadlines keeps to one core, which the number `core` picks.
        """
        self._orders = {
            "stations": [[asdict(spec) for spec in station] for station in stations],
            "core": core,
            "scratch": None if scratch is None else str(scratch),
        }
        # The process ignores these arguments. They tell a reader of `ps` which nodes it runs.
        self._labels = [Path(spec.endpoint).name for station in stations for spec in station]
        self._log = None if scratch is None else tempfile.TemporaryFile()  # noqa: SIM115
        self._start()

    def _start(self) -> None:
        self._child = subprocess.Popen(
            [*bootstrap_command("nodes.process"), *self._labels],
            env=node_environment(),
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            # Ctrl-C is for the controller, which then stops the nodes in order.
            start_new_session=True,
        )
        assert self._child.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._child.stdin.write(json.dumps(self._orders).encode() + b"\n")
            self._child.stdin.flush()

    def wait(self) -> int:
        return self._child.wait()

    def cause_of_death(self) -> str | None:
        """None while it lives."""
        status = self._child.poll()
        return None if status is None else describe_end(status, self.output())

    def ticks_worked(self) -> int:
        """Its processor time so far, if it has no deadlines and may just be slow. Otherwise 0."""
        if self._orders["core"] is None:
            return 0
        try:
            fields = Path(f"/proc/{self._child.pid}/stat").read_text().rpartition(")")[2].split()
        except OSError:
            return 0
        user_ticks, system_ticks = fields[11:13]
        return int(user_ticks) + int(system_ticks)

    def restart(self) -> None:
        self._reap(0)
        if self._log is not None:
            self._log.seek(0)
            self._log.truncate()
        self._start()

    def output(self) -> str:
        """The end of what it has written."""
        if self._log is None:
            return ""
        start = max(os.fstat(self._log.fileno()).st_size - _TAIL_BYTES, 0)
        return os.pread(self._log.fileno(), _TAIL_BYTES, start).decode(errors="replace")

    def _reap(self, timeout_s: float) -> None:
        try:
            self._child.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        assert self._child.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._child.stdin.close()

    @staticmethod
    def stop_all(processes: Iterable[NodeProcess]) -> None:
        processes = list(processes)
        for process in processes:
            process._child.terminate()
            # A frozen process takes the signal only once it runs again.
            process._child.send_signal(signal.SIGCONT)
        deadline_s = time.monotonic() + _STOP_DEADLINE_S
        for process in processes:
            process._reap(max(deadline_s - time.monotonic(), 0))
            if process._log is not None:
                process._log.close()
