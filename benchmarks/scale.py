"""Many devices, many slots, many rows and many runs."""

import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import own_processes, watched

from aircomp_sdr.controller import Testbed


def two_hundred_devices():
    summary, watch = watched(samples_memory=True, devices=200, slots=100)
    return {
        "loss_db": summary["policies"]["threshold"]["loss_db"],
        "peak_mb": max(watch.memory_mb),
        "slots_per_s": 100 / watch.loop_s,
    }


def ten_times_the_slots():
    settings = {"devices": 4, "radio": "usrp", "channel": "walking", "samples_memory": True}
    short, long = (watched(slots=slots, **settings)[1] for slots in (300, 3000))
    return {
        "time_ratio": long.total_s / short.total_s,
        "short_mb": short.memory_mb[-1],
        "long_mb": long.memory_mb[-1],
    }


def ten_times_the_rows():
    times_s = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in 100_000, 1_000_000:
            path = Path(folder, f"{rows}.csv")
            readings = np.random.default_rng(0).normal(20, 3, (rows, 4))
            np.savetxt(path, readings, "%.2f", ",", header="a,b,c,d", comments="")
            times_s.append(watched(data=path)[1].total_s)
    return {"time_ratio": times_s[1] / times_s[0], "million_rows_s": times_s[1]}


def soak():
    summary, watch = watched(samples_memory=True, devices=4, slots=100_000)
    tenth = max(len(watch.memory_mb) // 10, 1)
    return {
        "slots": summary["slots"],
        "slots_lost": summary["slots_lost"],
        "loss_db": summary["policies"]["threshold"]["loss_db"],
        "second_tenth_mb": statistics.mean(watch.memory_mb[tenth : 2 * tenth]),
        "last_tenth_mb": statistics.mean(watch.memory_mb[-tenth:]),
    }


def starts_and_stops():
    """A crash raises, and a hang shows as the slowest."""
    values, times_s = np.arange(8.0).reshape(2, 4), []
    descriptors = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    for seed in range(200):
        began_s = time.perf_counter()
        with Testbed(devices=2, snr_db=60, channel="static", seed=seed) as testbed:
            np.testing.assert_allclose(testbed.compute(values), values.mean(axis=0), atol=0.2)
        times_s.append(time.perf_counter() - began_s)
    return {
        "runs": len(times_s),
        "median_s": statistics.median(times_s),
        "slowest_s": max(times_s),
        "processes_left": len(own_processes()) - 1,
        "descriptors_left": len(os.listdir("/proc/self/fd")) - descriptors,  # noqa: PTH208
    }
