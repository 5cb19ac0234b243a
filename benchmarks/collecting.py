"""`Testbed.collect`: its accuracy beside `average`, its costs, and the Flower example."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np

from aircomp_sdr.controller import Device, Testbed
from aircomp_sdr.controller.network import control

_FLOWER = Path(__file__).resolve().parents[1] / "examples/federated_flower/run.py"
_SEEDS = 0, 1, 2


@contextlib.contextmanager
def _rig(devices, **settings):
    """A testbed, and a function that submits an update for each device."""

    def submit(updates):
        for number, update in enumerate(updates, 1):
            Device(path, number).submit("round", update)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.toml")
        path.write_text(f"devices = {devices}")
        with Testbed(path, processes=0, **settings) as testbed:
            yield testbed, submit


def _gradients(devices, size, seed=0):
    """Heavy-tailed, partly alike, and of unlike strengths."""
    shared, *own = np.random.default_rng(seed).standard_t(3, (1 + devices, size))
    return (shared + np.linspace(0.5, 2, devices)[:, None] * own).astype("f4")


def _against_average(**settings):
    losses_db, bars_db, powers = [], [], []
    for seed in _SEEDS:
        updates = _gradients(4, 50_000, seed)
        with _rig(4, seed=seed, **settings) as (testbed, submit):
            submit(updates)
            result = testbed.collect("round")
            powers.append(testbed.usage.power_used.max())
        with _rig(4, seed=seed, **settings) as (testbed, _):
            averaged = testbed.average(updates)
        mse, held_mse = (np.mean((x - updates.mean(axis=0)) ** 2) for x in (result.value, averaged))
        losses_db.append(10 * np.log10(mse / held_mse))
        bars_db.append(10 * np.log10(result.error[0] ** 2 / mse))
    return {
        "furthest_from_average_db": max(losses_db, key=abs),
        "furthest_error_bar_db": max(bars_db, key=abs),
        "highest_power_over_budget": max(powers),
    }


def collect_in_an_office():
    """K = 4, 50,000 values, `optimal` at 10 dB on virtual USRPs, over three seeds."""
    return _against_average(radio="usrp", channel="office")


def collect_free_running():
    """The same on free-running radios, with two passes."""
    return _against_average(radio="free-running", channel="office", passes=2)


def _cost(devices, size, **settings):
    """Seconds, and the controller's peak MB. Tracing is slow, so it is apart."""
    updates = _gradients(devices, size)
    with _rig(devices, **settings) as (testbed, submit):
        submit(updates)
        began_s = time.perf_counter()
        testbed.collect("round")
        took_s = time.perf_counter() - began_s
        submit(updates)
        tracemalloc.start()
        testbed.collect("round")
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return took_s, peak_bytes / 1e6


def collect_a_million():
    """At K = 10, against a tenth as many and against K = 2. `optimal`, Rayleigh, ideal radios."""
    (small_s, _), (large_s, large_mb) = _cost(10, 10**5), _cost(10, 10**6)
    return {
        "time_ratio": large_s / small_s,
        "parameters_per_s": 10**6 / large_s,
        "peak_mb": large_mb,
        "memory_ratio_to_two_devices": large_mb / _cost(2, 10**6)[1],
    }


def collect_traffic():
    """All messages with the radios' nodes, over the size of 10 updates of a million parameters."""
    updates, sizes = _gradients(10, 10**6), {"FC": 0, "device": 0, "channel": 0}
    receive, send = control.Control._receive, control.Control.flush

    def received(self, connection, frame):
        sizes[connection.name.split()[0]] += len(frame)
        receive(self, connection, frame)

    def sent(self):
        for request, frame in (pair for pairs in self._unsent.values() for pair in pairs):
            sizes[request.connection.name.split()[0]] += len(frame)
        send(self)

    with _rig(10, radio="usrp", channel="office") as (testbed, submit):
        submit(updates)
        with mock.patch.multiple(control.Control, _receive=received, flush=sent):
            testbed.collect("round")
    return {f"{node.lower()}_share": sizes[node] / updates.nbytes for node in ("device", "FC")}


def flower_example():
    """The last round's accuracy, in the air and exactly. It needs the `flower` extra."""
    figures = {}
    for seed in _SEEDS:
        for name, flags in ("air", []), ("exact", ["--exact"]):
            with tempfile.TemporaryDirectory() as folder:
                out = Path(folder, "out")
                command = [sys.executable, _FLOWER, "--seed", str(seed), "--out", out, *flags]
                subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
                result = json.loads((out / "result.json").read_text())
            figures[f"seed_{seed}_{name}_percent"] = result["accuracy_percent"][-1]
    return figures
