"""A bench of stand-in radios under the real drivers, for tests and benchmarks."""

import contextlib
import itertools
import json
import os
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from hardware.client import DEADLINE_S, Client
from hardware.usrps import IMAGES, Usrp

from aircomp_sdr.controller.network.interpreter import VARIABLE
from aircomp_sdr.controller.network.launcher import NodeProcess
from aircomp_sdr.wire.specs import NodeSpec, RadioSpec

FREQUENCY_HZ = 915e6
_HACKRF_SERIAL_DIGITS = 32
# The stand-in libusb looks for a new truth every 5 ms.
_TRUTH_ARRIVES_S = 0.01


def wait_for(condition):
    end_s = time.monotonic() + DEADLINE_S
    while not (result := condition()):
        assert time.monotonic() < end_s, "timed out"
        time.sleep(0.02)
    return result


class Bench:
    """Until it is closed, every node that this process or its children start is on the bench."""

    def __init__(self, folder, drivers):
        self.folder, self.python = folder, drivers.python
        self.images = folder / "images"
        self.usrps = {}
        self._epoch_s = time.monotonic()
        self._hackrfs = {"air": None, "noise_var": 0, "rate_hz": 0, "boards": {}}
        self._processes, self._clients = [], []
        self._names = itertools.count()
        self._closing = contextlib.ExitStack()
        # A socket's path must be short.
        self._sockets = Path(self._closing.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        self.images.mkdir()
        for name in IMAGES:
            (self.images / name).write_bytes(b"\0")
        variables = {
            VARIABLE: str(self.python),
            "UHD_IMAGES_DIR": str(self.images),
            "STAND_IN_FOLDER": str(folder),
            "STAND_IN_EPOCH_S": repr(self._epoch_s),
        }
        self._closing.enter_context(mock.patch.dict(os.environ, variables))

    def lay_out(self, rate_hz, **boards):
        """Each board by its serial, with what is true of it: for a USRP, the fields of `Usrp`."""
        self.rate_hz = round(rate_hz)
        hackrfs = {s: truth for s, truth in boards.items() if len(s) == _HACKRF_SERIAL_DIGITS}
        self.usrps = {serial: Usrp() for serial in boards if serial not in hackrfs}
        self._hackrfs |= {"rate_hz": self.rate_hz, "boards": {serial: {} for serial in hackrfs}}
        for serial, truth in boards.items():
            self.change(serial, **truth)
        np.zeros(len(hackrfs), np.int64).tofile(self.folder / "places")
        os.environ["STAND_IN_SERIALS"] = "".join(hackrfs)
        os.environ["STAND_IN_USRPS"] = " ".join(self.usrps)

    def change(self, serial, **truth):
        if serial in self.usrps:
            self.usrps[serial] = replace(self.usrps[serial], **truth)
            if truth.get("wander_seed"):
                self.usrps[serial].time_errors_s().tofile(self.folder / f"{serial}.wander")
            self._save(f"{serial}.truth", self.usrps[serial].as_text())
            time.sleep(_TRUTH_ARRIVES_S)
        else:
            self._hackrfs["boards"][serial] |= truth
            self._save("world.json", json.dumps(self._hackrfs))

    def now_s(self):
        return time.monotonic() - self._epoch_s

    def stall(self, serial, for_s, in_s=0.0, every_s=None):
        """The host stops serving this USRP, which streams on into the frames that it has."""
        self.change(serial, stall_s=self._moment(in_s, every_s), stall_for_s=for_s)

    def overflow(self, serial, in_s=0.0, every_s=None):
        """This USRP's receiver overflows, however many frames it has."""
        self.change(serial, overflow_s=self._moment(in_s, every_s))

    def unplug(self, serial, in_s=0.0):
        self.change(serial, unplug_s=self._moment(in_s, None))

    def open_air(self, gains, noise_var):
        """For HackRFs: start the simulated channel, with gains that only the test knows."""
        (channel,) = self._launch([NodeSpec("channel", self._endpoint())])
        air = self._endpoint()
        self._hackrfs |= {"air": air, "noise_var": noise_var}
        self._save("world.json", json.dumps(self._hackrfs))
        fields = {"model": "table", "seed": 1, "rician_k_db": 0, "noise_var": 0}
        channel.begin({"table": np.asarray(gains, complex)}, air=air, devices=len(gains), **fields)

    def start(self, *nodes):
        """One process for the nodes of one board, each given as its role and its settings."""
        common = {"hardware": True, "transmit": True, "rate_hz": float(self.rate_hz)}
        return self._launch(
            [
                NodeSpec(role, self._endpoint(), RadioSpec(**common | settings), 32_768)
                for role, settings in nodes
            ]
        )

    def script(self, code, **variables):
        result = subprocess.run(
            [self.python, "-c", code],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            timeout=DEADLINE_S,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def new_path(self, name):
        return self.folder / f"{name}-{next(self._names)}"

    def events(self, serial, *kinds):
        path = self.folder / f"{serial}.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [event for event in map(json.loads, lines) if event["event"] in kinds]

    def values(self, serial, kind):
        return [event["value"] for event in self.events(serial, kind)]

    def close(self):
        with self._closing:
            NodeProcess.stop_all(self._processes)
            for client in self._clients:
                client.socket.close()

    def _moment(self, in_s, every_s):
        """Late enough that a stall is not cut short by the news being on its way."""
        first_s = self.now_s() + max(in_s, _TRUTH_ARRIVES_S / 2)
        return (first_s,) if every_s is None else (first_s, every_s)

    def _endpoint(self):
        return f"ipc://{self._sockets}/node-{next(self._names)}"

    def _launch(self, specs):
        self._processes.append(NodeProcess([specs], self._sockets))
        clients = [Client(spec.endpoint, self._processes[-1]) for spec in specs]
        self._clients += clients
        return clients

    def _save(self, name, text):
        draft = self.folder / "draft"
        draft.write_text(text)
        draft.replace(self.folder / name)
