"""`aircomp run --transmit` on a bench, with the truth to score it by."""

import contextlib
import csv
import json
import os
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w
from hardware.bench import FREQUENCY_HZ, wait_for

from aircomp_sdr import solve_static
from aircomp_sdr.wire.usrp_address import parse_address

USRP_RIG = Path(__file__).resolve().parents[2] / "examples" / "rigs" / "usrp.toml"
ONE_BOARD_RIG = USRP_RIG.with_name("one_b210.toml")
# The boards that they name.
DEVICES, CENTRE = "0000001", "0000002"
# The signal's band, in cycles a sample.
BAND = np.linspace(0.125, 0.375, 65)
_AIRCOMP = Path(sys.executable).with_name("aircomp")


def theory_mse(gains, snr_db):
    """The threshold policy's error on gains [K] or [K, carriers], at this mean SNR."""
    noise_var = np.mean(np.abs(gains) ** 2) / 10 ** (snr_db / 10)
    carriers = np.reshape(gains, (len(gains), -1)).T
    return np.mean([solve_static(carrier, 1.0, noise_var).mse for carrier in carriers])


@dataclass
class Outcome:
    status: int
    errors: str  # standard error
    summary: dict | None  # None if the run failed
    folder: Path
    links: list  # for each device on a USRP: the board's truth, its channel, and its gain in dB
    rate_hz: float

    def response(self, frequencies_hz):
        """The true links [K, F], droop and transmit gains included, from the tuned frequency."""
        cycles = np.asarray(frequencies_hz) / self.rate_hz
        return np.array([board.response(port, cycles, db) for board, port, db in self.links])

    def loss_db(self, snr_db):
        """`threshold`'s measured error, over its optimum on each frequency of the true links."""
        band_hz = self.summary.get("band_hz") or BAND[[0, -1]] * self.rate_hz
        snr_db += 10 * np.log10(2 / self.summary["values_per_symbol"])
        optimum = theory_mse(self.response(np.linspace(*band_hz, BAND.size)), snr_db)
        return float(10 * np.log10(self.summary["policies"]["threshold"]["mse"] / optimum))

    def table(self, name):
        with (self.folder / name).open() as file:
            return list(csv.DictReader(file))


class LiveRun:
    """A run under way, for the caller to upset at a moment of its choice."""

    def __init__(self, bench, process, folder):
        self._bench, self._process, self._folder = bench, process, folder

    def wait_for_slots(self, count):
        """Until the run folder holds this many."""
        path = self._folder / "slots.csv"
        self._wait(lambda: path.exists() and path.read_bytes().count(b"\n") > count)

    def wait_for_bursts(self, serial, count):
        """Until this board has queued this many, those of bring-up included."""
        self._wait(lambda: len(self._bench.events(serial, "emission")) >= count)

    def _wait(self, condition):
        wait_for(lambda: condition() or self._process.poll() is not None)


def write_rig(bench, **settings):
    path = bench.new_path("rig").with_suffix(".toml")
    common = {"hardware": True, "frequency_hz": FREQUENCY_HZ, "rate_hz": bench.rate_hz}
    path.write_text(tomli_w.dumps(common | {"policy": "threshold"} | settings))
    return path


def run_rig(bench, rig, *arguments, meanwhile=None, **options):
    """`meanwhile` is called once, with a LiveRun. The other options are `run_command`'s."""
    out = bench.new_path("run")

    def watch(process):
        if meanwhile is not None:
            meanwhile(LiveRun(bench, process, out))

    status, summary, errors = run_command(
        out, rig, "--transmit", *arguments, watch=watch, **options
    )
    links = _links(bench, rig) if summary else []
    return Outcome(status, errors, summary, out, links, bench.rate_hz)


def run_command(out, *arguments, watch=None, status=0):
    """`aircomp run`: its exit status, summary and standard error. A `status` of None allows any.

    Drawing the report takes seconds, so the command is ended once it has printed its summary.
    """
    command = [_AIRCOMP, "run", *map(str, arguments), "--json", "--out", out]
    errors, summary = out.with_suffix(".log"), None
    with errors.open("w") as log:
        environment = os.environ | {"PYTHONUNBUFFERED": "1"}
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=environment)
    with process:
        try:
            if watch is not None:
                watch(process)
            text = b""
            while summary is None and (piece := process.stdout.read1()):
                text += piece
                with contextlib.suppress(ValueError):
                    summary = json.loads(text)
            ended = 0 if summary and summary["values_scored"] else process.wait()
        finally:
            process.kill()
    assert status in (None, ended), errors.read_text()
    return ended, summary, errors.read_text()


def run_usrp_example(bench, *arguments, devices=None, centre=None, **options):
    """examples/rigs/usrp.toml as it is, with `arguments` for the command line.

    `devices` and `centre` hold what else is true of its two boards. As laid out here, its gains
    can reach an SNR of 28 dB.
    """
    links = {"gains": (np.exp(1j), np.exp(3j)), "delays": (0.3, 1.6)}
    bench.lay_out(1e6, **{DEVICES: links | (devices or {}), CENTRE: centre or {}})
    return run_rig(bench, USRP_RIG, *arguments, **options)


def lay_out_one_board(bench, gains_db=(0, 0)):
    """one_b210.toml's bench, with these further path gains: no cables, and a wandering crystal."""
    # The stand-in's link_snr_db is 47 at a gain of 1, and the file's is 13.
    gains = 10 ** ((np.array(gains_db) + 13 - 47) / 20) * np.exp([1j, 3j])
    crystal = {"reference": False, "pps": False, "offset_hz": 1500.0, "wander_seed": 1}
    bench.lay_out(1e6, **{DEVICES: {"gains": tuple(gains), "delays": (0.3, 1.6), **crystal}})


def _links(bench, rig):
    links = []
    for table in tomllib.loads(rig.read_text())["device"]:
        if "args" in table:
            serial, channel = parse_address(table["args"])["serial"], table.get("channel", 0)
            # The gain under which its last burst left; the node has turned it down since.
            events = bench.events(serial, "gain", "emission")
            events = [event for event in events if event["channel"] == channel]
            while events[-1]["event"] == "gain":
                events.pop()
            gain_db = [event["value"] for event in events if event["event"] == "gain"][-1]
            links.append((bench.usrps[serial], channel, gain_db))
    return links
