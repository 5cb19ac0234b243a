"""A B2xx as its driver and FPGA sources describe it: one clock, PPS, LOs and NCOs."""

import os
import sys
import threading
import time
from functools import cache

from world import log, read_world


class Board:
    """Air time is the wall clock in samples, and PPS edges fall on its whole seconds."""

    def __init__(self, serial):
        world = read_world()
        self.serial, self.rate_hz, self._epoch_s = serial, world["rate_hz"], world["epoch_s"]
        self.model = self.truth()["model"]
        self.channels = 2 if self.model == "B210" else 1
        self.clock_source = self.time_source = "internal"
        self.queued_until = 0  # in air time
        self._chains = 0
        self._lock = threading.RLock()
        self._offset = -self.air_now()
        self._edge = self.air_now() // self.rate_hz
        self._last_pps = 0
        self._armed = None

    def truth(self):
        return read_world()["boards"][self.serial]

    def log(self, event, **facts):
        log(self.serial, event, **facts)

    def air_now(self):
        return int((time.monotonic() - self._epoch_s) * self.rate_hz)

    def offset(self):
        """The board's time less the air's."""
        with self._lock:
            while self._edge < self.air_now() // self.rate_hz:
                self._edge += 1
                if self.time_source == "external" and self.truth().get("pps", True):
                    self._take_edge(self._edge * self.rate_hz)
            return self._offset

    def last_pps(self):
        self.offset()
        return self._last_pps

    def set_time(self, time_samples, at_pps):
        with self._lock:
            self.offset()
            queued = self.queued_until > self.air_now()
            self.log("set_time", at_pps=at_pps, value=time_samples, burst_queued=queued)
            if at_pps:
                self._armed = time_samples
            else:
                self._offset = time_samples - self.air_now()

    def enable_chains(self, count):
        with self._lock:
            self._chains += count
            if self._chains == 3:
                print("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible", file=sys.stderr)
                os._exit(1)

    def _take_edge(self, air_samples):
        self._last_pps = air_samples + self._offset
        if self._armed is not None:
            self._offset, self._armed = self._armed - air_samples, None
            # An N2xx keeps the old time in this register until the following edge.
            if not self.truth().get("stale_pps_register"):
                self._last_pps = air_samples + self._offset


@cache
def find_board(address):
    serial = address.removeprefix("serial=")
    if serial not in read_world()["boards"]:
        raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\n{address}")
    return Board(serial)
