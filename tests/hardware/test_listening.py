"""`aircomp doctor rig.toml` without --transmit, on the real drivers."""

import json
import re

import numpy as np
import pytest
import typer
from hardware.bench import FREQUENCY_HZ
from hardware.runs import write_rig

from aircomp_sdr.controller.cli.main import app
from aircomp_sdr.controller.doctor import host_lead
from aircomp_sdr.controller.doctor.board_checks import judge_board
from aircomp_sdr.controller.doctor.listening import listen
from aircomp_sdr.errors import InputError
from aircomp_sdr.wire.specs import RadioSpec

RATE = 2_000_000
HACKRF = f"{0xA06063C8234E925F:032x}"
NOISE_VAR = 1e-6
# The band's share of the rate.
BAND = 0.32


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setenv("STAND_IN_IMPATIENT", "1")
    # This takes seconds, and has its own test.
    monkeypatch.setattr(host_lead, "measure_lead", lambda _: host_lead.HostLead(0.069, 0.08))


@pytest.fixture
def failing_doctor(capsys):
    """The command's output. It runs in this process, which spares its start-up."""

    def call(*arguments):
        words = ["doctor", *map(str, arguments)]
        assert typer.main.get_command(app).main(words, standalone_mode=False) == 1
        return capsys.readouterr().out

    return call


def figure(check, unit):
    return float(re.search(rf"(-?[\d.]+) ?{unit}", check["detail"])[1])


def test_a_mixed_rig_is_checked_and_nothing_is_transmitted(bench, failing_doctor):
    meter = (FREQUENCY_HZ + 500e3, 20e3, 1e-4, 0.02, 0.1)
    beside_the_band = (FREQUENCY_HZ - 500e3, 20e3, 1e-4, 1, 1)
    bench.lay_out(
        RATE,
        GOOD={"noise_var": NOISE_VAR, "other_user": beside_the_band},
        BAD={"noise_var": NOISE_VAR, "other_user": meter, "pps": False, "reference": False},
        **{HACKRF: {"other_user_hz": 300e3}},
    )
    bench.overflow("BAD", every_s=0.9)
    devices = [
        {"args": "serial=BAD"},
        {"args": "serial=BAD", "channel": 1},
        {"radio": "hackrf", "serial": HACKRF, "amplifier": True},
        # Only planned: nothing connects to it.
        {"args": "serial=FAR", "endpoint": "tcp://far.invalid:5604"},
    ]
    rig = write_rig(
        bench,
        radio="usrp",
        keys="keys",
        device=[{"gain_db": 40} | table for table in devices],
        fc={"args": "serial=GOOD", "gain_db": 36},
    )
    report = json.loads(failing_doctor(rig, "--json"))
    assert report["host_lead"]["lead_s"] == 0.069
    nodes = [board["nodes"] for board in report["boards"]]
    assert nodes == [["device 1", "device 2"], ["device 3"], ["device 4"], ["FC"]]
    bad, hackrf, far, good = ({c["name"]: c for c in b["checks"]} for b in report["boards"])

    assert list(good) == [
        "serial",
        "images",
        "reference",
        "PPS",
        "rate",
        "noise floor",
        "other users",
    ]
    # Whether the whole rate gets through is up to this machine's load.
    assert figure(good.pop("rate"), "of 2 MS/s") > 0
    assert {check["status"] for check in good.values()} == {"ok"}, good
    floor_dbfs = 10 * np.log10(NOISE_VAR * BAND) + 36 - 30
    assert figure(good["noise floor"], "dBFS") == pytest.approx(floor_dbfs, abs=0.4)

    assert [bad[name]["status"] for name in ("serial", "reference", "PPS")] == [
        "ok",
        *["failed"] * 2,
    ]
    assert bad["rate"]["status"] != "ok" and figure(bad["rate"], "overflow") >= 1
    assert bad["other users"]["status"] == "warning"
    assert figure(bad["other users"], "%") == pytest.approx(24, abs=10)
    assert figure(bad["other users"], "MHz") == pytest.approx(915.5, abs=0.02)
    assert figure(bad["other users"], "dBFS") == pytest.approx(-40 + 38 - 30, abs=0.5)

    assert hackrf["serial"]["status"] == "ok" and "hackrf_clock" in hackrf["reference"]["remedy"]
    assert figure(hackrf["other users"], "MHz") == pytest.approx(915.3, abs=0.01)
    assert far["board"]["remedy"] == f"on far.invalid, run: aircomp doctor {rig.name} --node 4"

    for serial in "GOOD", "BAD":
        assert any(bench.values(serial, "stream"))
        assert not bench.events(serial, "transmitter", "emission", "silence", "fault")
    assert bench.values(HACKRF, "receiving") and not bench.values(HACKRF, "transmitting")
    assert not any(bench.values(HACKRF, "amp"))


def test_on_its_own_host_a_far_node_is_checked_and_missing_images_are_named(bench, failing_doctor):
    bench.lay_out(RATE, FAR={})
    (bench.images / "usrp_b200_fw.hex").unlink()
    far = {"args": "serial=FAR", "endpoint": "tcp://far.invalid:5601", "gain_db": 40}
    rig = write_rig(bench, radio="usrp", keys="keys", device=[far], fc={"args": "serial=HERE"})
    text = failing_doctor(rig, "--node", 1)
    assert re.search(r"USRP serial=FAR: device 1\nfailed +images .*\n.*uhd_images_downloader", text)
    assert "HERE" not in text
    with pytest.raises(InputError, match="the rig has 1, fc"):
        failing_doctor(rig, "--node", 2)


def test_boards_that_are_not_there_are_named(bench):
    bench.lay_out(RATE, **{HACKRF: {}})
    usrp = RadioSpec("usrp", True, args="serial=NONE")
    hackrf = RadioSpec("hackrf", True, serial="f" * 32)
    boards = listen([("device 1", hackrf, None), ("FC", usrp, None)], str)
    for board, tool in zip(boards, ("hackrf_info", "--find-radios"), strict=True):
        (check,) = board.checks
        assert check.status == "failed" and "did not open" in check.detail and tool in check.detail


def counts(rate_hz):
    """Samples come in lumps of 65 ms, and none in the last 0.3 s, for which the host pauses."""
    return [[t, min(t, 1.9) * rate_hz // 65_536 * 65_536] for t in np.arange(0.02, 2.2, 0.02)]


@pytest.mark.parametrize(
    ("found", "name", "status"),
    [
        ({"pps_edges_s": [3.2, 5.200004]}, "PPS", "ok"),
        ({"pps_edges_s": [3.2, 3.22]}, "PPS", "failed"),
        ({"counts": counts(1e6), "overflows": 0}, "rate", "ok"),
        ({"counts": counts(0.9e6), "overflows": 0}, "rate", "failed"),
        ({"counts": counts(1e6), "overflows": 1}, "rate", "warning"),
        ({"gnuradio": "3.10.1.1"}, "overflows", "warning"),
        ({"gnuradio": "3.10.5.1"}, "overflows", None),
        ({"gnuradio": "v3.11.0.0git-12"}, "overflows", None),
        ({"noise_power": 0.01}, "noise floor", "warning"),
        ({"noise_power": 0.0}, "noise floor", "warning"),
    ],
)
def test_figures_that_the_stand_ins_do_not_give_are_judged(found, name, status):
    channel = {"channel": 0, "gain_db": 30, "busy_share": 0} | found
    found = {"model": "B210", "serial": "A", "channels": [channel]} | found
    checks = judge_board(RadioSpec("usrp", True, time_source="external"), found)
    assert {check.name: check.status for check in checks}.get(name) == status


def test_a_gpsdo_without_a_fix_a_mini_on_a_reference_and_uhds_warnings_are_named(bench):
    bench.lay_out(
        1e6, LOST={"gpsdo": True}, FIXED={"gpsdo": True, "gps_fix": True}, M={"mini": True}
    )
    on_gps = {"clock_source": "gpsdo", "time_source": "gpsdo"}
    radios = [
        RadioSpec("usrp", True, args="serial=LOST", **on_gps),
        RadioSpec("usrp", True, args="serial=FIXED", **on_gps),
        RadioSpec("usrp", True, args="serial=M,recv_frame_size=99999", clock_source="external"),
    ]
    boards = listen([(f"device {n}", radio, None) for n, radio in enumerate(radios, 1)], str)
    lost, fixed, mini = ({check.name: check for check in board.checks} for board in boards)
    # The board locks to its GPSDO and gets its pulses, with or without a fix.
    assert [lost[name].status for name in ("reference", "PPS", "GPS")] == ["ok", "ok", "failed"]
    assert "no fix" in lost["GPS"].detail and fixed["GPS"].status == "ok"
    assert mini["reference"].status == "warning" and "B205mini" in mini["reference"].detail
    assert "recv_frame_size of 99999 is too large" in mini["UHD"].detail
