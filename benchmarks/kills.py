"""A device that is killed at random moments must spoil no slot that is called good."""

import csv
import os
import random
import signal
import sys
import tempfile
import threading
from pathlib import Path

from aircomp_sdr.controller.experiment import Observer, Run
from aircomp_sdr.controller.settings.loading import load_settings

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support.processes import children

KILLS = 50
# A missing device makes about 50 times the predicted error.
_SPOILT_OVER_PREDICTED = 5


class Killer(Observer):
    """Kills device 2 within 0.3 s of each time that it has joined, and then ends the run."""

    def __init__(self):
        self.kills, self._random, self._joined = 0, random.Random(0), True

    def warn(self, text):
        self._joined |= "rejoined" in text

    def slot_done(self):
        if self._joined:
            if self.kills == KILLS:
                raise KeyboardInterrupt
            self._joined, self.kills = False, self.kills + 1
            victim = children(os.getpid())["device-2"], signal.SIGKILL
            threading.Timer(self._random.uniform(0, 0.3), os.kill, victim).start()


def killed_devices():
    return {f"{radio}_{k}": v for radio in ("ideal", "usrp") for k, v in _kill(radio).items()}


def _kill(radio):
    settings = {"radio": radio, "channel": "static", "devices": 3, "snr_db": 20, "slots": 10**7}
    settings |= {"policy": "threshold", "on_device_loss": "continue"}
    with tempfile.TemporaryDirectory() as folder:
        try:
            Run(load_settings(None, settings), Path(folder)).execute(killer := Killer())
        except KeyboardInterrupt:
            slots = list(csv.DictReader(Path(folder, "slots.csv").read_text().splitlines()))
    kept = [row for row in slots if row["status"] != "lost"]
    ratios = [float(row["mse:threshold"]) / float(row["mse_predicted:threshold"]) for row in kept]
    return {
        "kills": killer.kills,
        "good": sum(row["status"] == "good" for row in kept),
        "spoilt": sum(ratio > _SPOILT_OVER_PREDICTED for ratio in ratios),
        "worst_over_predicted": max(ratios),
    }
