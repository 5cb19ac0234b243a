import json
import signal
from pathlib import Path

import numpy as np
import pytest

from aircomp_sdr.controller.studies.sweeps.folder import SweepFolder
from aircomp_sdr.controller.studies.sweeps.grid import make_points, parse_axis
from aircomp_sdr.controller.studies.sweeps.manifest import read_manifest
from aircomp_sdr.errors import AirCompError, InputError
from support import aircomp
from support.runs import rows

SMALL = ["--devices", 2, "--policy", "threshold", "--slots", 30, "--set", "processes=0"]
THEORY = ["sweep", "--theory", "--devices", 2, "--slots", 50]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("snr_db=0:20:10", [0, 10, 20]),
        ("correlation=0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("snr_db=5:-6:-5", [5, 0, -5]),
        ("snr-db= -1.5, 2e1", [-1.5, 20]),
        ("radio=usrp,free-running", ["usrp", "free-running"]),
        ("sync.phase=true,false", [True, False]),
        ("power_budget=[1,2],[2,1]", [[1, 2], [2, 1]]),
    ],
)
def test_values_are_read_as_typed(text, values):
    assert parse_axis(text).values == values


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("snr_db", "KEY=VALUES"),
        ("snr_db=0:10", "START:STOP:STEP"),
        ("snr_db=0:10:0", "never lead"),
        ("snr_db=0:10:-1", "never lead"),
        ("snr_db=0:5:20", r"Did you mean 0:20:5\?.*MATLAB"),
        ("snr_db=20:-5:0", r"Did you mean 20:0:-5\?"),
        ("snr_db=0:1e300:1", "at most 1000"),
        ("snr_db=1,,2", "none empty"),
        ("snr_db=1,1", "twice"),
        ("snr_db=1,nan", "--vary"),
        ("snr=1,2", "did you mean snr_db"),
        ("snr_db=0,10,999", "at snr_db = 999"),
        ("policy=threshold,best", "unknown policy"),
        ("channel=static,gone.csv", "no file"),
        ("devices=1,2", "given again"),
    ],
)
def test_every_point_is_checked_before_any_runs(command, vary, message):
    with pytest.raises(InputError, match=message):
        command("sweep", "--devices", 2, "--vary", vary)
    assert not list(Path().iterdir())


def test_a_range_that_may_be_in_matlabs_order_is_questioned():
    assert "Did you mean -20:20:5?" in parse_axis("snr_db=-20:5:20").doubt
    for text in "0:20:5", "0:10:4", "-20:0:10", "5:-6:-5", "10:10:1":
        assert parse_axis(f"snr_db={text}").doubt is None


def test_a_policys_parameter_is_varied(command):
    Path("mine.py").write_text("def policy(gain, budget, noise_var, eta):\n    return budget, eta")
    flags = ["--policy", "mine.py", "--channel", "awgn", "--vary", "policy_parameters.eta=1,4"]
    mse = [row["mse"] for row in command(*THEORY, *flags, "--json")["rows"]]
    assert mse == pytest.approx([0.1 / 4, (2 * 0.5**2 + 0.1 / 4) / 4])


def test_a_numbered_key_reaches_one_device():
    Path("rig.toml").write_text("[[device]]\ngain_db = 5\n[[device]]\ngain_db = 6\n")
    axis = parse_axis("device.2.virtual.delay_samples=1,2")
    last = make_points(Path("rig.toml"), {}, [axis])[-1].settings
    assert [(d.gain_db, d.virtual.delay_samples) for d in last.device] == [(5, None), (6, 2)]


def test_theory_meets_the_closed_form_without_gnuradio(without_gnuradio):
    """One device at full power has MSE 1/(1 + snr·|h|²), whose mean is e^(1/snr)·E1(1/snr)/snr."""
    from scipy.special import exp1

    flags = ["--devices", 1, "--policy", "threshold", "--slots", 4000, "--vary", "snr_db=0,10"]
    aircomp("sweep", "--theory", *flags, "--out", "s", env=without_gnuradio)
    table = rows(Path("s/sweep.csv"))
    for row, noise in zip(table, (1, 0.1), strict=True):
        low, mse, high = (float(row[key]) for key in ("mse_low", "mse", "mse_high"))
        assert abs(mse - noise * np.exp(noise) * exp1(noise)) < high - low < 0.1 * mse
    assert Path("s/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_theory_never_gives_a_flat_line_silently(command):
    for vary in "radio=ideal,usrp", "sync.phase=true,false", "pilot_symbols=64,128":
        with pytest.raises(InputError, match="theory ignores"):
            command(*THEORY, "--vary", vary)
    flags = ["--vary", "rician_k_db=0,10", "--vary", "correlation=0,0.5", "--radio", "usrp"]
    ignored, flat = command(*THEORY, *flags, "--json")["warnings"]
    assert "radio" in ignored
    assert flat.startswith("rician_k_db made no difference")


def test_another_sweep_never_touches_the_folder(command):
    Path("gains.csv").write_text("1,0,0.5,0\n0.2,0,1,0\n")
    flags = [*THEORY, "--channel", "gains.csv", "--vary", "snr_db=0,10", "--out", "s"]
    command(*flags)
    before = {path: path.read_bytes() for path in Path("s").rglob("*.*")}
    with pytest.raises(InputError, match=r"different sweep \(with another seed\)"):
        command(*flags, "--seed", 1)
    held = SweepFolder(Path("s"), read_manifest(Path("s")))
    with pytest.raises(InputError, match="another sweep is at work"):
        command(*flags)
    held.close()
    Path("gains.csv").write_text("1,0,0.5,0\n0.3,0,1,0\n")
    for again in flags, ["sweep", "--resume", "s"]:
        with pytest.raises(InputError, match=r"gains\.csv"):
            command(*again)
    with pytest.raises(InputError, match="never overwritten"):
        command(*THEORY, "--out", ".")
    assert {path: path.read_bytes() for path in Path("s").rglob("*.*")} == before

    Path("s/sweep.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="format 2"):
        command("sweep", "--resume", "s")


def test_an_interrupted_and_a_killed_sweep_end_as_an_unbroken_one(command, spawn, wait_until):
    flags = ["sweep", *SMALL, "--vary", "snr_db=0,20"]
    measured = command(*flags, "--out", "whole", "--json")["rows"]
    calculated = command(*flags, "--theory", "--out", "theory", "--json")["rows"]
    for run, theory in zip(measured, calculated, strict=True):
        assert run["mse_low"] < theory["mse"] < run["mse_high"]
        assert run["mse_theory"] == pytest.approx(theory["mse"], rel=0.03)

    def begun(point):
        return lambda: any(Path("sweeps").glob(f"*/points/{point}/slots.csv"))

    first = spawn(*flags)
    wait_until(begun("0001"), first)
    first.send_signal(signal.SIGINT)
    assert first.wait(100) == 130
    assert "--resume sweeps/snr_db-" in first.stdout.read()
    second = spawn(*flags)
    wait_until(begun("0002"), second)
    second.kill()
    second.wait()
    (folder,) = Path("sweeps").iterdir()
    finished_ns = (folder / "points/0001.json").stat().st_mtime_ns
    command("sweep", "--resume", folder)
    assert (folder / "sweep.csv").read_text() == Path("whole/sweep.csv").read_text()
    assert (folder / "points/0001.json").stat().st_mtime_ns == finished_ns


def test_a_point_that_fails_does_not_cost_the_others(command):
    fault = 'fault=[{kind="exception", slot=0}]'
    with pytest.raises(AirCompError, match="1 of 2 points failed"):
        command("sweep", *SMALL, "--set", fault, "--vary", "fault.1.slot=2,99", "--out", "s")
    assert [row["fault.1.slot"] for row in rows(Path("s/sweep.csv"))] == ["99"]
