"""Federated learning whose model updates are averaged in the simulated air.

Ten clients train one network with a hidden layer on scikit-learn's bundled digits. They are unlike
in four ways: each holds mostly one or two digits, they hold different amounts, their links differ
in strength, and each misses some rounds. The script plots the test accuracy against the air time
under four policies, and prints what it found. It needs the `learning` extra:

    pip install -e ".[learning]"
    python examples/federated_learning.py
"""

import argparse
import csv
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aircomp_sdr import AirCompError
from aircomp_sdr.controller import Testbed

try:
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split
except ImportError:
    sys.exit('This example needs scikit-learn: pip install -e ".[learning]"')

DEVICES = 10
PIXELS, HIDDEN, DIGITS = 64, 24, 10
STEP = 1.0
ABSENT_SHARE = 0.05
POLICIES = ("optimal", "inversion", "full-power", "turns")
TARGET_PERCENT = 85


def load_shards(rng):
    """Each client's (images, labels), the largest three times the smallest; and the test set."""
    images, labels = load_digits(return_X_y=True)
    images = images / 16 - 0.3  # pixels run from 0 to 16, and their mean is now about 0
    train_x, test_x, train_y, test_y = train_test_split(
        images, labels, test_size=0.3, stratify=labels, random_state=0
    )
    by_digit = np.argsort(rng.permutation(DIGITS)[train_y], kind="stable")
    ends = rng.permutation(np.linspace(1, 3, DEVICES)).cumsum()
    shares = np.split(by_digit, (ends[:-1] / ends[-1] * len(by_digit)).astype(int))
    return [(train_x[share], train_y[share]) for share in shares], (test_x, test_y)


def new_model(rng):
    return {
        name: {"weight": rng.normal(0, inputs**-0.5, (inputs, outputs)), "bias": np.zeros(outputs)}
        for name, inputs, outputs in (("hidden", PIXELS, HIDDEN), ("output", HIDDEN, DIGITS))
    }


def forward(model, images):
    hidden = np.tanh(images @ model["hidden"]["weight"] + model["hidden"]["bias"])
    return hidden, hidden @ model["output"]["weight"] + model["output"]["bias"]


def gradient(model, images, labels):
    """Of the cross-entropy, nested as the model is."""
    hidden, scores = forward(model, images)
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    outer = (odds / odds.sum(axis=1, keepdims=True) - np.eye(DIGITS)[labels]) / len(labels)
    inner = outer @ model["output"]["weight"].T * (1 - hidden**2)
    return {
        "hidden": {"weight": images.T @ inner, "bias": inner.sum(axis=0)},
        "output": {"weight": hidden.T @ outer, "bias": outer.sum(axis=0)},
    }


def exact_average(updates, weights):
    here = [k for k, update in enumerate(updates) if update is not None]
    return {
        name: {
            part: np.average([updates[k][name][part] for k in here], 0, np.take(weights, here))
            for part in layer
        }
        for name, layer in updates[here[0]].items()
    }


def train(average, rounds, seed):
    """Yields the test accuracy in percent after each round. A seed fixes all but the averaging."""
    rng = np.random.default_rng(seed)
    shards, (test_x, test_y) = load_shards(rng)
    model = new_model(rng)
    counts = [len(labels) for _, labels in shards]
    for done in range(rounds):
        absent = rng.random(DEVICES) < ABSENT_SHARE
        updates = [None if absent[k] else gradient(model, *shards[k]) for k in range(DEVICES)]
        # The step shrinks, so that the last round's luck does not decide the result.
        step = STEP * (1 - done / rounds)
        for name, layer in average(updates, weights=counts).items():
            for part, slope in layer.items():
                model[name][part] -= step * slope
        yield 100 * np.mean(forward(model, test_x)[1].argmax(axis=1) == test_y)


def train_in_the_air(policy, seed, options):
    """[rounds, 2]: the accuracy and the air time in ms. Also the highest mean power of a device."""
    links = {"gains_db": np.linspace(0.5, -0.5, DEVICES) * options.spread_db}
    settings = {"snr_db": options.snr_db, "air": links, "policy": policy, "seed": seed}
    with Testbed(devices=DEVICES, processes=0, **settings) as testbed:
        accuracies = train(testbed.average, options.rounds, seed)
        curve = [(accuracy, 1000 * testbed.usage.air_time_s) for accuracy in accuracies]
        return curve, testbed.usage.power_used.max()


def plot(curves, exact, options, path):
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for policy, runs in curves.items():
        accuracy, time_ms = runs[..., 0], runs[..., 1].mean(axis=0)
        (line,) = axes.plot(time_ms, accuracy.mean(axis=0), label=policy, lw=1.4)
        low, high = accuracy.min(axis=0), accuracy.max(axis=0)
        axes.fill_between(time_ms, low, high, color=line.get_color(), alpha=0.15, lw=0)
    axes.axhline(exact[:, -1].mean(), color="black", ls="--", lw=1, label="exact, last round")
    axes.set(xlabel="Air time of the data (ms)", ylabel="Test accuracy (%)", xscale="log")
    axes.set_ylim(0, 100)
    lowest_db = options.snr_db - options.spread_db / 2
    axes.set_title(
        f"{DEVICES} clients on simulated Rayleigh fading, at SNRs of {lowest_db:g} to "
        f"{lowest_db + options.spread_db:g} dB\n{options.rounds} rounds; mean and range over "
        f"{options.seeds} seeds",
        size=10,
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=150)


def save(curves, exact, seeds, folder):
    means = {policy: runs[..., 0].mean(axis=0).tolist() for policy, runs in curves.items()}
    means = {"exact": exact.mean(axis=0).tolist(), **means}
    (folder / "accuracy.json").write_text(json.dumps(means))
    with (folder / "curves.csv").open("w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["policy", "seed", "round", "accuracy_percent", "air_time_ms"])
        for policy, runs in curves.items():
            for seed, run in zip(seeds, runs.tolist(), strict=True):
                writer.writerows([policy, seed, at + 1, *point] for at, point in enumerate(run))


def print_table(curves, exact, powers):
    def final(accuracy):
        last = accuracy[:, -1]
        return f"{last.mean():.1f}% ({last.min():.1f} to {last.max():.1f})"

    print(f"{'':12}{'last round':24}{f'air time to {TARGET_PERCENT}%':20}power / budget")
    print(f"{'exact':12}{final(exact)}")
    for policy, runs in curves.items():
        accuracy, time_ms = runs.mean(axis=0).T
        reached = time_ms[accuracy >= TARGET_PERCENT]
        needed = f"{reached[0]:.0f} ms" if reached.size else "not reached"
        print(f"{policy:12}{final(runs[..., 0]):24}{needed:20}{powers[policy]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=60)
    parser.add_argument("--snr-db", type=float, default=10, help="of the middle link")
    parser.add_argument("--spread-db", type=float, default=20, help="from strongest to weakest")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument("--out", type=Path, default=Path("runs/federated-learning"))
    options = parser.parse_args()
    if min(options.rounds, options.seeds) < 1 or options.seed < 0:
        parser.error("--rounds and --seeds must be at least 1, and --seed at least 0")
    if options.out.exists():
        parser.error(f"{options.out} already exists; give another --out")

    # The clients' gradients nearly cancel, so one round's average is often little better than
    # none. The accuracy shows what the rounds add up to.
    warnings.filterwarnings("ignore", "The air added little")
    seeds = range(options.seed, options.seed + options.seeds)
    exact = np.array([list(train(exact_average, options.rounds, seed)) for seed in seeds])
    curves, powers = {}, {}
    for policy in POLICIES:
        print(f"Training with {policy}", file=sys.stderr, flush=True)
        runs, used = zip(*(train_in_the_air(policy, seed, options) for seed in seeds), strict=True)
        curves[policy], powers[policy] = np.array(runs), max(used)

    options.out.mkdir(parents=True)
    save(curves, exact, seeds, options.out)
    plot(curves, exact, options, options.out / "accuracy.png")
    print_table(curves, exact, powers)
    print(f"Saved in {options.out}")


if __name__ == "__main__":
    try:
        main()
    except AirCompError as error:
        sys.exit(str(error))
