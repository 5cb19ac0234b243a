"""loss_db in air that has echoes and does not wait, with every impairment of the radios on."""

import math
import os
import statistics
import tempfile
from pathlib import Path

import numpy as np
from harness import in_one_process, on_seeds

SEEDS = range(5)
MEASURED_TRACE = Path(os.environ.get("AIRCOMP_BENCH_TRACE", ""))
# 400 slots are 1.6 s of air where it moves: five Doppler periods at 915 MHz.
MOVING_SLOTS, STILL_SLOTS, HELD_SLOTS = 400, 150, 120

ROWS = {
    "ideal_room": {"radio": "ideal"},
    "ideal_room_k20": {"radio": "ideal", "devices": 20, "slots": 40},
    "usrp_room": {},
    "usrp_room_30db": {"snr_db": 30},
    "usrp_office": {"channel": "office", "slots": MOVING_SLOTS},
    "usrp_walking": {"channel": "walking", "slots": MOVING_SLOTS},
    "usrp_walking_k20": {"channel": "walking", "devices": 20, "slots": 150},
    "usrp_measured_trace": {"channel": MEASURED_TRACE, "slots": MOVING_SLOTS},
    "usrp_room_interferer": {"interferer": {"level_db": 30, "duty_cycle": 0.1}, "slots": 300},
    "hackrf_room_150ns": {"radio": "hackrf", "air.delay_spread_s": 150e-9, "slots": 60},
    "free_running_room_10db": {"radio": "free-running", "snr_db": 10, "slots": MOVING_SLOTS},
    "free_running_room_10db_8ms": {
        "radio": "free-running",
        "snr_db": 10,
        "sync.lead_s": 0.008,
        "slots": MOVING_SLOTS,
    },
    "hackrf_office": {"radio": "hackrf", "channel": "office", "slots": 60},
    "free_running_room": {"radio": "free-running"},
}
_USUAL = {"radio": "usrp", "channel": "room", "devices": 4, "snr_db": 20, "slots": STILL_SLOTS}


def rows():
    """The measured trace is among them only if AIRCOMP_BENCH_TRACE names one."""
    every = {name: _USUAL | row for name, row in ROWS.items()}
    if not MEASURED_TRACE.is_file():
        del every["usrp_measured_trace"]
    return every


def real_air_table():
    """`held` is the single carrier, which holds the last pilot. The rest are OFDM's figures."""
    print(
        f"  {'':28}{'loss_db':>8}{'worst':>8}{'held':>8}{'predicted':>10}{'good':>7}{'share':>7}"
        f"{'values/s':>10}{'lead_ms':>8}  warned"
    )
    for name, settings in rows().items():
        runs = _seeds(settings | {"values_per_symbol": 2})
        held = _seeds(
            settings | {"waveform": "single-carrier", "slots": min(settings["slots"], HELD_SLOTS)}
        )
        losses_db = scores(runs, "loss_db")
        good = statistics.mean(1 - run["slots_lost"] / run["slots"] for run in runs)
        share, rate, lead_s = (
            statistics.mean(run[key] for run in runs)
            for key in ("data_share", "values_per_s", "lead_s")
        )
        print(
            f"  {name:28}{statistics.mean(losses_db):8.2f}{max(losses_db):8.2f}"
            f"{statistics.mean(scores(held, 'loss_db')):8.1f}{_worst_prediction_db(runs):+10.2f}"
            f"{good:7.0%}{share:7.2f}{rate:10.0f}{1e3 * lead_s:8.0f}"
            f"  {sum(bool(run['warnings']) for run in runs)} of {len(runs)}",
            flush=True,
        )
    return {}


def regularized_in_real_air():
    """On `walking` against its own optimum; in a still hall with long echoes against threshold."""
    walking = _seeds(_USUAL | {"channel": "walking", "policy": "regularized", "slots": 1500})
    hall = {"air.delay_spread_s": 3e-6, "policy": "threshold,regularized", "slots": 40}
    halls = _seeds(_USUAL | hall)
    ratios = np.divide(scores(halls, "mse"), scores(halls, "mse", "regularized"))
    return {
        "walking_loss_db": statistics.mean(scores(walking, "loss_db", "regularized")),
        "walking_most_power_used": np.max(scores(walking, "power_used", "regularized")),
        "long_echoes_gain_db": np.mean(10 * np.log10(ratios)),
    }


def another_trace():
    """Echoes and Doppler that no model of the simulator has: two clusters, and a lopsided band."""
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for seed in SEEDS:
            path = _write_two_clusters(Path(folder, f"{seed}.npz"), np.random.default_rng(seed))
            runs.append(
                in_one_process(_USUAL | {"channel": path, "slots": MOVING_SLOTS, "seed": seed})
            )
    return {
        "loss_db": statistics.mean(scores(runs, "loss_db")),
        "predicted_db": _worst_prediction_db(runs),
    }


def _write_two_clusters(path, rng, steps=1000, step_s=0.008):
    delays_s = np.array([0, 20, 45, 400, 430, 500]) * 1e-9
    doppler_hz = np.fft.fftfreq(steps, step_s)
    spectrum = (doppler_hz > -1) & (doppler_hz < 4)
    lines = rng.normal(size=(steps, 4, 6)) + 1j * rng.normal(size=(steps, 4, 6))
    gains = np.fft.ifft(lines * spectrum[:, None, None], axis=0)
    gains /= np.sqrt(np.mean(np.sum(np.abs(gains) ** 2, axis=2), axis=0))[:, None]
    np.savez(path, gains=gains, delays_s=delays_s, step_s=step_s)
    return path


def _seeds(settings):
    return on_seeds(settings, SEEDS)


def scores(runs, key, policy="threshold"):
    return [run["policies"][policy][key] for run in runs]


def _worst_prediction_db(runs):
    ratios = np.divide(scores(runs, "mse_predicted"), scores(runs, "mse"))
    return max((10 * math.log10(ratio) for ratio in ratios), key=abs)
