"""The example rigs, and the mistakes in a rig's file that are caught before a node starts."""

import json

import pytest

from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.errors import InputError
from support import ROOT, aircomp
from support.commands import in_process

RIGS = ["one_b210", "usrp", "hackrf", "mixed"]
SERIAL = "a06063c8234e925f"


@pytest.mark.parametrize("name", RIGS)
def test_an_example_runs_in_simulation(name, tmp_path):
    path = ROOT / "examples" / "rigs" / f"{name}.toml"
    # The search for a HackRF that is half a second out has a test of its own.
    near = {"virtual.max_time_offset_s": 0.01, "sync.max_time_offset_s": 0.03}
    given = {"slots": 4, "processes": 0} | (near if name in ("hackrf", "mixed") else {})
    flags = [word for key, value in given.items() for word in ("--set", f"{key}={value}")]
    output = in_process("run", path, "--simulate", *flags, "--json", cwd=tmp_path, plots=False)
    summary = json.loads(output)
    assert not summary["hardware"] and summary["slots_lost"] == 0
    assert abs(summary["policies"]["threshold"]["loss_db"]) < 1.0


def test_an_example_does_not_go_on_air_without_transmit(tmp_path, monkeypatch):
    path = ROOT / "examples" / "rigs" / "mixed.toml"
    # Should the guard fail, no node could start and look for a radio.
    monkeypatch.setenv("AIRCOMP_GNURADIO_PYTHON", "/bin/false")
    assert "--transmit" in aircomp("run", path, "--out", tmp_path / "real", status=2).stderr


def plan(radio, devices, fc, **others):
    settings = {"hardware": True, "channel": "static", "frequency_hz": 915e6, "radio": radio}
    tables = [{"gain_db": 10} | table for table in devices]
    return resolve(load_settings(None, settings | {"device": tables, "fc": fc} | others)).plan.nodes


@pytest.mark.parametrize(
    ("radio", "devices", "fc", "message"),
    [
        ("hackrf", [{"serial": SERIAL.upper()}], {"serial": SERIAL.zfill(32)}, "same radio"),
        ("hackrf", [{"serial": SERIAL, "gain_db": 48}], {"serial": "1" * 32}, "0 to 47"),
        ("hackrf", [{}], {"serial": SERIAL}, "device 1 needs serial"),
        ("usrp", [{"args": "serial=A"}] * 2, {"args": "serial=B"}, "same radio and channel"),
        ("usrp", [{"args": "serial=A"}, {"args": "type=b200, serial=A"}], {}, "same radio and"),
        ("usrp", [{"args": "addr0=a.invalid,addr1=b.invalid"}], {}, "several boards"),
        ("usrp", [{"args": "addr=a.invalid b.invalid"}], {}, "several boards"),
        ("usrp", [{"args": "serial=A", "model": "B205mini"}], {}, "not both"),
        ("usrp", [{"args": "serial=A=B"}], {"args": "serial=B"}, "KEY=VALUE"),
        ("usrp", [{"args": "serial=A", "amplifier": True}], {"args": "serial=B"}, "HackRF's"),
        ("usrp", [{"args": "serial=A"}], {"args": "serial=A", "antenna": "TX/RX"}, "RX2"),
        ("usrp", [{"args": "serial=A"}], {"args": "serial=A", "time_source": "internal"}, "clock"),
    ],
)
def test_a_rig_that_cannot_work_is_refused(radio, devices, fc, message):
    with pytest.raises(InputError, match=message):
        plan(radio, devices, fc)


def test_one_address_on_two_hosts_names_two_boards():
    """The endpoints are only planned here, and nothing connects to them."""
    tables = [{"args": "addr=192.168.10.2", "endpoint": f"tcp://{h}.invalid:1"} for h in "abb"]
    tables[2]["endpoint"] = "tcp://b.invalid:2"
    first, second, centre = plan("usrp", tables[:2], tables[2], keys="keys")
    assert first.board != second.board == centre.board
