"""What a node is built from. Its limits come from here, on its own host, never over the wire."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..limits import DEFAULT_HOLD_MB
from .radio_kinds import KINDS, RadioKind

HACKRF_BUFFER_SAMPLES = 131_072
HACKRF_USB_TRANSFERS = 4
HACKRF_MOST_BUFFERS = 15  # the driver's default, and the most that we choose unasked
# Clocks start here, so that a device whose clock lags never sees a negative time.
TIME_ORIGIN_S = 10


@dataclass(frozen=True)
class RadioSpec:
    name: str = "ideal"  # a key of KINDS
    hardware: bool = False
    transmit: bool = False  # the user's --transmit; no real transmitter opens without it
    rate_hz: float = 1e6
    frequency_hz: float = 915e6
    gain_db: float | None = None  # a transmitter's limit; a receiver's first guess
    max_amplitude: float = 0.7
    args: str = ""  # UHD device address
    serial: str = ""  # HackRF serial number
    channel: int = 0
    antenna: str = ""
    clock_source: str = "internal"
    time_source: str = "internal"
    amplifier: bool = False
    buffers: int | None = None  # None: as its host needs, or the most if it is virtual

    @property
    def kind(self) -> RadioKind:
        return KINDS[self.name]

    @property
    def timed(self) -> bool:
        return self.kind.timed

    @property
    def queue_s(self) -> float:
        """How long a sample waits in a HackRF's full transmit queue."""
        buffers = self.buffers or HACKRF_MOST_BUFFERS
        return (buffers + HACKRF_USB_TRANSFERS) * HACKRF_BUFFER_SAMPLES / self.rate_hz


@dataclass(frozen=True)
class NodeSpec:
    role: str  # device, fc or channel
    endpoint: str
    radio: RadioSpec = field(default_factory=RadioSpec)
    burst_samples: int = 16_384  # sizes the buffers; longer bursts work, in more steps
    secret_key: str = ""  # CURVE, in Z85; required off loopback
    client_keys: tuple[str, ...] = ()
    ofdm: bool = True  # without it a node has fewer threads, and starts sooner
    inbox: str = ""  # a device's local socket for submissions, if it has one
    hold_mb: float = DEFAULT_HOLD_MB  # of submissions

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> NodeSpec:
        return cls(**{**fields, "radio": RadioSpec(**fields["radio"])})
