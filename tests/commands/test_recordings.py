import json
import resource
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sigmf

from aircomp_sdr.controller.results.recording.metadata import MetadataFile
from aircomp_sdr.controller.results.summary import read_summary
from aircomp_sdr.errors import InputError
from support import AIRCOMP, aircomp
from support.runs import rows, run

POLICIES = "threshold,inversion"
LONG_RUN = ["run", "--record", "--devices", 2, "--symbols", 64, "--slots", 100_000, "--out", "r"]


def valid(folder):
    recording = sigmf.fromfile(str(folder / "recording.sigmf-meta"))
    recording.validate()
    return recording


def assert_same_mse(replayed, summary):
    assert replayed["slots"] == summary["slots"] > 0
    for name, scores in summary["policies"].items():
        assert replayed["policies"][name]["mse"] == pytest.approx(scores["mse"], rel=1e-5)
        assert replayed["policies"][name]["agrees"]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    run(folder, devices=2, slots=50, symbols=100, pilot_symbols=1024, policy=POLICIES, record=True)
    return folder


@pytest.fixture
def copy(recorded):
    return Path(shutil.copytree(recorded, "copy"))


def test_replay_gives_the_runs_mse_without_gnuradio(recorded, without_gnuradio):
    replayed = json.loads(aircomp("replay", recorded, "--json", env=without_gnuradio).stdout)
    assert_same_mse(replayed, read_summary(recorded))


@pytest.mark.filterwarnings("error")
def test_the_recording_is_valid_sigmf_with_a_capture_for_each_slot(recorded):
    recording = valid(recorded)
    assert len(recording.get_captures()) == len(recording.get_annotations()) == 50
    last = recording.get_annotations()[-1]
    assert last["core:sample_start"] + last["core:sample_count"] == recording.sample_count
    spectrum = np.abs(np.fft.fft(recording.read_samples())) ** 2
    frequency_hz = 915e6 + np.fft.fftfreq(spectrum.size, 1e-6)
    low, high = last["core:freq_lower_edge"], last["core:freq_upper_edge"]
    assert spectrum[(frequency_hz > low) & (frequency_hz < high)].sum() > 0.8 * spectrum.sum()


def test_a_recording_replays_away_from_its_run(command, recorded):
    for path in recorded.glob("recording.*"):
        shutil.copy(path, f"moved.v1{path.suffix}")
    for name in "moved.v1", "moved.v1.sigmf-data":
        assert_same_mse(command("replay", name, "--json"), read_summary(recorded))


def test_altered_samples_give_another_mse(command, copy):
    samples = np.memmap(copy / "recording.sigmf-data", np.complex64, "r+")
    samples[:] = 0
    samples.flush()
    replayed = command("replay", copy, "--json")
    # With nothing received, the error is the mean of two unit variances.
    assert replayed["policies"]["threshold"]["mse"] == pytest.approx(0.5, rel=0.05)
    assert "altered" in replayed["warnings"][0]
    assert "do NOT give" in command("replay", copy)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("sigmf-data", lambda data: data[:-8], "cut short"),
        ("truth", lambda data: data[:100], "cut short"),
        ("sigmf-meta", lambda data: data[:-9], "damaged"),
        ("sigmf-meta", lambda data: data.replace(b':format": 1', b':format": 4'), "format 4"),
        ("sigmf-meta", lambda data: data.replace(b"aircomp:", b"other:"), "no run of aircomp"),
        ("sigmf-meta", lambda data: data.replace(b":scale", b":size"), "scale' is missing"),
    ],
)
def test_a_damaged_recording_is_named(command, copy, name, spoil, message):
    path = copy / f"recording.{name}"
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        command("replay", copy)


def test_a_data_run_with_a_lost_slot_replays_in_the_datas_units(command):
    readings = np.random.default_rng(0).normal(20, 3, (1001, 2))
    np.savetxt("room.csv", readings, delimiter=",", header="north,south", comments="")
    late = [{"kind": "late", "slot": 3, "device": 2}]
    settings = {"radio": "usrp", "data": "room.csv", "symbols": 50, "function": "variance"}
    settings["channel"] = "static"
    summary = run(Path("r"), devices=2, policy=POLICIES, fault=late, record=True, **settings)
    notes = valid(Path("r")).get_annotations()
    assert (notes[3]["aircomp:status"], notes[3]["aircomp:cause"]) == ("lost", "device 2: late")
    assert [n["aircomp:status"] for n in notes] == [r["status"] for r in rows(Path("r/slots.csv"))]

    Path("room.csv").rename("moved.csv")
    without_data = command("replay", "r", "--json")
    assert_same_mse(without_data, summary)
    assert "--data" in without_data["warnings"][0]
    replayed = command("replay", "r", "--data", "moved.csv", "--json")
    assert replayed["slots_lost"] == summary["slots_lost"] > 0
    for name, scores in summary["policies"].items():
        assert replayed["policies"][name]["rms_error"] == pytest.approx(scores["rms_error"], 1e-4)

    np.savetxt("other.csv", readings + 1, delimiter=",", header="north,south", comments="")
    with pytest.raises(InputError, match="does not hold the readings"):
        command("replay", "r", "--data", "other.csv")

    Path("code.py").write_text("raise SystemExit('a recording must not run code')")
    meta = Path("r/recording.sigmf-meta")
    meta.write_text(meta.read_text().replace('"variance"', '"code.py"'))
    assert "give --function" in command("replay", "r", "--json")["warnings"][0]


def test_a_killed_run_leaves_a_whole_recording(command, spawn, wait_until):
    process = spawn(*LONG_RUN)
    table = Path("r/slots.csv")
    wait_until(lambda: table.exists() and table.read_text().count("\n") > 70, process)
    process.kill()
    process.wait()
    valid(Path("r"))
    assert_same_mse(command("replay", "r", "--json"), read_summary(Path("r")))


def test_a_full_disk_leaves_a_whole_recording(command):
    """A limit on file size stands in for the disk."""
    process = subprocess.Popen([AIRCOMP, *map(str, LONG_RUN)], stderr=subprocess.PIPE, text=True)
    try:
        while not Path("r/recording.sigmf-meta").exists():
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.02)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (2_000_001, 2_000_001))
        message = process.communicate(timeout=200)[1]
    finally:
        process.kill()
    assert process.returncode == 1
    assert "cannot write r/recording.sigmf-data" in message
    valid(Path("r"))
    assert_same_mse(command("replay", "r", "--json"), read_summary(Path("r")))


def test_metadata_is_json_after_every_entry():
    path, written = Path("meta"), {"captures": [], "annotations": []}
    metadata = MetadataFile(path, {"text": '\n"captures": [\n]'})
    rng = np.random.default_rng(0)
    for _ in range(150):
        name = str(rng.choice(list(written)))
        written[name].append({"text": "]é,\n" * int(rng.exponential(150))})
        metadata.add(name, written[name][-1])
        assert json.loads(path.read_bytes()).items() >= written.items()
    metadata.close({"done": True})
    assert json.loads(path.read_bytes()).items() >= written.items()
    assert path.stat().st_size < len(json.dumps(written)) + 100


def test_metadata_grows_in_constant_memory():
    metadata = MetadataFile(Path("meta"), {})
    tracemalloc.start()
    for _ in range(2000):
        metadata.add("annotations", {"text": "x" * 1000})
    metadata.close({})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("meta").stat().st_size / 10


def test_an_ofdm_recording_replays_with_its_combining_and_its_turns(command):
    settings = {"channel": "office", "policy": "threshold,turns,uniform", "symbols": 100}
    summary = run(Path("r"), devices=2, slots=6, record=True, **settings)
    assert_same_mse(command("replay", "r", "--json"), summary)
    recording = valid(Path("r"))
    assert recording.get_global_info()["aircomp:format"] == 2
    edges_hz = [recording.get_annotations()[0][f"core:freq_{e}_edge"] for e in ("lower", "upper")]
    assert np.subtract(edges_hz, 915e6).tolist() == summary["band_hz"]
