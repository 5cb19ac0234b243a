"""What one value a symbol and passes that correct win back from the lead, and at what air time."""

import math
import os
import statistics
from pathlib import Path

import numpy as np
from harness import on_seeds, watched
from matplotlib.figure import Figure

PLOT = Path(__file__).resolve().parents[1] / "docs/images/air-time.png"
SEEDS, BASELINE_SEEDS = range(5), range(2)
# Frames that fill 4 s of a USRP's air, or six leads of a HackRF's, by the number of devices.
_FRAMES = {"usrp": {4: 1000, 20: 400}, "hackrf": {4: 282, 20: 282}}
_FREE = {"radio": "free-running", "channel": "room"}
_HACKRF = {"radio": "hackrf", "channel": "office"}
_USUAL = {"radio": "usrp", "devices": 4, "snr_db": 20}
ROWS = {
    "free-running, room": _FREE,
    "the same, K = 20": _FREE | {"devices": 20},
    "free-running, office": _FREE | {"channel": "office"},
    "free-running, room, 2.45 GHz": _FREE | {"frequency_hz": 2.45e9, "passes": 2},
    "hackrf, office": _HACKRF | {"passes": 2},
    "hackrf, office, K = 20": _HACKRF | {"devices": 20, "passes": 3},
    "usrp, office, 100 ms lead": {"channel": "office", "sync.lead_s": 0.1, "passes": 2},
    "usrp, walking, 2.45 GHz": {"channel": "walking", "frequency_hz": 2.45e9, "passes": 2},
}


def beating_the_lead():
    """dB of `mse` over `mse_paper`. Air time is against one pass of two values a symbol."""
    print(
        f"  {'':30}{'air':>4}{'dB':>7}{'worst':>7}{'plain':>7}{'repeat':>7}{'turns':>7}"
        f"{'predicted':>10}{'power':>7}{'share':>7}{'air_s':>7}"
    )
    curves = {}
    for name, row in ROWS.items():
        runs = _runs(_USUAL | row, SEEDS)
        passes, per_symbol = runs[0]["passes"], runs[0]["values_per_symbol"]
        air_time, plain = passes * 2 // per_symbol, _USUAL | row | {"values_per_symbol": 2}
        repeats = _by_pass_db(
            _runs(plain | {"passes": air_time, "sync.correct": False}, BASELINE_SEEDS)
        )
        (turns,) = _by_pass_db(_runs(plain | {"passes": 1, "policy": "turns"}, BASELINE_SEEDS))
        ours, scores = _by_pass_db(runs), [_scores(run) for run in runs]
        predicted = max((_db(s["mse_predicted"] / s["mse"]) for s in scores), key=abs)
        print(
            f"  {name:30}{air_time:3}×{ours[-1]:7.1f}"
            f"{max(_by_pass_db([run])[-1] for run in runs):7.1f}"
            f"{repeats[0]:7.1f}{repeats[-1]:7.1f}{turns:7.1f}{predicted:+10.2f}"
            f"{max(max(s['power_used']) for s in scores):7.2f}"
            f"{min(run['data_share'] for run in runs):7.2f}"
            f"{min(run['values_scored'] / run['values_per_s'] for run in runs):7.1f}"
            f"  by pass {ours.round(1)}",
            flush=True,
        )
        curves[name] = ours, per_symbol, repeats, turns, runs[0]["devices"]
    _plot(curves)
    return {}


def asking_for_an_accuracy():
    """Targets between the errors of fixed numbers of passes, against the least that meets each."""
    cases = {
        "walking": (_USUAL | {"channel": "walking"}, (0.004, 0.002, 0.001)),
        "hackrf_office": (_USUAL | _HACKRF, (0.004, 0.001, 0.0007)),
    }
    figures = {}
    for name, (rig, targets) in cases.items():
        fixed = np.mean([_scores(run)["mse_by_pass"] for run in _runs(rig | {"passes": 6})], axis=0)
        for target in targets:
            scores = [_scores(run) for run in _runs(rig | {"target_mse": target})]
            mse, passes = (statistics.mean(s[key] for s in scores) for key in ("mse", "passes"))
            figures[f"{name}_{target:g}_over_target_db"] = _db(mse / target)
            figures[f"{name}_{target:g}_passes"] = passes
            figures[f"{name}_{target:g}_fixed_passes"] = 1 + np.sum(fixed > target)
    return figures


def the_cost_of_a_pass():
    """The host's time for each of three passes, over that for a plain slot, in `office`."""
    figures, repeats = {}, int(os.environ.get("AIRCOMP_BENCH_REPEATS", 3))
    for devices, frames in (4, 450), (20, 120):
        rig = _USUAL | {"channel": "office", "devices": devices}
        figures[f"k{devices}"] = statistics.median(
            watched(slots=frames // 3, passes=3, **rig)[1].loop_s
            / watched(slots=frames, **rig)[1].loop_s
            for _ in range(repeats)
        )
    short, long = (
        max(watched(True, slots=slots, passes=3, channel="walking", **_USUAL)[1].memory_mb)
        for slots in (100, 1000)
    )
    return figures | {"memory_mb": short, "memory_mb_at_ten_times_the_slots": long}


def _runs(settings, seeds=BASELINE_SEEDS):
    frames = _FRAMES["hackrf" if settings["radio"] == "hackrf" else "usrp"][settings["devices"]]
    passes = settings.get("passes", 2 if "target_mse" in settings else 1)
    return on_seeds(settings | {"slots": math.ceil(frames / passes)}, seeds)


def _scores(run):
    (scores,) = run["policies"].values()
    return scores


def _by_pass_db(runs):
    errors = [(_scores(run)["mse_by_pass"] or [_scores(run)["mse"]], run) for run in runs]
    return np.mean([_db(np.array(each) / run["mse_paper"]) for each, run in errors], axis=0)


def _db(ratio):
    return 10 * np.log10(ratio)


def _plot(curves):
    figure = Figure((10, 5.4), layout="constrained")
    panels = figure.subplots(2, 4, sharex=True, sharey=True).ravel()
    for axes, (name, curve) in zip(panels, curves.items(), strict=True):
        ours, per_symbol, repeats, turns, devices = curve
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.plot(np.arange(repeats.size) + 1, repeats, "s--", color="0.35", label="plain repeats")
        air_time = (np.arange(ours.size) + 1) * 2 / per_symbol
        axes.plot(air_time, ours, "o-", color="#0072b2", label="one value, or passes that correct")
        axes.plot(devices, turns, "^", color="#d55e00", label="the devices take turns")
        axes.set_title(name, fontsize=9)
        axes.set_xscale("log")
        axes.set_xticks([1, 2, 4, 10, 20], ["1", "2", "4", "10", "20"])
        axes.minorticks_off()
    figure.supxlabel("air time, over that of one pass with two values a symbol", fontsize=10)
    figure.supylabel("MSE over the paper's optimum, dB", fontsize=10)
    conditions = "Simulated. K = 4, 20 dB, 915 MHz, lead 20 ms (HackRF 408 ms), unless stated"
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, title=conditions, frameon=False)
    figure.savefig(PLOT, dpi=90)
