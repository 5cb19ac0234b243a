"""Runs an experiment as `aircomp run` does, less the plots, and watches its time and memory."""

import contextlib
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from aircomp_sdr.controller.experiment import Observer, Run
from aircomp_sdr.controller.settings.loading import load_settings

_SAMPLE_EVERY_S = 2.0


def own_processes():
    """This process and its children, from Linux's /proc."""
    children = Path("/proc/self/task").glob("*/children")
    return [os.getpid(), *(int(pid) for path in children for pid in path.read_text().split())]


def memory_mb():
    """Proportional set size, which counts shared libraries and double-mapped buffers once."""
    total_kb = 0
    for pid in own_processes():
        with contextlib.suppress(OSError, IndexError):
            rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
            total_kb += int(rollup.split("Pss:")[1].split()[0])
    return total_kb / 1000


class Watch(Observer):
    def __init__(self, samples_memory):
        self.memory_mb = []
        self.loop_s = self.total_s = 0.0
        self._samples_memory = samples_memory
        self._began_s = self._sampled_s = 0.0

    def stage(self, text, slots=None):
        if slots:
            self._began_s = time.perf_counter()
            self._slots_left = slots

    def slot_done(self):
        now_s = time.perf_counter()
        self.loop_s = now_s - self._began_s
        self._slots_left -= 1
        due = now_s - self._sampled_s > _SAMPLE_EVERY_S or not self._slots_left
        if self._samples_memory and due:
            self._sampled_s = now_s
            self.memory_mb.append(memory_mb())


def watched(samples_memory=False, **settings):
    """The run's summary, and its Watch."""
    watch, began_s = Watch(samples_memory), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        job = Run(load_settings(None, {"policy": "threshold", **settings}), Path(folder))
        summary = job.execute(watch)
    watch.total_s = time.perf_counter() - began_s
    return summary, watch


def in_one_process(settings):
    return watched(**settings, processes=0)[0]


def on_seeds(settings, seeds):
    """A lockstep run gives one result under any load, so the seeds can run side by side."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(in_one_process, [settings | {"seed": seed} for seed in seeds]))
