"""Looking for attached radios with the vendors' own tools. UHD's search broadcasts on the LAN."""

from __future__ import annotations

import re
import shutil
import subprocess
from collections.abc import Callable

from ..network.interpreter import run_captured
from .findings import Check

_DEADLINE_S = 30


def find_radios() -> list[Check]:
    """A check for each radio, with the lines that name it in an experiment file."""
    return [
        *_search("USRP", "uhd_find_devices", "uhd-host", _usrps),
        *_search("HackRF", "hackrf_info", "hackrf", _hackrfs),
    ]


def _search(kind: str, tool: str, package: str, parse: Callable[[str], list[str]]) -> list[Check]:
    path = shutil.which(tool)
    if path is None:
        detail = f"not looked for: no {tool} on PATH"
        return [Check(kind, "absent", detail, f"sudo apt-get install {package}")]
    remedy = f"check the cable and power, and that `{tool}` may open the radio without sudo"
    try:
        result = run_captured([path], timeout_s=_DEADLINE_S, folder=None)
    except (OSError, subprocess.TimeoutExpired) as error:
        return [Check(kind, "failed", str(error), remedy)]
    checks = [Check(kind, "ok", radio) for radio in parse(result.stdout)]
    lines = (result.stdout + result.stderr).strip().splitlines()
    if errors := [line.strip() for line in lines if re.search(r"failed|\[ERROR]|Error:", line)]:
        checks.append(Check(kind, "warning", f"{tool}: {errors[0]}", remedy))
    return checks or [Check(kind, "absent", "none found", remedy)]


def _usrps(output: str) -> list[str]:
    radios = []
    for block in output.split("Device Address:")[1:]:
        fields = dict(re.findall(r"^ +(\w+): +(\S.*?) *$", block, re.MULTILINE))
        key = next((key for key in ("addr", "serial") if key in fields), "type")
        product = fields.get("product") or fields.get("type", "USRP")
        radios.append(f'{product}: radio = "usrp", args = "{key}={fields.get(key, "")}"')
    return radios


def _hackrfs(output: str) -> list[str]:
    serials = re.findall(r"^Serial number: *([0-9a-f]{32})", output, re.MULTILINE)
    return [f'radio = "hackrf", serial = "{serial}"' for serial in serials]
