"""A run in its own process, with the nodes that it started."""

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from . import AIRCOMP


def wait_until(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, f"still waiting after {timeout_s} s"
        time.sleep(0.02)


def alive(pid):
    try:
        # The first thread shows as a zombie while the others are still ending.
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return fields[0] != "Z" or int(fields[17]) > 1
    except OSError:
        return False


def children(pid):
    """Each child's id, by the names of all the nodes that it runs."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if int((entry / "stat").read_text().rpartition(")")[2].split()[1]) == pid:
                command = (entry / "cmdline").read_text().replace("\0", " ")
                found[command.rpartition("nodes.process")[2].strip()] = int(entry.name)
    return found


class LiveRun:
    """Under way once it is entered. `scratch` is the only temporary folder that it has."""

    def __init__(self, folder, *arguments):
        self.folder = folder
        self._arguments = ["--devices", 2, "--policy", "threshold", "--slots", 10**6, *arguments]

    def __enter__(self):
        self._scratch = tempfile.TemporaryDirectory(dir="/tmp")
        self.scratch = Path(self._scratch.name)
        self.process = subprocess.Popen(
            [AIRCOMP, "run", "--out", self.folder, *map(str, self._arguments)],
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, "TMPDIR": str(self.scratch)},
        )
        self.nodes = {}
        try:
            wait_until(lambda: len(self.statuses()) > 3)
        except BaseException:
            self.__exit__()
            raise
        self.nodes = children(self.process.pid)
        return self

    def statuses(self):
        assert self.process.poll() is None, self.process.stderr.read()
        path = self.folder / "slots.csv"
        lines = path.read_text().splitlines()[1:-1] if path.exists() else []
        return [line.split(",")[2] for line in lines]

    def finish(self):
        """The exit status and standard error."""
        errors = self.process.communicate(timeout=60)[1]
        return self.process.returncode, errors

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()
        self.process.stderr.close()
        for pid in filter(alive, self.nodes.values()):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self._scratch.cleanup()
