"""SigMF requires an extension to be defined in a file of its name."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest

from aircomp_sdr.controller.results.recording.format import FORMAT
from support import ROOT
from support.runs import run

TEXT = (ROOT / "docs/reference/aircomp.sigmf-ext.md").read_text(encoding="utf-8")
# For each numbered section: its keys, and whether each is required.
LISTED = {
    section.split()[0]: dict(re.findall(r"^\|`(.+?)`\|(true|false)\|", section, re.M))
    for section in re.split(r"^#+ ", TEXT, flags=re.M)[1:]
}


@pytest.fixture(scope="module")
def on_ofdm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ofdm")
    small = {"devices": 2, "slots": 1, "symbols": 128, "channel": "room", "snr_db": 20}
    run(folder, policy="threshold,turns", record=True, **small)
    return folder


def test_every_key_in_the_source_is_listed():
    source = "".join(
        path.read_text() for path in (ROOT / "controller/results/recording").glob("*.py")
    )
    assert set(re.findall(r'"(aircomp:\w+)"', source)) == {*LISTED["1"], *LISTED["3"]}
    assert TEXT.startswith(f"# The `aircomp` SigMF Extension Namespace v{FORMAT}.")


def test_recordings_of_both_formats_hold_what_is_listed(on_ofdm):
    for folder in ROOT / "tests/fixtures/format-1/run", on_ofdm:
        meta = json.loads((folder / "recording.sigmf-meta").read_text())
        head, slot = meta["global"], meta["annotations"][0]
        objects = [("1", head), ("2", meta["captures"][0]), ("3", slot)]
        objects += [("1.1", head.get("aircomp:matched_filter")), ("1.2", head.get("aircomp:ofdm"))]
        objects += [("3.1", block) for block in slot["aircomp:blocks"]]
        objects += [("3.2", pilot) for pilot in slot["aircomp:pilots"]]
        for section, written in filter(lambda pair: pair[1], objects):
            required = {key for key, needed in LISTED[section].items() if needed == "true"}
            assert required <= {k for k in written if "core:" not in k} <= set(LISTED[section])


def test_its_steps_lead_from_the_samples_to_the_runs_error(on_ofdm):
    def read(ending, kind):
        return np.fromfile(on_ofdm / f"recording.{ending}", kind)

    meta = json.loads(Path(on_ofdm, "recording.sigmf-meta").read_text())
    grid, (slot,) = meta["global"]["aircomp:ofdm"], meta["annotations"]
    size, prefix, early, bins = (
        grid[key] for key in ("fft_size", "prefix_samples", "early_samples", "bins")
    )
    samples = read("sigmf-data", "<c8").reshape(-1, prefix + size)[:, prefix - early : -early]
    rows = np.fft.fft(samples)[:, grid["first_bin"] :][:, :bins] / size**0.5
    rows *= np.exp(2j * np.pi * (np.arange(bins) - bins / 2) * early / size)
    hashed = np.array(list(hashlib.shake_128(b"aircomp scrambler").digest(1021 * bins)))
    places = (slot["aircomp:scrambler_row"] + np.arange(len(rows))) % 1021
    rows *= (-1j) ** hashed.reshape(1021, bins)[places]
    rows = rows[:, grid["data_bins"]] / slot["aircomp:scale"]
    along = ((np.arange(2)[:, None] + 0.5) / 2 - 0.5 + 12**-0.5) / (2 * 12**-0.5)
    for block in slot["aircomp:blocks"]:
        turns = block.get("turns_at", [block["at_symbol"]])
        gains = read("gains", "<c8")[block["gains_start"] :][: 2 * len(turns) * 64]
        first, second = gains.reshape(2, len(turns), 1, 64)
        total = np.sum([rows[at : at + 2] for at in turns] * (first + (second - first) * along), 0)
        averages = total.ravel().view(float) * 2**0.5 / slot["aircomp:devices"]
        assert np.mean((averages - read("truth", "<f4")) ** 2) == pytest.approx(block["mse"], 1e-3)
