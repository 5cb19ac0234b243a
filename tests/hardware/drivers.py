"""Builds the stand-ins for libusb and libhackrf, and an interpreter that runs on them."""

import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

from aircomp_sdr.controller.network.interpreter import find_interpreter

STAND_INS = Path(__file__).with_name("stand_ins")
REMEDY = "`scripts/install --dev` installs what the stand-ins need"
# A new network namespace has nothing but loopback. The nodes' ipc:// sockets are files, and
# reach across.
ISOLATED = ["unshare", "--map-root-user", "--net"]
_FAST = ["-O3", "-march=native", "-fcx-limited-range", "-fno-math-errno"]


@dataclass(frozen=True)
class Drivers:
    python: Path
    libusb: Path
    libhackrf: Path
    soapy_module: Path


def build_drivers(folder):
    """Each library is preloaded under the real one's name, which then cannot be loaded."""
    modules = sorted(Path("/usr/lib").glob("*/SoapySDR/modules0.8/libHackRFSupport.so"))
    assert modules, f"SoapyHackRF is missing: {REMEDY}"
    libusb, libhackrf = folder / "libusb-1.0.so.0", folder / "libhackrf.so.0"
    _compile(libusb, *_FAST, *sorted((STAND_INS / "libusb").glob("*.c")), "-lm")
    _compile(libhackrf, STAND_INS / "libhackrf.c")
    words = [*ISOLATED, "env", f"LD_PRELOAD={libusb}:{libhackrf}"]
    words += [f"STAND_IN_SOAPY_MODULE={modules[0]}"]
    words += [find_interpreter().path, str(STAND_INS / "interpreter.py")]
    python = folder / "python"
    python.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
    python.chmod(0o755)
    return Drivers(python, libusb, libhackrf, modules[0])


def _compile(library, *arguments):
    flags = ["-shared", "-fPIC", "-pthread", "-Wall", "-D_GNU_SOURCE"]
    # With -Bsymbolic, no name in the process can take the place of one of ours.
    flags += [f"-Wl,-Bsymbolic,-soname,{library.name}", "-o", library]
    result = subprocess.run(["gcc", *flags, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, f"{result.stderr}\n{REMEDY}"
