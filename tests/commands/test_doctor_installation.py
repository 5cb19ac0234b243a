import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from aircomp_sdr.controller.doctor.discovery import find_radios
from aircomp_sdr.controller.doctor.installation import check_installation
from aircomp_sdr.controller.network import interpreter
from support import aircomp

SERIAL = "0000000000000000457863c82b3c4d5f"
UHD_OUTPUT = """\
--------------------------------------------------
-- UHD Device 0
--------------------------------------------------
Device Address:
    serial: 31C92BF
    name: 
    product: B210
    type: b200
"""  # noqa: W291


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    """The only programs on PATH, so that no real search can start. They note each call."""
    outputs = {"uhd_find_devices": UHD_OUTPUT, "hackrf_info": f"Serial number: {SERIAL}"}
    for name, output in outputs.items():
        path = tmp_path / name
        path.write_text(f"#!/bin/sh\necho {name} >> '{tmp_path}/calls'\necho '{output}'\n")
        path.chmod(0o755)
    monkeypatch.setenv("AIRCOMP_GNURADIO_PYTHON", interpreter.find_interpreter().path)
    monkeypatch.setenv("PATH", str(tmp_path))


def test_radios_are_looked_for_only_on_request(command, stand_ins):
    report = command("doctor", "--json")
    checks = {check["name"]: check for check in report["installation"]}
    assert {checks[name]["status"] for name in ("GNU Radio", "flowgraph", "uhd-host")} == {"ok"}
    assert checks["GRC"]["status"] == "absent"
    assert "apt-get install gnuradio" in checks["GRC"]["remedy"]
    assert not Path("calls").exists()

    text = command("doctor", "--find-radios")
    assert 'B210: radio = "usrp", args = "serial=31C92BF"' in text
    assert f'serial = "{SERIAL}"' in text


def test_a_search_that_finds_nothing_says_why(stand_ins):
    Path("uhd_find_devices").unlink()
    Path("hackrf_info").write_text("#!/bin/sh\necho 'hackrf_open() failed: Access denied'\nexit 1")
    usrp, hackrf = find_radios()
    assert usrp.remedy == "sudo apt-get install uhd-host"
    assert "Access denied" in hackrf.detail


def test_without_gnuradio_it_says_how_to_get_it(without_gnuradio):
    result = aircomp("doctor", "--radio", "usrp", "--json", status=1, env=without_gnuradio)
    failed = json.loads(result.stdout)["installation"][-1]
    assert (failed["name"], failed["status"]) == ("GNU Radio", "failed")
    assert "sudo apt-get install gnuradio python3-zmq" in failed["remedy"]


def test_a_numpy_that_hides_gnuradios_is_named(tmp_path, monkeypatch):
    """Field reports of NumPy 2 on the path. The intruder is the controller's, if that harms."""
    python, version = interpreter.find_interpreter().path, np.__version__
    script = "import numpy; print(numpy.__version__)"
    if subprocess.check_output([python, "-c", script], text=True)[0] < version[0]:
        for folder in Path(np.__file__).parents[1].glob("numpy*"):
            (tmp_path / folder.name).symlink_to(folder)
    else:
        version = "99.0"
        (tmp_path / "numpy").mkdir()
        (tmp_path / "numpy/__init__.py").write_text(f"__version__ = '{version}'")
    (tmp_path / "python").write_text(f'#!/bin/sh\nexec "{python}" "$@"\n')
    (tmp_path / "python").chmod(0o755)
    monkeypatch.setenv("AIRCOMP_GNURADIO_PYTHON", str(tmp_path / "python"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    checks = {check.name: check for check in check_installation()}
    assert checks["NumPy"].status == "warning"
    assert f"NumPy {version} in {tmp_path}" in checks["NumPy"].detail
    assert checks["NumPy"].remedy == f"take {tmp_path} out of PYTHONPATH"
    assert checks["flowgraph"].status == "ok"
    assert "venv need not import GNU Radio" in checks["interpreter"].detail
    assert checks["PYTHONPATH"].status == "warning"
    assert f"{tmp_path} holds numpy" in checks["PYTHONPATH"].detail
