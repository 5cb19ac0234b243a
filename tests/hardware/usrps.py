"""What is true of a stand-in USRP and of its links. stand_ins/libusb reads it as text."""

from dataclasses import asdict, dataclass

import numpy as np

from aircomp_sdr.simulation.profiles import PROFILES

# A fit to the fourth-order CICs of a transmitting and a receiving B210 at 1 MS/s (UHD 4.3:
# duc_chain.v, ddc_chain.v). Together they tilt the band by 1.2 dB.
DROOP = (-0.005971, 0.033230, 0.940465, 0.033230, -0.005971)
# Each link has this delay besides its own, for the boards' filters.
FILTER_DELAY_SAMPLES = 50
UNITY_TRANSMIT_DB = 70
# A crystal's wander is drawn at this step, for as long as any bench lives.
WANDER_STEP_S, WANDER_S = 250e-6, 400
IMAGES = ["usrp_b200_fw.hex", "usrp_b210_fpga.bin", "usrp_b205mini_fpga.bin"]


@dataclass(frozen=True)
class Usrp:
    """A pair has a value for each channel. A moment is in the bench's seconds: (when,), or
    (first, period) if it repeats."""

    mini: bool = False  # a B205mini, and otherwise a B210

    # From each transmit channel to every receiver.
    gains: tuple = (1.0, 1.0)  # complex
    delays: tuple = (0.0, 0.0)  # in samples, from -30 up
    echoes: tuple = ((1.0,), (1.0,))  # complex taps, a sample apart
    droop: tuple = DROOP
    offset_hz: float = 0.0  # of both LOs
    wander_seed: int = 0  # unless it is 0, the LOs wander as a `free-running` radio's do
    hidden_nco_hz: float = 0.0  # a share of the tuning that the NCO takes, whatever was asked

    listens_on: int = 0  # the channel that the links reach
    noise_var: float = 2e-8  # at a receive gain of 30 dB
    other_user: tuple = ()  # (frequency_hz, width_hz, power, on_s, period_s)

    reference: bool = True  # whether 10 MHz reaches it
    pps: bool = True
    gpsdo: bool = False  # whether one is fitted
    gps_fix: bool = False
    lo_locks: bool = True
    stale_pps_register: bool = False  # as on an N2xx

    # By each channel's count of bursts, from 1.
    late_bursts: tuple = ((), ())
    underflowing_bursts: tuple = ((), ())
    unacknowledged_bursts: tuple = ((), ())

    stall_s: tuple = ()  # a moment: the host sees no transfer complete, for `stall_for_s`
    stall_for_s: float = 0.0
    overflow_s: tuple = ()  # a moment
    unplug_s: tuple = ()  # a moment

    def response(self, channel, cycles_per_sample, gain_db=UNITY_TRANSMIT_DB):
        """The link at this transmit gain, less the delay and the phases that all links share."""
        taps = self._taps(channel)
        delays = np.arange(taps.size) - len(self.droop) // 2 + self.delays[channel]
        turns = np.exp(-2j * np.pi * np.multiply.outer(cycles_per_sample, delays))
        return turns @ taps * 10 ** ((gain_db - UNITY_TRANSMIT_DB) / 20)

    def time_errors_s(self):
        """White FM, and a random walk of the frequency, at each step."""
        crystal, steps = PROFILES["free-running"], round(WANDER_S / WANDER_STEP_S)
        white, walk = np.random.default_rng(self.wander_seed).standard_normal((2, steps))
        frequency = np.cumsum(walk) * np.sqrt(crystal.frequency_walk * WANDER_STEP_S)
        jitter_s = white * crystal.allan_deviation * np.sqrt(WANDER_STEP_S)
        return np.cumsum(jitter_s + frequency * WANDER_STEP_S)

    def as_text(self):
        lines = asdict(self) | {"wander_step_s": WANDER_STEP_S * bool(self.wander_seed)}
        for name in "gains", "delays", "echoes", "droop":
            del lines[name]
        for name in "late_bursts", "underflowing_bursts", "unacknowledged_bursts":
            lines |= {f"{name}_{channel}": some for channel, some in enumerate(lines.pop(name))}
        for channel, delay in enumerate(self.delays):
            lines[f"taps_{channel}"] = np.trim_zeros(self._taps(channel)).view(float)
            lines[f"delay_{channel}"] = FILTER_DELAY_SAMPLES - len(self.droop) // 2 + delay
            lines[f"delay_{channel}"] += np.argmax(self._taps(channel) != 0)
        return "".join(
            f"\n{name}" + "".join(f" {number:.17g}" for number in np.ravel(value).astype(float))
            for name, value in lines.items()
        )

    def _taps(self, channel):
        return complex(self.gains[channel]) * np.convolve(self.droop, self.echoes[channel])
