import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from aircomp_sdr.controller.cli.main import app
from aircomp_sdr.controller.experiment import Run
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.errors import AirCompError, InputError
from aircomp_sdr.spelling import spelling_flags
from support import aircomp
from support.commands import in_process
from support.runs import rows, run

NO_GNURADIO = {**os.environ, "AIRCOMP_GNURADIO_PYTHON": sys.executable}
COMMANDS = [command.callback.__name__ for command in app.registered_commands]


def test_the_default_run(tmp_path):
    result = aircomp("run", cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format"], summary["channel"], summary["slots_lost"]) == (3, "rayleigh", 0)
    assert len(rows(folder / "slots.csv")) == summary["slots"]
    assert list(summary["policies"]) == ["threshold", "full-power", "inversion"]
    for name, scores in summary["policies"].items():
        assert abs(scores["loss_db"]) < 0.3
        assert scores["mse_interval"][0] < scores["mse"] < scores["mse_interval"][1]
        assert f"{scores['mse']:.2e}" in result.stdout
        assert len(scores["power_used"]) == len(summary["power_budget"])
        assert name in result.stdout
    assert list(folder.glob("*.png"))
    assert (folder / "report.html").exists()


@pytest.mark.parametrize(("radio", "channel"), [("ideal", "rayleigh"), ("free-running", "static")])
def test_a_seed_gives_one_result_under_load_and_from_saved_settings(tmp_path, radio, channel):
    settings = {"devices": 3, "slots": 15, "radio": radio, "channel": channel, "seed": 7}
    with ThreadPoolExecutor() as pool:
        first = pool.submit(run, tmp_path / "a", **settings, processes=None)
        second = pool.submit(run, tmp_path / "b", **settings, processes=0)
    again = Run(load_settings(tmp_path / "b/settings.toml"), tmp_path / "c").execute()
    assert first.result() == second.result() == again
    assert (tmp_path / "a/devices.csv").read_bytes() == (tmp_path / "b/devices.csv").read_bytes()


def test_a_flag_overrides_the_file_and_paths_follow_the_file(tmp_path, capsys):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/t.csv").write_text(
        "time,=A1,[red]b\n=x(),20,22\n10:01,ERROR,23\n10:02,21,25\n"
    )
    (tmp_path / "lab/e.toml").write_text('data = "t.csv"\nsnr_db = 0\ntime_column = "time"\n')
    flags = "--snr-db", 50, "--policy", "optimal", "--out", "o"
    output = in_process("run", "lab/e.toml", *flags, cwd=tmp_path, plots=False)
    assert "[red]b" in capsys.readouterr().err
    assert "RMS error" in output
    estimates = rows(tmp_path / "o/estimates.csv")
    assert list(estimates[0]) == ["row", "truth", "optimal", "time"]
    assert estimates[0]["time"] == "'=x()"
    assert [float(row["optimal"]) for row in estimates] == pytest.approx([21, 23, 23], abs=0.1)


def test_a_folder_is_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "never overwritten" in aircomp("run", "--out", tmp_path, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_without_gnuradio_a_run_says_how_to_get_it(tmp_path):
    result = aircomp("run", status=1, env=NO_GNURADIO, cwd=tmp_path)
    assert "apt-get install gnuradio" in result.stderr
    assert "conda install" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_bad_input_is_named_before_any_node_is_looked_for(tmp_path):
    result = aircomp(
        "run", "--policy", "treshold", "--json", status=2, env=NO_GNURADIO, cwd=tmp_path
    )
    assert result.stdout == ""
    assert "treshold" in result.stderr
    assert "water-filling" in result.stderr


REAL = 'hardware = true\nradio = "usrp"\n[fc]\nargs = "a"\n[[device]]\nargs = "b"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snr = 3", r"e\.toml: unknown key snr \(did you mean snr_db\?\); allowed: .*slots"),
        ("[sync]\nslots = 3", "belongs above the first"),
        ("[[device]]\n[[device]]\ngain = 1", r"unknown key device\[2\]\.gain .*gain_db"),
        ("devices = 0", "devices = '0'.*allowed: 1 to 512"),
        ("devices = 100000", "allowed: 1 to 512"),
        ("devices = true", "must be a number"),
        ("symbols = 10_000_000", "allowed: 1 to 65,536"),
        ("snr_db = nan", "snr_db = 'nan'"),
        ('radio = "pluto"', "ideal, usrp, hackrf, free-running"),
        ('channel = "raleigh"', "static, rayleigh, rician"),
        ('policy = "threshold, threshold"', "listed twice"),
        ("power_budget = [1, 2]", "give one, or 8"),
        ("pilot_symbols = 4", "need at least 8"),
        ('function = "max"', "--data"),
        ('channel = ""', "channel = '': should not be empty"),
        ("format = 4", "reads formats 1 to 3"),
        ("transmit = true", "--transmit on the command line"),
        ('radio = "hackrf"\nrate_hz = 2.5e6', "multiples of 1 MS/s"),
        ('[[fault]]\nkind = "slip"\nslot = 1\ndevice = 1', "only to these radios: hackrf"),
        (REAL, "needs frequency_hz"),
        ("frequency_hz = 915e6\n" + REAL, "device 1 needs gain_db"),
    ],
)
def test_bad_settings_say_what_is_allowed(tmp_path, text, cause):
    (tmp_path / "e.toml").write_text(text)
    with spelling_flags(), pytest.raises(InputError, match=cause):
        Run(load_settings(tmp_path / "e.toml"), None)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_gives_an_example(command):
    text = in_process(command, "--help")
    assert f"aircomp {command}" in text.partition("Example")[2]


def test_a_run_that_scores_nothing_fails_and_its_summary_can_be_read(tmp_path):
    late = 'fault=[{kind="late", slot=0, device=1}]'
    flags = "--radio", "usrp", "--devices", 1, "--slots", 1, "--channel", "static", "--set", late
    with pytest.raises(AirCompError, match="no slot could be scored"):
        in_process("run", *flags, "--set", "processes=0", "--out", tmp_path, plots=False)
    assert json.loads(in_process("report", tmp_path, "--json"))["slots_lost"] == 1


def test_an_impossible_folder_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot create"):
        Run(load_settings(), tmp_path / "file/run")


def test_another_function_drops_the_options_of_the_stored_one(tmp_path):
    (tmp_path / "e.toml").write_text('function = "histogram"\nbins = 3\n')
    assert load_settings(tmp_path / "e.toml", {"function": "histogram"}).bins == [3]
    assert load_settings(tmp_path / "e.toml", {"function": "mean"}).bins is None


SWALLOWS_AN_INTERRUPT = """
import contextlib, signal, time
from aircomp_sdr.controller.cli import main

def command():
    try:
        with contextlib.suppress(BaseException):
            signal.raise_signal(signal.SIGINT)
        time.sleep(30)
    finally:
        time.sleep(0.5)
        print("tidied up")

main.app = command
main.main()
"""


def test_an_interrupt_that_a_library_swallows_still_ends_the_command():
    script = [sys.executable, "-c", SWALLOWS_AN_INTERRUPT]
    result = subprocess.run(script, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (130, "tidied up\n")
