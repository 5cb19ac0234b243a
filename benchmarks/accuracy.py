"""loss_db, and what the policies gain, through the flowgraphs."""

import itertools
import math

from harness import watched

GRID = list(itertools.product((4, 20), (0, 10, 20)))


def threshold_loss():
    return {
        f"k{devices}_{snr_db}db": _scores(devices=devices, snr_db=snr_db)["threshold"]["loss_db"]
        for devices, snr_db in [(1, 0), (1, 10), (1, 20), *GRID]
    }


def learning_policies():
    """Over 2,000 slots. `drop` has one link fall by 6 dB halfway."""
    settings = {"policy": ["regularized", "truncated"], "slots": 2000, "symbols": 256}
    drop = [{"kind": "gain-step", "slot": 1000, "device": 1, "gain_db": -6}]
    figures = {"most_power_used": 0.0}
    for (devices, snr_db), fault in itertools.product(GRID, ([], drop)):
        for name, scores in _scores(
            devices=devices, snr_db=snr_db, fault=fault, **settings
        ).items():
            figures[f"{name}_k{devices}_{snr_db}db" + "_drop" * bool(fault)] = scores["loss_db"]
            figures["most_power_used"] = max(figures["most_power_used"], *scores["power_used"])
    return figures


def gains_over_threshold():
    figures = {}
    for name, setting in ("correlated", {"correlation": 0.9}), ("robust", {"csi_error_var": 0.25}):
        scores = _scores(devices=20, policy=["threshold", name], slots=1000, symbols=256, **setting)
        figures[f"{name}_db"] = 10 * math.log10(scores["threshold"]["mse"] / scores[name]["mse"])
    return figures


def _scores(**settings):
    return watched(**settings)[0]["policies"]
