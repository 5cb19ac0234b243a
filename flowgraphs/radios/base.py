"""The radio edge: all that differs between simulation and hardware. Time is in samples."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from gnuradio import gr

from aircomp_sdr.errors import ProtocolError
from aircomp_sdr.wire.radio_kinds import GainRange
from aircomp_sdr.wire.specs import RadioSpec

from ..blocks.demodulator import Demodulator, Window
from ..blocks.modulator import Burst


class Radio(ABC):
    """The node calls these from its one server thread, once the flowgraph runs."""

    gain_range = GainRange(0.0, 0.0, 1.0)
    gain_db = 0.0
    carrier_error_hz = 0.0  # the true carrier less the wanted one; removed in software
    latency_s = 0.0  # how long before its time a burst must be handed over
    has_pps = False
    gps_fix: bool | None = None  # at the start of the session; None without a GPSDO

    def __init__(self, spec: RadioSpec) -> None:
        self.spec = spec

    def versions(self) -> dict[str, str]:
        """The drivers in use, for the run's record."""
        return {}

    @abstractmethod
    def begin(self, simulation: dict[str, Any] | None) -> None:
        """Start a controller's session. Only a virtual radio gets `simulation`."""

    @abstractmethod
    def now_samples(self) -> int:
        """The radio's clock: the time of the sample that is at the antenna."""

    @abstractmethod
    def set_time(self, time_samples: int) -> None:
        """Set the clock at once."""

    @abstractmethod
    def set_gain(self, gain_db: float) -> float:
        """Apply a gain within `gain_range`, and return the one that holds."""

    def last_pps_samples(self) -> int:
        """The clock at the last PPS edge."""
        raise ProtocolError("this radio has no PPS input")

    def arm_pps(self, time_samples: int) -> None:
        """Have the next PPS edge set the clock."""
        raise ProtocolError("this radio has no PPS input")

    def tick(self) -> None:  # noqa: B027
        """Called several times a second, for deadlines."""

    def close(self) -> None:  # noqa: B027
        """Called before the flowgraph stops."""


class Transmitter(Radio):
    @abstractmethod
    def connect(self, graph: gr.hier_block2, bursts: Any) -> None:
        """Connect the block `bursts`, whose samples carry gr-uhd's burst tags, to the radio."""

    @abstractmethod
    def expect(self, burst: Burst) -> None:
        """This burst is on its way. Call its `finish` exactly once."""

    def skip(self, burst: Burst) -> None:
        """This burst was refused, and will not come."""

    def follow_lockstep(self, now_samples: int) -> None:
        """The controller's time, which is the only clock that a lockstep simulation has."""

    def mute(self) -> None:
        """Radiate as little as an open radio can, until the next `set_gain`."""
        self.set_gain(self.gain_range.low_db)


class Receiver(Radio):
    @abstractmethod
    def connect(self, graph: gr.hier_block2, demodulator: Demodulator) -> None:
        """Connect the radio's samples to `demodulator`."""

    def start_stream(self) -> None:
        """The clocks are set: samples may flow."""

    def expect(self, window: Window) -> None:
        """The gate waits for this window."""
