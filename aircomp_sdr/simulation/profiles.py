"""How each virtual radio misbehaves. docs/reference/radios.md says which values are assumptions."""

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
    frequency_walk: float = 0.0  # in 1/s: the time error after T has variance this·T³/3
    continuous_wander: bool = False  # a function of time; otherwise drawn burst by burst
    transmit_droop_db: float = 0.0  # the fall from 0.09 to 0.41 of the rate
    receive_droop_db: float = 0.0
    saturation_amplitude: float | None = None  # the amplifier's, at the top gain
    intermodulation_dbc: float | None = None  # at any gain, for two tones that peak at 0.7
    phase_steps: bool = False  # the phase moves with the gain, as a B210's does
    leaks_when_idle: bool = False  # a transmitter's DC leak goes on between bursts


_USRP = Profile(
    latency_s=0.005,
    converter_bits=12,
    dc_leak_db=-40.0,
    iq_image_db=-40.0,
    continuous_wander=True,
    # A B210's fourth-order CIC filters: UHD's duc_chain.v and ddc_chain.v.
    transmit_droop_db=0.6,
    receive_droop_db=0.6,
    saturation_amplitude=0.505,  # 0.55 at a gain of 89 dB
    intermodulation_dbc=-48.0,
    phase_steps=True,
)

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
        continuous_wander=True,
        transmit_droop_db=2.4,  # a converter that holds each sample
        leaks_when_idle=True,
    ),
    "free-running": replace(
        _USRP,
        max_time_offset_s=0.01,
        max_clock_offset_ppm=2.0,
        allan_deviation=1e-10,
        frequency_walk=5.51e-18,
    ),
}
