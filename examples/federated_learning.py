"""Federated learning whose gradients are averaged in the simulated air.

Ten devices train one softmax classifier on scikit-learn's bundled digits. Each holds mostly one
digit, so a policy that misweights the devices biases the step. It needs the `learning` extra:

    pip install -e ".[learning]"
    python examples/federated_learning.py
"""

import argparse
import json
import sys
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
DIGITS = 10
STEP = 1.5
POLICIES = ("optimal", "full-power", "inversion")


def load_shards():
    """Each device's (images, labels), and the test set."""
    images, labels = load_digits(return_X_y=True)
    images = np.c_[images / 16 - 0.3, np.ones(len(images))]
    train_x, test_x, train_y, test_y = train_test_split(
        images, labels, test_size=0.3, stratify=labels, random_state=0
    )
    shares = np.array_split(np.argsort(train_y, kind="stable"), DEVICES)
    return [(train_x[share], train_y[share]) for share in shares], (test_x, test_y)


def gradient(weights, images, labels):
    scores = images @ weights
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    excess = odds / odds.sum(axis=1, keepdims=True) - np.eye(DIGITS)[labels]
    return (images.T @ excess).ravel() / len(labels)


def train(average, rounds, shards, test):
    """The test accuracy in percent after each round. `average` takes [K, n] to [n]."""
    weights, accuracies = np.zeros((test[0].shape[1], DIGITS)), []
    for _ in range(rounds):
        gradients = np.array([gradient(weights, *shard) for shard in shards])
        weights -= STEP * average(gradients).reshape(weights.shape)
        accuracies.append(100 * np.mean((test[0] @ weights).argmax(axis=1) == test[1]))
    return accuracies


def plot(curves, snr_db, path):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, accuracies in curves.items():
        style = {"color": "black", "linestyle": "--", "zorder": 3} if name == "exact" else {}
        rounds = np.arange(1, len(accuracies) + 1)
        axes.plot(rounds, accuracies, label=f"{name}: {accuracies[-1]:.1f}%", lw=1.2, **style)
    axes.set(xlabel="Round", ylabel="Test accuracy (%)", ylim=(60, 100))
    axes.set_title(f"Digits over simulated Rayleigh fading, K = {DEVICES}, {snr_db:g} dB")
    axes.grid(alpha=0.3)
    axes.legend(title="Averaging", loc="lower right")
    figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--snr-db", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/federated-learning"))
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.out.exists():
        parser.error(f"{options.out} already exists; give another --out")

    job = options.rounds, *load_shards()
    curves = {"exact": train(lambda gradients: gradients.mean(axis=0), *job)}
    for policy in POLICIES:
        settings = {"snr_db": options.snr_db, "policy": policy, "seed": options.seed}
        with Testbed(devices=DEVICES, **settings) as testbed:
            curves[policy] = train(testbed.compute, *job)

    options.out.mkdir(parents=True)
    (options.out / "accuracy.json").write_text(json.dumps(curves))
    plot(curves, options.snr_db, options.out / "accuracy.png")
    for name, accuracies in curves.items():
        print(f"{name:12}{accuracies[-1]:.1f}%")
    print(f"Saved in {options.out}")


if __name__ == "__main__":
    try:
        main()
    except AirCompError as error:
        sys.exit(str(error))
