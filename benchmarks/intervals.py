"""How many of 40 seeds' 95% intervals hold the long-run MSE."""

import statistics
from concurrent.futures import ProcessPoolExecutor

from harness import watched

SEEDS = range(40)
# Each is about as long as a run of the default length says that it would need.
CASES = {
    "rayleigh": {"radio": "ideal", "slots": 200, "symbols": 256},
    "office": {"radio": "usrp", "slots": 1200},
    "walking": {"radio": "usrp", "slots": 1400},
}


def intervals_that_hold():
    """The long-run value is the mean of the other 39 seeds. A run with no interval is a miss."""
    figures = {}
    for channel, settings in CASES.items():
        with ProcessPoolExecutor() as pool:
            cases = [settings | {"channel": channel, "seed": seed} for seed in SEEDS]
            runs = list(pool.map(_scores, cases))
        held = 0
        for run in runs:
            low, high = run["mse_interval"] or (0, 0)
            held += low < statistics.mean(other["mse"] for other in runs if other is not run) < high
        figures[f"{channel}_given"] = sum(run["mse_interval"] is not None for run in runs)
        figures[f"{channel}_held"] = held
    return figures


def _scores(settings):
    return watched(devices=4, snr_db=20, processes=0, **settings)[0]["policies"]["threshold"]
