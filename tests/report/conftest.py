import csv
import json
from html.parser import HTMLParser

import numpy as np
import pytest

from aircomp_sdr.controller.results.tables import DEVICE_COLUMNS, SLOT_COLUMNS

SCORES = ("mse", "mse_theory", "misalignment", "noise", "eta")


class Page(HTMLParser):
    """A report as a browser would read it."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links, self.figures, self.tables = "", set(), [], [], {}
        self._rows = self._cell = None
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if tag == "figure":
            self.figures.append(attributes["id"])
        elif tag == "table":
            self._rows = self.tables.setdefault(attributes.get("id"), [])
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._cell = ""
        elif tag == "small":
            self._cell += " "

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append(" ".join(self._cell.split()))
            self._cell = None

    def handle_data(self, data):
        self.text += data
        if self._cell is not None:
            self._cell += data


@pytest.fixture
def read_page():
    return Page


@pytest.fixture
def made_up_run(tmp_path):
    """Writes a folder as a killed run leaves it. Policy n has an MSE of n, counting from 1."""

    def make(
        name="run",
        slots=6,
        devices=2,
        policies=("threshold", "inversion"),
        status=lambda slot: ("good", ""),
        eta=0.5,
        theory=0.5,
        power=(),
        **facts,
    ):
        folder = tmp_path / name
        folder.mkdir(parents=True)
        signalling = {"uplink_per_slot": devices, "downlink_per_slot": 1, "once": 0}
        summary = {
            "format": 1,
            "status": "unfinished",
            "error": None,
            "devices": devices,
            "snr_db": 10.0,
            "channel": "rayleigh",
            "radios": ["ideal"],
            "hardware": False,
            "theory_basis": "true channels",
            "slots_planned": slots + 1,
            "pilot_symbols": 1024,
            "power_budget": [1.0] * devices,
            "peak_power": None,
            "mean_square": [1.0] * devices,
            "policies": {
                policy: {"budgeted": [True] * devices, "signalling": signalling}
                for policy in policies
            },
            "data": None,
            "notes": [],
            "warnings": [],
            "versions": {"aircomp-sdr": "0.1.0"},
            **facts,
        }
        (folder / "summary.json").write_text(json.dumps(summary))
        (folder / "settings.toml").write_text(f"devices = {devices}\n[sync]\nphase = true\n")
        errors = range(1, len(policies) + 1)
        scores = [cell for n in errors for cell in (n, theory and theory * n, n / 2, n / 4, eta)]
        powers = [*power, *[0.5] * (len(policies) - len(power))]
        link = [0.6, 0.8, 1, 0, 1, 0, 0, 9]
        tables = {
            "slots.csv": (
                [*SLOT_COLUMNS, *(f"{score}:{p}" for p in policies for score in SCORES)],
                ([n, n, *status(n), 2048, 0.1, 0.1, *scores] for n in range(slots)),
            ),
            "devices.csv": (
                [*DEVICE_COLUMNS, *(f"power:{p}" for p in policies)],
                ([n, k + 1, *link, *powers] for n in range(slots) for k in range(devices)),
            ),
            "trace.csv": (
                ["truth", *policies],
                np.random.default_rng(0).normal(size=(min(slots, 20), 1 + len(policies))),
            ),
        }
        for file, (header, rows) in tables.items():
            with (folder / file).open("w", encoding="utf-8", newline="") as stream:
                writer = csv.writer(stream, lineterminator="\n")
                writer.writerow(header)
                writer.writerows(rows)
        return folder

    return make
