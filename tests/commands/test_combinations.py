"""Ordinary settings in combination give a result or a clear message, and never a traceback.

To try other draws, name their seeds: COMBINATIONS=100:200 scripts/test -k combination
"""

import os
import random
import re
import shlex

import pytest

from aircomp_sdr.errors import AirCompError
from aircomp_sdr.policies import POLICY_NAMES
from aircomp_sdr.wire.radio_kinds import KINDS
from support import ROOT
from support.commands import in_process

SEEDS = range(*map(int, os.environ.get("COMBINATIONS", "0:16").split(":")))
COMMANDS = "run", "doctor", "sound", "replay"
ROOMS = ["room", "office", "walking"]
CHANNELS = [*ROOMS, "rayleigh", "static", "rician", "awgn"]
FUNCTIONS = ["mean", "sum", "geometric-mean", "rms", "variance", "histogram", "max"]
# A draw changes a few of these, as a user would.
OTHER_SETTINGS = {
    "waveform": ["single-carrier", "ofdm"],
    "symbols": [1, 16, 100, 2048],
    "values_per_symbol": [1, 2],
    "passes": [2, 3],
    "target_mse": [0.003, 0.1],
    "unbiased": ["true"],
    "frequency_hz": [433e6, 2.45e9, 5.8e9],
    "rate_hz": [2e6, 10e6],
    "power_budget": [0.1, 4],
    "peak_power": [1, 4],
    "pilot_symbols": [64, 512],
    "inversion_threshold": [0, 1],
    "correlation": [0.5, 1],
    "csi_error_var": [0.05],
    "emulate_fading": ["true"],
    "on_device_loss": ["continue"],
    "link_snr_db": [20],
    "sync.phase": ["false"],
    "sync.timing": ["false", "true"],
    "sync.frequency": ["false", "true"],
    "sync.predict": ["false", "true"],
    "sync.combine": ["false", "true"],
    "sync.slots_in_flight": [1, 4],
    "sync.lead_s": [0.05, 0.2],
    "interferer.level_db": [10, 30],
}
OF_A_ROOM = {"air.delay_spread_s": [0, 1e-6], "air.speed_m_s": [0, 3]}
# The search for a HackRF that is half a second out takes seconds, and has a test of its own.
NEARLY_ON_TIME = {"virtual.max_time_offset_s": 0.01, "sync.max_time_offset_s": 0.03}
# How a node words an exception that nobody foresaw.
UNFORESEEN = re.compile(r"Traceback|\w+Error: .* \(in \w+, line \d+\)")


def draw(command, rng):
    """The command's flags. Replay's are those of the run that records."""
    settings = {
        "radio": rng.choice(list(KINDS)),
        "channel": rng.choice(ROOMS if command == "sound" else CHANNELS),
        "snr_db": rng.choice([-10, 0, 10, 20, 40]),
        "policy": ",".join(rng.sample(list(POLICY_NAMES), rng.randint(1, 3))),
        "seed": rng.randrange(100),
        "processes": 0,
    }
    if command in ("run", "replay") and rng.random() < 0.3:
        settings["data"] = ROOT / "examples/synthetic_temperatures.csv"
        settings["function"] = rng.choice(FUNCTIONS)
    else:
        settings |= {"devices": rng.choice([1, 2, 2, 3, 5]), "slots": rng.choice([1, 2, 5, 12])}
    others = OTHER_SETTINGS | (OF_A_ROOM if settings["channel"] in ROOMS else {})
    for key in rng.sample(list(others), rng.randint(0, 3)):
        settings[key] = rng.choice(others[key])
    if settings["radio"] == "hackrf":
        settings |= NEARLY_ON_TIME
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    if command == "sound":
        flags += ["--seconds", rng.choice(["0.5", "1"])]
    return flags + ["--json"] * (rng.random() < 0.25)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_combination_gives_a_result_or_a_clear_message(seed):
    command = COMMANDS[seed % len(COMMANDS)]
    flags = draw(command, random.Random(seed))
    print(shlex.join(["aircomp", command, *flags]))
    try:
        if command == "replay":
            in_process("run", *flags, "--record", plots=False)
            assert "The samples give the run's MSE" in in_process("replay")
        else:
            # The doctor exits with 1 when it names a cause.
            output = in_process(command, *flags, status=(0, 1) if command == "doctor" else 0)
            assert output.strip() and not UNFORESEEN.search(output), output
    except AirCompError as error:
        print(f"refused: {error}")
        assert len(str(error).split()) > 3 and not UNFORESEEN.search(str(error))
