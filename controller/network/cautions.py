"""What real radios say of themselves that spoils a run without stopping it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from ..settings.clocks import clockings, free_clocks
from ..settings.nodes import FC, NodePlan

NO_GPS_FIX = "its GPSDO has no fix, so its second may begin far from the other boards'"
GPS_REMEDY = "give the GPS antenna a view of the sky, and wait some minutes"
SLOW_LOOP = (
    "a {model} steers its crystal to the 10 MHz only ten times a second, so its phase wanders as "
    "with no cable"
)
SLOW_LOOP_REMEDY = "expect the error of free-running radios, or use a B200 or a B210"
HIDDEN_OVERFLOWS = "GNU Radio {version} does not mark where a HackRF lost received samples"
OVERFLOWS_REMEDY = "install GNU Radio 3.10.5 or later"


def rig_cautions(nodes: Sequence[NodePlan], descriptions: Sequence[dict[str, Any]]) -> list[str]:
    """`descriptions` are the nodes' replies to `begin`. A board is named by its first node."""
    every = clockings(nodes)
    boards = len({clocking.oscillator for clocking in every})
    found: dict[tuple[str, str], str] = {}
    for node, clocking, description in zip(nodes, every, descriptions, strict=True):
        texts = []
        if clocking.discipline == "slow loop" and free_clocks(nodes).any():
            texts.append(f"{SLOW_LOOP.format(model=node.model)}; {SLOW_LOOP_REMEDY}")
        if description.get("gps_fix") is False and node.radio.time_source == "gpsdo" and boards > 1:
            texts.append(f"{NO_GPS_FIX}; {GPS_REMEDY}")
        version = str(description["versions"].get("GNU Radio"))
        real_hackrf = node.radio.hardware and node.radio.kind.driver == "hackrf"
        if real_hackrf and node.index == FC and hides_overflows(version):
            texts.append(f"{HIDDEN_OVERFLOWS.format(version=version)}; {OVERFLOWS_REMEDY}")
        for text in texts:
            found.setdefault((clocking.oscillator, text), f"{node.name}: {text}")
    return list(found.values())


def hides_overflows(gnuradio_version: str) -> bool:
    """gr-soapy's source has tagged each gap since 3.10.5.0."""
    numbers = tuple(map(int, re.findall(r"\d+", gnuradio_version)[:3]))
    return len(numbers) == 3 and numbers < (3, 10, 5)
