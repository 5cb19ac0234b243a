"""What the doctor says of one thing that it looked at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """A part of the installation. `absent` is for a part that only some users need."""

    name: str
    status: Literal["ok", "warning", "absent", "failed"]
    detail: str
    remedy: str = ""


@dataclass(frozen=True)
class Finding:
    """A likely cause of trouble in a rig."""

    cause: str  # a key of REMEDIES
    node: str
    evidence: str


REMEDIES = {
    "not-heard": "Check the antenna or cable, and that gain_db is high enough for the path.",
    "no-shared-reference": (
        'Give every radio the same 10 MHz. On a USRP set clock_source = "external"; on a HackRF '
        'check CLKIN with `hackrf_clock -i`. For USRPs with no cable, set radio = "free-running".'
    ),
    "no-shared-time": (
        'Check the PPS cable, or set time_source = "internal", or widen sync.max_time_offset_s.'
    ),
    "wander": (
        "Shorten the time from pilot to data (lower sync.lead_s, symbols or a HackRF's buffers; "
        "raise rate_hz), lower frequency_hz, or use a cleaner reference."
    ),
    "phase-jumps": (
        "The transmitter's NCO restarts with each burst: tune with no DSP shift or LO offset. "
        "A constant frame period can hide this, as in a simulation without --realtime."
    ),
    "slips": (
        "Samples are lost on the way to the radio: lower rate_hz, raise buffers, and give each "
        "HackRF a good cable and its own USB bus."
    ),
    "late-bursts": "Raise sync.lead_s, or lower rate_hz, or give the node a less busy host.",
    "overflows": "Lower rate_hz, or give the fusion centre a faster host or its own USB bus.",
    "interference": "Somebody else sends in this band. Choose another frequency_hz.",
    "snr-out-of-reach": (
        "The devices are at their limits. Raise gain_db within the receiver's input limit, take "
        "out attenuation or move the antennas closer; in simulation, raise link_snr_db."
    ),
    "weak-pilots": (
        "Raise pilot_symbols, or strengthen that link: raise its gain_db or take out attenuation."
    ),
    "fading-pilots": (
        "Look for a loose cable, movement or heating. A B205mini's bursts were reported to fade "
        "on UHD 4.5 and 4.6, and not on 4.4."
    ),
    "clipping": (
        "Lower snr_db, or add attenuation before the fusion centre; at a device, lower peak_power."
    ),
    "unexplained-loss": (
        "Check that no correction is switched off under [sync], and that snr_db is within what "
        "the converters and the pilots can deliver."
    ),
}
