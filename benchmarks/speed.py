"""How fast the closed loop is. The slot rates include scoring and writing, but not start-up."""

import contextlib
import os
import statistics
import subprocess
import sys
from pathlib import Path

from harness import watched

from aircomp_sdr.controller.network.interpreter import find_interpreter
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL

REPEATS = int(os.environ.get("AIRCOMP_BENCH_REPEATS", 3))


def against_open_loop():
    """Samples of data a second, over those of a stock graph that waits for nothing."""
    interpreter, script = find_interpreter(), Path(__file__).with_name("open_loop.py")
    slots, samples = 150, 8192 * SAMPLES_PER_SYMBOL
    command = [interpreter.path, script, "20", str(slots * samples)]
    open_rates, rates = [], []
    for _ in range(REPEATS):
        open_rates.append(float(subprocess.check_output(command, env=interpreter.environment())))
        rates.append(20 * samples * _slot_rate(slots, devices=20, symbols=8192))
    rate, open_rate = statistics.median(rates), statistics.median(open_rates)
    return {"ratio": rate / open_rate, "closed_ms_per_s": rate / 1e6}


def ofdm_against_single_carrier():
    """Data samples a second at K = 20 and 8,192 symbols: OFDM on office, over Rayleigh's."""
    loop = {"devices": 20, "symbols": 8192}
    ratios = (
        _slot_rate(40, channel="office", **loop) / _slot_rate(60, **loop) for _ in range(REPEATS)
    )
    return {"ratio": statistics.median(ratios)}


def realtime():
    summary, watch = _in_real_time()
    return {
        "on_time_percent": 100 * (1 - summary["slots_lost"] / summary["slots"]),
        "lead_ms": 1e3 * summary["lead_s"],
        "values_per_s": summary["values_per_s"],
        "duration_s": watch.loop_s,
        "loss_db": summary["policies"]["threshold"]["loss_db"],
    }


def realtime_with_a_busy_core():
    with contextlib.ExitStack() as stack:
        spinner = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
        stack.callback(spinner.kill)
        return realtime()


def _in_real_time(duration_s=60):
    """A short run first, to learn how many slots this host takes in that time."""
    settings = {"devices": 4, "radio": "usrp", "channel": "room", "snr_db": 20, "realtime": True}
    return watched(slots=round(duration_s * _slot_rate(100, **settings)), **settings)


def _slot_rate(slots, **settings):
    return slots / watched(slots=slots, **settings)[1].loop_s
