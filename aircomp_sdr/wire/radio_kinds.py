"""What each kind of radio can do. Nothing else tests a radio's name."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

from ..errors import InputError

T = TypeVar("T")
# What holds an oscillator. GPS and a B20xmini's slow loop hold its frequency, but not its phase.
Discipline = Literal["none", "gps", "slow loop", "locked"]


class GainRange(NamedTuple):
    low_db: float
    high_db: float  # for a transmitter, the user's limit
    step_db: float

    def floor(self, gain_db: float) -> float:
        """The highest gain on offer that is no higher. A driver might round up, past a limit."""
        steps = math.floor((min(gain_db, self.high_db) - self.low_db) / self.step_db + 1e-9)
        return float(self.low_db + max(steps, 0) * self.step_db)

    def up_to(self, limit_db: float | None, radio: str) -> GainRange:
        """A real transmitter's range, ending at its user's limit."""
        if limit_db is None or not self.low_db <= limit_db <= self.high_db:
            raise InputError(
                f"gain_db = {limit_db}: {radio} needs a transmit limit from {self.low_db:g} "
                f"to {self.high_db:g} dB"
            )
        return self._replace(high_db=self.floor(limit_db))


_NO_GAIN = GainRange(0, 0, 1)


@dataclass(frozen=True)
class RadioKind:
    board: str  # what its users call one
    driver: str | None = None  # None: it exists only in simulation
    timed: bool = True  # samples carry timestamps; otherwise the stream is endless, and is counted
    hackrf_queue: bool = False  # its stream moves in a HackRF's buffers, which lengthen the lead
    converter_bits: int = 0  # 0: floating point, with no full scale and no gain to range
    reference: str = "internal"  # the default clock_source and time_source
    always_locked: bool = False  # it is taken to share the 10 MHz, whatever clock_source says
    default_rate_hz: float = 1e6
    least_rate_hz: float = 0.0
    rate_step_hz: float = 1.0
    top_frequency_hz: float = math.inf
    transmit_gains: GainRange = _NO_GAIN  # a real USRP reports its own
    receive_gains: GainRange = _NO_GAIN
    top_output_dbm: float = 10.0  # at the top gain, with any amplifier on; assumed
    amplifier_db: float = 0.0
    first_gain_db: float = 40.0  # a cautious gain_db to start with
    # A device is searched for within these three spreads.
    start_spread_s: float = 0.0  # how far apart two clocks can be once they are set, with no PPS
    tuning_spread_hz: float = 0.0  # how far apart two carriers can be on one reference
    crystal_spread_ppm: float = 0.0  # how far apart they can be with no shared reference
    faults: tuple[str, ...] = ()  # what an experiment can order of a virtual one

    def __post_init__(self) -> None:
        possible = ("late", "underflow", "overflow") if self.timed else ("slip", "overflow")
        if not set(self.faults) <= set(possible):
            raise ValueError(
                f"{self.board} has timed={self.timed}, so its faults can be {', '.join(possible)}"
            )

    @property
    def reports_faults(self) -> bool:
        """Whether its transmitter says what became of each burst."""
        return "late" in self.faults or "underflow" in self.faults

    @property
    def converters(self) -> bool:
        return self.converter_bits > 0

    @property
    def rounding_var(self) -> float:
        """The noise of rounding a sample, where full scale is 1."""
        return 4.0 ** (1 - self.converter_bits) / 6 * self.converters

    def output_dbm(self, gain_db: float, amplifier: bool = False) -> float:
        """A transmitter's power at full scale."""
        below_top_db = max(self.transmit_gains.high_db - gain_db, 0)
        return self.top_output_dbm - below_top_db - (0 if amplifier else self.amplifier_db)

    def for_driver(self, known: Mapping[str, T]) -> T:
        """Its own entry in a table that has one for each driver."""
        if self.driver is None or self.driver not in known:
            real = ", ".join(name for name, kind in KINDS.items() if kind.driver in known)
            lack = "is only simulated" if self.driver is None else "has an unknown driver"
            raise InputError(
                f"{self.board} {lack}, so hardware = true needs one of these for radio: {real}"
            )
        return known[self.driver]


_USRP = RadioKind(
    "a USRP",
    "uhd",
    converter_bits=12,
    transmit_gains=GainRange(0, 89.75, 0.25),
    receive_gains=GainRange(0, 76, 1),
    start_spread_s=0.02,
    crystal_spread_ppm=5.0,
    faults=("late", "underflow", "overflow"),
)

KINDS = {
    "ideal": RadioKind("the ideal radio", always_locked=True),
    "usrp": replace(_USRP, reference="external"),
    "hackrf": RadioKind(
        "a HackRF",
        "hackrf",
        timed=False,
        hackrf_queue=True,
        converter_bits=8,
        always_locked=True,
        default_rate_hz=8e6,
        least_rate_hz=2e6,
        rate_step_hz=1e6,
        top_frequency_hz=6e9,
        transmit_gains=GainRange(0, 47, 1),
        receive_gains=GainRange(0, 102, 2),
        amplifier_db=11.0,
        first_gain_db=20.0,
        start_spread_s=0.52,
        tuning_spread_hz=60.0,
        crystal_spread_ppm=40.0,
        faults=("slip", "overflow"),
    ),
    "free-running": _USRP,
}
