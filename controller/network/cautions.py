"""What real radios say of themselves that spoils a run without stopping it."""

from __future__ import annotations

import re

NO_GPS_FIX = "its GPSDO has no fix, so its second may begin far from the other boards'"
GPS_REMEDY = "give the GPS antenna a view of the sky, and wait some minutes"
SLOW_LOOP = (
    "a {model} steers its crystal to the 10 MHz only ten times a second, so its phase wanders as "
    "with no cable"
)
SLOW_LOOP_REMEDY = "expect the error of free-running radios, or use a B200 or a B210"
HIDDEN_OVERFLOWS = "GNU Radio {version} does not mark where a HackRF lost received samples"
OVERFLOWS_REMEDY = "install GNU Radio 3.10.5 or later"


def hides_overflows(gnuradio_version: str) -> bool:
    """gr-soapy's source has tagged each gap since 3.10.5.0."""
    numbers = tuple(map(int, re.findall(r"\d+", gnuradio_version)[:3]))
    return len(numbers) == 3 and numbers < (3, 10, 5)
