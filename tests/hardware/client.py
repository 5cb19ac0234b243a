"""A test in the controller's place, speaking the protocol to one node."""

import itertools
import time

import numpy as np
import zmq

from aircomp_sdr.wire.protocol import Message, decode, encode
from aircomp_sdr.wire.sockets import open_socket

DEADLINE_S = 60


class Refused(Exception):
    pass


class Client:
    """It keeps the node's watchdog fed only while it waits."""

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
                if message.kind == "failed":
                    raise Refused(message.fields["cause"])
                self._replies[message.seq] = message
            elif cause := self.process.cause_of_death():
                raise Refused(cause)
            elif self._session:
                self.send("ping")
            assert time.monotonic() < end_s, "no reply"
        message = self._replies.pop(seq)
        if message.kind == "refused":
            raise Refused(message.fields["cause"])
        return message.fields | message.arrays

    def ask(self, kind, arrays=None, **fields):
        return self.reply(self.send(kind, arrays, **fields))

    def begin(self, arrays=None, **fields):
        self.ask("hello")
        self._session = next(self._sessions)
        fields = {"device": 0, "devices": 2, "pilot_symbols": 64, **fields}
        return self.ask("begin", arrays, **fields)

    def now(self):
        return self.ask("read_time")["now"]

    def send_burst(self, start, weight=0.5, symbols=256, value=1.0, at_symbol=8):
        """A tone on the subcarrier."""
        return self.send(
            "burst",
            {"values": np.full(2 * (symbols - 32), value, np.float32)},
            **{"frame": 0, "slot": None, "now": 0, "start": start, "symbols": symbols},
            **{"fraction": 0, "cycles_per_sample": 0},
            parts=[["values", at_symbol, weight, 0, 1, 0]],
        )

    def burst(self, start, **options):
        """Its fault, or None."""
        return self.reply(self.send_burst(start, **options))["fault"]

    def send_capture(self, start, symbols=256):
        return self.send("capture", frame=0, slot=None, start=start - start % 4, symbols=symbols)
