"""Today's code beside the last release's, in one run."""

import json
import os
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import real_air
from harness import on_seeds

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support.release import RELEASES, run_released, unpack_release

_SCRIPT = """
import json
from harness import watched
summary, watch = watched(**json.loads(sys.argv[1]))
print(json.dumps([summary, watch.loop_s]))
"""
_LOOPS = {
    "paper_k4": {"devices": 4, "slots": 1000},
    "paper_k20": {"devices": 20, "slots": 300},
    "usrp_office_k4": {"devices": 4, "slots": 400, "radio": "usrp", "channel": "office"},
}


def air_against_the_last_release():
    """The real-air table's loss in dB, with two values a symbol in both."""
    print(f"  {'':28}{'today':>8}{'release':>8}{'MSE, dB':>8}")
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(os.cpu_count()) as pool:
        folder = unpack_release(Path(name), RELEASES[-1])
        for row, settings in real_air.rows().items():
            points = [settings | {"seed": seed, "processes": 0} for seed in real_air.SEEDS]
            before = [summary for summary, _ in pool.map(_released, [folder] * 5, points)]
            now = on_seeds(settings | {"values_per_symbol": 2}, real_air.SEEDS)
            loss_db, mse = (
                np.array([real_air.scores(runs, key) for runs in (now, before)])
                for key in ("loss_db", "mse")
            )
            change_db = np.mean(10 * np.log10(mse[0] / mse[1]))
            print(
                f"  {row:28}{loss_db[0].mean():8.2f}{loss_db[1].mean():8.2f}{change_db:+8.2f}",
                flush=True,
            )
    return {}


def speed_against_the_last_release():
    """How many times as fast the last commit's slots go. The two take turns, in new processes."""
    figures, repeats = {}, int(os.environ.get("AIRCOMP_BENCH_REPEATS", 3))
    with tempfile.TemporaryDirectory() as name:
        before, now = (unpack_release(Path(name, at), at) for at in (RELEASES[-1], "HEAD"))
        for loop, settings in _LOOPS.items():
            times_s = [[_released(at, settings)[1] for at in (before, now)] for _ in range(repeats)]
            figures[loop] = statistics.median(old / new for old, new in times_s)
            figures[f"{loop}_slots_per_s"] = settings["slots"] / np.median(times_s, axis=0)[1]
    return figures


def _released(folder, settings):
    return json.loads(run_released(folder, _SCRIPT, json.dumps(settings, default=str)))
