"""How fast the closed loop is. The slot rates include scoring and writing, but not start-up."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from harness import watched

from aircomp_sdr.controller.loop.exchange import Exchange
from aircomp_sdr.controller.loop.layout import Layout
from aircomp_sdr.controller.network.interpreter import find_interpreter
from aircomp_sdr.modem.pilots import PilotBook
from aircomp_sdr.modem.waveform import SAMPLES_PER_SYMBOL

REPEATS = 3


def against_open_loop():
    """`ratio` counts the samples of every burst; `data_ratio` those of the data alone."""
    interpreter, script = find_interpreter(), Path(__file__).with_name("open_loop.py")
    command = [interpreter.path, script, "20", "10000000"]
    burst_symbols = Layout(25, PilotBook(20, 1024).sent_symbols, 1, 8192).burst_symbols
    open_rates, symbol_rates = [], []
    for _ in range(REPEATS):
        open_rates.append(float(subprocess.check_output(command, env=interpreter.environment())))
        symbol_rates.append(20 * 200 / watched(devices=20, symbols=8192, slots=200)[1].loop_s)
    open_rate = statistics.median(open_rates)
    rate = statistics.median(symbol_rates) * SAMPLES_PER_SYMBOL
    return {
        "ratio": rate * burst_symbols / open_rate,
        "data_ratio": rate * 8192 / open_rate,
        "closed_ms_per_s": rate * burst_symbols / 1e6,
        "open_ms_per_s": open_rate / 1e6,
    }


def slots_per_second():
    return {
        f"k{devices}": statistics.median(
            slots / watched(devices=devices, slots=slots)[1].loop_s for _ in range(REPEATS)
        )
        for devices, slots in ((4, 1500), (20, 500))
    }


def decision_latency():
    """From the FC's reply in hand until the last command has been given to ZeroMQ, at K = 20."""
    collect, order = Exchange.collect, Exchange.order
    in_hand_s, spans_s = [], []

    def timed_collect(exchange, trip):
        reply = collect(exchange, trip)
        in_hand_s[:] = [time.perf_counter()]
        return reply

    def timed_order(*arguments, slot=None):
        trip = order(*arguments, slot=slot)
        if slot:
            spans_s.append(time.perf_counter() - in_hand_s[0])
        return trip

    figures = {}
    with mock.patch.multiple(Exchange, collect=timed_collect, order=timed_order):
        for radio, policy in (
            ("ideal", "threshold"),
            ("ideal", "regularized"),
            ("usrp", "threshold"),
        ):
            spans_s.clear()
            watched(devices=20, slots=1000, radio=radio, policy=policy)
            for level in 50, 99:
                figures[f"{radio}_{policy}_p{level}_ms"] = 1e3 * np.percentile(spans_s, level)
    return figures


def realtime():
    summary, watch = watched(devices=4, radio="usrp", channel="static", realtime=True, slots=1700)
    return {
        "on_time_percent": 100 * (1 - summary["slots_lost"] / summary["slots"]),
        "lead_ms": 1e3 * summary["lead_s"],
        "duration_s": watch.loop_s,
        "loss_db": summary["policies"]["threshold"]["loss_db"],
    }


def default_run():
    command = [Path(sys.executable).with_name("aircomp"), "run"]
    times_s = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(REPEATS):
            began_s = time.perf_counter()
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            times_s.append(time.perf_counter() - began_s)
    return {"seconds": statistics.median(times_s)}
