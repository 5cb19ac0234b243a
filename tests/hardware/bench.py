"""A bench of stand-in radios: real node processes, with a test in the controller's place."""

import itertools
import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import tomli_w
import zmq

from aircomp_sdr import solve_static
from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.network.interpreter import VARIABLE
from aircomp_sdr.controller.network.launcher import NodeProcess
from aircomp_sdr.controller.network.scratch import ScratchFolder
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import open_socket
from aircomp_sdr.wire.specs import NodeSpec, RadioSpec
from support import run_json

STAND_INS = Path(__file__).with_name("stand_ins")
FREQUENCY_HZ = 915e6
DEADLINE_S = 60


def wait_for(condition):
    end_s = time.monotonic() + DEADLINE_S
    while not (result := condition()):
        assert time.monotonic() < end_s, "timed out"
        time.sleep(0.02)
    return result


def theory_mse(gains, snr_db):
    """The threshold policy's error on these gains, at this mean SNR."""
    return solve_static(gains, 1.0, np.mean(np.abs(gains) ** 2) / 10 ** (snr_db / 10)).mse


class Refused(Exception):
    pass


class Client:
    """Speaks the protocol to one node, and keeps its watchdog fed only while it waits."""

    def __init__(self, endpoint, process):
        self.endpoint, self.process = endpoint, process
        self.socket = open_socket(zmq.Context.instance(), zmq.DEALER)
        self.socket.connect(endpoint)
        self._sessions = (f"session {number}" for number in itertools.count())
        self._session, self._seq, self._replies = "", 0, {}

    def send(self, kind, arrays=None, **fields):
        self._seq += 1
        self.socket.send(encode(Message(kind, fields, arrays or {}, self._seq, self._session)))
        return self._seq

    def reply(self, seq):
        end_s = time.monotonic() + DEADLINE_S
        while seq not in self._replies:
            if self.socket.poll(200):
                message = decode(self.socket.recv())
                assert message.kind != "failed", message.fields["cause"]
                self._replies[message.seq] = message
            elif cause := self.process.cause_of_death():
                raise Refused(cause)
            elif self._session:
                self.send("ping")
            assert time.monotonic() < end_s, "no reply"
        message = self._replies.pop(seq)
        if message.kind == "refused":
            raise Refused(message.fields["cause"])
        return message.fields

    def ask(self, kind, arrays=None, **fields):
        return self.reply(self.send(kind, arrays, **fields))

    def begin(self, arrays=None, **fields):
        self.ask("hello")
        self._session = next(self._sessions)
        fields = {"device": 0, "devices": 2, "pilot_symbols": 64, **fields}
        return self.ask("begin", arrays, **fields)

    def now(self):
        return self.ask("read_time")["now"]

    def send_burst(self, start, weight=0.5, symbols=256, value=1.0):
        """A tone on the subcarrier."""
        return self.send(
            "burst",
            {"values": np.full(2 * (symbols - 32), value, np.float32)},
            **{"frame": 0, "slot": None, "now": 0, "start": start, "symbols": symbols},
            **{"fraction": 0, "cycles_per_sample": 0, "parts": [["values", 8, weight, 0, 1, 0]]},
        )

    def burst(self, start, **options):
        """Its fault, or None."""
        return self.reply(self.send_burst(start, **options))["fault"]

    def send_capture(self, start, symbols=256):
        return self.send("capture", frame=0, slot=None, start=start - start % 4, symbols=symbols)


class Bench:
    def __init__(self, folder, drivers, monkeypatch):
        self.folder = folder
        self._scratch = ScratchFolder()
        self._processes, self._clients = [], []
        self._names = itertools.count()
        self.world = {"air": None, "epoch_s": time.monotonic(), "rate_hz": 0, "boards": {}}
        self.python, self._setenv = drivers.python, monkeypatch.setenv
        self._setenv(VARIABLE, str(self.python))
        self._setenv("STAND_IN_FOLDER", str(folder))

    def lay_out(self, rate_hz, **boards):
        """Each board by its serial, with what is true of it."""
        self.world |= {"rate_hz": round(rate_hz), "boards": boards}
        self._save()
        np.zeros(len(boards), np.int64).tofile(self.folder / "places")
        self._setenv("STAND_IN_SERIALS", "".join(name for name in boards if len(name) == 32))

    def change(self, serial, **truth):
        self.world["boards"][serial] |= truth
        self._save()

    def open_air(self, gains, noise_var):
        """Start the simulated channel, with gains that only the test knows."""
        (channel,) = self._launch([NodeSpec("channel", self._endpoint())])
        self.world["air"] = self._endpoint()
        self._save()
        fields = {"model": "table", "seed": 1, "rician_k_db": 0, "noise_var": noise_var}
        table = {"table": np.asarray(gains, complex)}
        channel.begin(table, air=self.world["air"], devices=len(gains), **fields)

    def start(self, *nodes):
        """One process for the nodes of one board, each given as its role and its settings."""
        common = {"hardware": True, "transmit": True, "rate_hz": float(self.world["rate_hz"])}
        return self._launch(
            [
                NodeSpec(role, self._endpoint(), RadioSpec(**common | settings), 32_768)
                for role, settings in nodes
            ]
        )

    def run(self, command_line=False, **settings):
        """`aircomp run --transmit`, or its quicker core. Returns the summary and the run folder."""
        out = self.folder / f"run-{next(self._names)}"
        common = {"hardware": True, "frequency_hz": FREQUENCY_HZ, "policy": "threshold"}
        path = out.with_suffix(".toml")
        path.write_text(tomli_w.dumps(common | {"rate_hz": self.world["rate_hz"]} | settings))
        if command_line:
            return run_json(path, "--transmit", "--out", out), out
        return Run(load_settings(path, {}), out, transmit=True).execute(), out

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

    def events(self, serial, *kinds):
        path = self.folder / f"{serial}.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [event for event in map(json.loads, lines) if event["event"] in kinds]

    def values(self, serial, kind):
        return [event["value"] for event in self.events(serial, kind)]

    def close(self):
        NodeProcess.stop_all(self._processes)
        for client in self._clients:
            client.socket.close()
        self._scratch.close()

    def _endpoint(self):
        return self._scratch.endpoint(f"node-{next(self._names)}")

    def _launch(self, specs):
        self._processes.append(NodeProcess([specs], self._scratch.path))
        clients = [Client(spec.endpoint, self._processes[-1]) for spec in specs]
        self._clients += clients
        return clients

    def _save(self):
        draft = self.folder / "world.new"
        draft.write_text(json.dumps(self.world))
        draft.replace(self.folder / "world.json")
