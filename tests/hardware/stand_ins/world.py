"""What a test has set up around the stand-ins: each board's truth, its log and the air."""

import json
import os
import time
from pathlib import Path

import numpy as np
import zmq

from aircomp_sdr.modem.dsp import tone
from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import open_socket

FOLDER = Path(os.environ["STAND_IN_FOLDER"])
UNPLANNED_FRAME = -1


def read_world():
    """Read anew each time, since a test changes it while the nodes run."""
    return json.loads((FOLDER / "world.json").read_text())


def log(serial, event, **facts):
    with (FOLDER / f"{serial}.jsonl").open("a") as file:
        file.write(json.dumps({"event": event, "at_s": time.monotonic(), **facts}) + "\n")


def turn(samples, frequency_hz, rate_hz, start_samples):
    cycles = frequency_hz / rate_hz
    return samples * tone(cycles * start_samples % 1, cycles, samples.size)


class Air:
    """The way to the simulated channel's node. A test that has none gets silence."""

    def __init__(self):
        self._socket = None
        if endpoint := read_world()["air"]:
            self._socket = open_socket(zmq.Context.instance(), zmq.DEALER)
            self._socket.connect(endpoint)

    def radiate(self, device, start_samples, gain, samples):
        if self._socket is not None:
            self._send("radiate", start_samples, gain, {"samples": samples}, device=device)

    def listen(self, start_samples, count, gain):
        if self._socket is None:
            return np.zeros(count, np.complex64)
        self._send("listen", start_samples, gain, {}, count=count)
        if not self._socket.poll(30_000):
            raise TimeoutError("the simulated channel does not answer")
        return decode(self._socket.recv(copy=False).buffer).arrays["samples"]

    def _send(self, kind, start_samples, gain, arrays, **fields):
        fields |= {"frame": UNPLANNED_FRAME, "start": start_samples, "gain": [gain.real, gain.imag]}
        self._socket.send(encode(Message(kind, fields, arrays)), copy=False)
