import contextlib
import shlex
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from hardware.bench import STAND_INS, Bench

from aircomp_sdr.controller.network.interpreter import find_interpreter

PACKAGES = "sudo apt-get install gcc libhackrf-dev soapysdr-module-hackrf"


@pytest.fixture(scope="session")
def drivers(tmp_path_factory):
    """An interpreter with the stand-ins. Ours for libhackrf is built under the real one's name."""
    modules = sorted(Path("/usr/lib").glob("*/SoapySDR/modules0.8/libHackRFSupport.so"))
    assert modules, f"SoapyHackRF is missing: {PACKAGES}"
    library = tmp_path_factory.mktemp("libhackrf") / "libhackrf.so.0"
    flags = ["-shared", "-fPIC", "-pthread", "-Wall", "-Wl,-soname,libhackrf.so.0"]
    result = subprocess.run(
        ["gcc", *flags, "-o", library, STAND_INS / "libhackrf.c"], capture_output=True, text=True
    )
    assert result.returncode == 0, f"{result.stderr}\nThis needs: {PACKAGES}"
    python = library.with_name("python")
    words = [f"LD_PRELOAD={library}", f"STAND_IN_SOAPY_MODULE={modules[0]}"]
    words += [find_interpreter().path, str(STAND_INS / "interpreter.py")]
    python.write_text(f'#!/bin/sh\nexec env {shlex.join(words)} "$@"\n')
    python.chmod(0o755)
    return SimpleNamespace(library=library, module=modules[0], python=python)


@pytest.fixture
def bench(tmp_path, drivers, monkeypatch):
    with contextlib.closing(Bench(tmp_path, drivers, monkeypatch)) as bench:
        yield bench
