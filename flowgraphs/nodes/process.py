"""A node process. Its orders are one line of JSON on standard input; it ends when that closes."""

from __future__ import annotations

import contextlib
import gc
import json
import os
import select
import shutil
import signal
import sys
import threading
from typing import Any, NoReturn

from gnuradio import gr

from aircomp_sdr.wire.sockets import allow_many_sockets
from aircomp_sdr.wire.specs import NodeSpec

from ..blocks.base import describe_error
from ..home import writable_home
from .station import Station

# A USRP loads its FPGA image when it is opened.
_OPEN_DEADLINE_S = 120
_START_DEADLINE_S = 15
_STOP_DEADLINE_S = 2


class NodeProcess:
    def __init__(self, orders: dict[str, Any]) -> None:
        self._groups = [[NodeSpec.from_json(s) for s in group] for group in orders["stations"]]
        self._scratch: str | None = orders.get("scratch")
        self._stations: list[Station] = []
        self._graphs: list[gr.top_block] = []
        self._stop = threading.Event()

    def run(self) -> NoReturn:
        # A signal may land on any of GNU Radio's threads, where no Python handler would run.
        signalled, wakeup = os.pipe()
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup)
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, lambda *_: None)
        threading.Thread(target=self._await_stop, args=(signalled,), daemon=True).start()
        try:
            with writable_home():
                for specs in self._groups:
                    self._start(specs)
        except Exception as error:
            self._exit(1, f"could not start: {describe_error(error)}")
        # Only now, so that no server thread maps memory while GNU Radio lays out a buffer.
        for station in self._stations:
            station.serve()
        gc.freeze()
        print("ready", flush=True)
        self._stop.wait()
        for station in self._stations:
            station.close()
        # Virtual radios hold nothing that outlives the process.
        if any(spec.radio.hardware for specs in self._groups for spec in specs):
            for graph in self._graphs:
                graph.stop()
                graph.wait()
        self._exit(0, "")

    def _start(self, specs: list[NodeSpec]) -> None:
        opening = self._deadline(_OPEN_DEADLINE_S, 1, "could not start: the radio did not open")
        self._stations.append(Station(specs))
        opening.cancel()
        self._graphs.append(gr.top_block(specs[0].role))
        self._graphs[-1].connect(self._stations[-1])
        # An exception in a block's start() makes this call hang, and the drivers open there.
        starting = self._deadline(
            _START_DEADLINE_S, 1, "could not start: the radio's stream did not open"
        )
        self._graphs[-1].start()
        starting.cancel()

    def _deadline(self, delay_s: float, status: int, cause: str) -> threading.Timer:
        timer = threading.Timer(delay_s, self._exit, (status, cause))
        timer.daemon = True
        timer.start()
        return timer

    def _await_stop(self, signalled: int) -> None:
        ready = select.select([sys.stdin, signalled], [], [])[0]
        # Standard input closes with no signal only when the controller died, and left its folder.
        if signalled not in ready and self._scratch is not None:
            shutil.rmtree(self._scratch, ignore_errors=True)
        self._deadline(_STOP_DEADLINE_S, 0, "")
        self._stop.set()

    def _exit(self, status: int, cause: str) -> NoReturn:
        if cause:
            with contextlib.suppress(OSError):
                print(cause, file=sys.stderr, flush=True)
        # Interpreter shutdown would wait for, or crash in, GNU Radio's threads.
        os._exit(status)


def _take_turns_on_one_core(core: int) -> None:
    """The threads share one interpreter lock, and handing it about cost a fifth of the time."""
    if hasattr(os, "SCHED_BATCH"):
        with contextlib.suppress(OSError):
            allowed = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, {allowed[core % len(allowed)]})
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def main() -> None:
    orders = json.loads(sys.stdin.readline())
    allow_many_sockets()
    if orders.get("core") is not None:
        _take_turns_on_one_core(orders["core"])
    NodeProcess(orders).run()
