"""What to do about each cause. A rig is told only what applies to it."""

from __future__ import annotations

from collections.abc import Collection

from aircomp_sdr.wire.radio_kinds import KINDS

# Each sentence is for any rig, for one with a driver's radios, for real or simulated ones, or
# for a rehearsal.
_SENTENCES: dict[str, dict[str, str]] = {
    "not-heard": {
        "any": "Check the antenna or cable, and that gain_db is high enough for the path."
    },
    "no-shared-reference": {
        "any": "Give every radio the same 10 MHz, and check that cable.",
        "uhd": 'A USRP takes it with clock_source = "external". With no cable, use "internal".',
        "hackrf": "On a HackRF, check CLKIN with `hackrf_clock -i`.",
    },
    "no-shared-time": {
        "any": "Widen sync.max_time_offset_s.",
        "uhd": 'Check the PPS cable. With no cable, use time_source = "internal".',
    },
    "wander": {
        "any": (
            "Lower frequency_hz, use a cleaner reference that all radios share, or shorten the "
            "time from a pilot to its data: lower sync.lead_s or symbols, or raise rate_hz."
        ),
        "hackrf": "On a HackRF, fewer buffers shorten it too.",
    },
    "phase-jumps": {
        "any": (
            "The transmitter's digital oscillator (NCO) restarts with each burst: tune with no "
            "DSP shift or LO offset. A constant frame period can hide this from a run."
        )
    },
    "slips": {
        "any": "Samples are lost: lower rate_hz, and give each radio a good cable and its own bus.",
        "hackrf": "On a HackRF, raise buffers.",
    },
    "late-bursts": {
        "any": "Raise sync.lead_s, or lower rate_hz, or give the node a less busy host."
    },
    "overflows": {
        "any": "Lower rate_hz, or give the fusion centre a faster host or its own USB bus."
    },
    "interference": {"any": "Somebody else sends in this band. Choose another frequency_hz."},
    "snr-out-of-reach": {
        "any": "The devices are at their limits, so the links must get stronger.",
        "real": (
            "Raise gain_db within the receiver's input limit, take out attenuation or move the "
            "antennas closer."
        ),
        "simulated": "Raise link_snr_db by what is missing.",
        "rehearsal": "On the rig, that means less attenuation. A higher gain_db helps both.",
    },
    "weak-pilots": {
        "any": "Strengthen that link. A longer pilot, by pilot_symbols, only helps to follow it.",
        "real": "Raise its gain_db or take out attenuation.",
    },
    "fading-pilots": {
        "any": "Look for a loose cable, movement or heating.",
        "uhd": "A B205mini's bursts were reported to fade on UHD 4.5 and 4.6, and not on 4.4.",
    },
    "clipping": {
        "any": (
            "Lower snr_db, or add attenuation before the fusion centre; at a device, lower "
            "peak_power."
        )
    },
    "unexplained-loss": {"any": "Lower rate_hz, symbols or snr_db, to see which of them matters."},
}
CAUSES = tuple(_SENTENCES)


def remedy(cause: str, radios: Collection[str], hardware: bool, rehearsal: bool = False) -> str:
    traits = {"any", "real" if hardware else "simulated", *(KINDS[name].driver for name in radios)}
    if rehearsal:
        traits.add("rehearsal")
    return " ".join(text for trait, text in _SENTENCES[cause].items() if trait in traits)
