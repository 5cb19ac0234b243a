"""Running experiments inside the test's own process, and reading what they wrote."""

import csv

import numpy as np

from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.settings.loading import load_settings


def run(folder, **settings):
    """One process for all nodes is enough for a test, and starts sooner."""
    defaults = {"devices": 4, "policy": "threshold", "processes": 0}
    return Run(load_settings(None, defaults | settings), folder).execute()


def rehearse(folder, rig, settings):
    """`aircomp run RIG --simulate`. A dotted key of `settings` is in a table."""
    defaults = {"hardware": False, "policy": "threshold", "processes": 0}
    return Run(load_settings(rig, defaults | settings), folder).execute()


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def device_column(folder, name):
    """A column of devices.csv, as [slots, K]."""
    table = rows(folder / "devices.csv")
    devices = max(int(row["device"]) for row in table)
    return np.array([float(row[name]) for row in table]).reshape(-1, devices)


def decibels(ratio):
    return 10 * np.log10(ratio)
