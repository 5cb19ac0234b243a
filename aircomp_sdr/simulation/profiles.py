"""How each virtual radio misbehaves. docs/radios.md says which values are assumptions."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Profile:
    """A `max_` value bounds a uniform draw, made for each device and run."""

    latency_s: float | None = 0.0  # None: a HackRF's queue, which depends on the rate
    max_time_offset_samples: float = 0.0
    max_time_offset_s: float = 0.0
    max_frequency_offset_hz: float = 0.0
    max_clock_offset_ppm: float = 0.0  # moves the carrier and the sample clock together
    delay_samples: float = 0.0  # added to the draw
    frequency_offset_hz: float = 0.0  # added to the draw
    phase_wander_deg: float = 0.0  # rms over 1 s
    allan_deviation: float = 0.0  # white FM, at 1 s
    converter_bits: int = 0  # 0: floating point
    converter_wraps: bool = False
    dc_leak_db: float | None = None
    iq_image_db: float | None = None
    dsp_shift_hz: float = 0.0  # the share of the tuning done by an NCO that resets at each burst
    slip_samples: int = 131_072


_USRP = Profile(latency_s=0.005, converter_bits=12, dc_leak_db=-40.0, iq_image_db=-40.0)

PROFILES = {
    "ideal": Profile(),
    "usrp": replace(_USRP, max_time_offset_samples=3.0, phase_wander_deg=1.0),
    "hackrf": Profile(
        latency_s=None,
        max_time_offset_s=0.5,
        max_frequency_offset_hz=28.6,
        phase_wander_deg=2.0,
        converter_bits=8,
        converter_wraps=True,
        dc_leak_db=-30.0,
        iq_image_db=-30.0,
    ),
    "free-running": replace(
        _USRP,
        max_time_offset_s=0.01,
        max_clock_offset_ppm=2.0,
        allan_deviation=1e-10,
    ),
}
