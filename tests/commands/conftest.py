import json
import os
import signal
import subprocess
import time

import pytest

from support import AIRCOMP
from support.commands import in_process


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def command():
    def call(*arguments, status=0):
        output = in_process(*arguments, status=status)
        return json.loads(output) if "--json" in arguments else output

    return call


@pytest.fixture
def spawn():
    """Start `aircomp` in the background; whatever still runs when the test ends is stopped."""
    started = []

    def start(*arguments, prefix=()):
        started.append(
            subprocess.Popen(
                [*prefix, AIRCOMP, *map(str, arguments)],
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.send_signal(signal.SIGCONT)
        process.terminate()
    for process in started:
        process.wait(60)
        process.stdout.close()


@pytest.fixture
def wait_until():
    def wait(condition, process):
        deadline = time.monotonic() + 200
        while not condition():
            assert process.poll() is None or condition(), process.stdout.read()
            assert time.monotonic() < deadline
            time.sleep(0.01)

    return wait


@pytest.fixture
def without_gnuradio():
    return {**os.environ, "AIRCOMP_GNURADIO_PYTHON": "/bin/false"}
