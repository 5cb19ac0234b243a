"""What a waveform is: the owner of the frame, the pilots, modulation and demodulation.

Gains and powers are [K, carriers] and η is [carriers]. The single carrier is the case of one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import ComplexArray, FloatArray
from .sounding import Sounding

Request = tuple[dict[str, Any], dict[str, np.ndarray]]  # a message's fields and arrays
# Peak over rms that the DAC has room for. Gaussian samples pass it once in 10^11.
CREST = 5.0


def modulate(values: FloatArray) -> ComplexArray:
    """Pack real values [..., 2M] of unit variance into symbols [..., M] as (a + jb)/√2."""
    pairs = np.ascontiguousarray(values, dtype=np.float32).view(np.complex64)
    return pairs * np.float32(0.5**0.5)


def as_pairs(values: FloatArray, per_symbol: int) -> FloatArray:
    """What `modulate` takes for these values. A value a that goes alone is the real symbol a."""
    count = values.shape[-1]
    if per_symbol == 2 and count % 2 == 0:
        return values
    pairs = np.zeros((*values.shape[:-1], 2 * -(-count // per_symbol)), np.float32)
    if per_symbol == 1:
        pairs[..., ::2] = values * np.float32(2**0.5)
    else:
        pairs[..., :count] = values
    return pairs


def demodulate(symbols: ComplexArray, per_symbol: int = 2) -> FloatArray:
    """The values that these symbols hold."""
    parts = np.ascontiguousarray(symbols, dtype=np.complex64).view(np.float32)
    return parts * np.float32(2**0.5) if per_symbol == 2 else parts[..., ::2].copy()


@lru_cache(8)
def carrier_shares(count: int, per_symbol: int, carriers: int) -> FloatArray:
    """Each carrier's share of this many values."""
    return np.bincount(np.arange(count) // per_symbol % carriers, minlength=carriers) / count


class Span(NamedTuple):
    """A stretch of a frame, from the start of the fusion centre's window."""

    at: int  # in rows: symbols of the single carrier, or OFDM symbols
    rows: int
    start_samples: float
    samples: int

    @property
    def middle_samples(self) -> float:
        return self.start_samples + self.samples / 2


@dataclass(frozen=True)
class Layout:
    """Where things lie in a frame. It begins with silence, in which the noise is measured."""

    data: tuple[Span, ...]
    own_pilot: Span | None  # shows the channel that this frame's data meets
    next_pilot: Span  # ends the frame, and sounds the channel for a slot to come
    burst_at_samples: int
    window_rows: int
    window_samples: int
    switch_samples: int  # just before the next pilot, where block fading may change

    @property
    def pilots(self) -> tuple[Span, ...]:
        return (self.next_pilot,) if self.own_pilot is None else (self.own_pilot, self.next_pilot)


class Payload(NamedTuple):
    """What the devices put into a frame. Each sends its values once for each of J policies."""

    spans: np.ndarray  # [J, K], which of the layout's data spans each device uses
    weights: ComplexArray  # [J, K, carriers]
    pilot_weight: FloatArray  # [K]
    fades: ComplexArray | None  # emulated fading, [J + pilots, K, fade_frequencies]


class Residual(NamedTuple):
    """The mean power where nothing was sent, and how many symbols each mean is over."""

    power: FloatArray
    symbols: int


@dataclass(frozen=True)
class Waveform(ABC):
    devices: int
    pilot_symbols: int  # the length of each pilot
    padding_samples: int  # zeros before and after a burst, for the transmitter to settle
    tracked: bool  # whether pilots are read for their delay too

    name: ClassVar[str]
    carriers: ClassVar[int]
    row_samples: ClassVar[int]
    band: ClassVar[tuple[float, float]]  # the data's, in cycles a sample from the tuned frequency
    timing_tolerance_samples: ClassVar[float]
    # In cycles a sample: where a channel's response is needed to score it, and to emulate it.
    frequencies: ClassVar[FloatArray]
    fade_frequencies: ClassVar[FloatArray]

    @property
    @abstractmethod
    def interpolation(self) -> ComplexArray:
        """[K, carriers, points]: from the points at which a pilot shows a link, to its carriers."""

    @abstractmethod
    def layout(self, spans: int = 0, symbols: int = 0, own_pilot: bool = False) -> Layout:
        """A frame with this many data spans, each of `symbols` complex symbols."""

    @abstractmethod
    def bursts(self, layout: Layout, frame: int, payload: Payload) -> list[Request]:
        """The waveform's share of each device's `burst` request."""

    @abstractmethod
    def window(self, layout: Layout, frame: int) -> dict[str, Any]:
        """The waveform's share of the `capture` request."""

    @abstractmethod
    def silence(self, received: ComplexArray) -> ComplexArray:
        """The received symbols that hold noise alone."""

    @abstractmethod
    def data(self, span: Span, received: ComplexArray) -> ComplexArray:
        """A span's symbols, [rows, carriers]. The values fill them row by row."""

    @abstractmethod
    def data_residual(self, layout: Layout, received: ComplexArray) -> Residual | None:
        """For each row of the data, if the waveform leaves room to tell."""

    @abstractmethod
    def read_pilot(self, span: Span, received: ComplexArray, noise_var: float) -> Sounding:
        """As if sent with weight 1 and no correction, in a window that starts at time 0."""

    @abstractmethod
    def gains_of(self, response: ComplexArray) -> ComplexArray:
        """The gains [..., carriers] of a link whose response at `frequencies` is given."""

    @abstractmethod
    def peak_power(self, values: FloatArray, power: FloatArray) -> FloatArray:
        """[K]: the mean power of Gaussian values that would peak as high as these do."""

    def _parts(
        self, layout: Layout, payload: Payload, first_row: int, weights: ComplexArray | float
    ) -> list[list[list[Any]]]:
        """For each device, the protocol's list of [content, at, weight re, im, fade re, im]."""
        policies = len(payload.spans)
        numbers = np.ones((self.devices, policies + len(layout.pilots), 2), complex)
        numbers[:, :policies, 0] = weights
        numbers[:, policies:, 0] = payload.pilot_weight[:, None]
        if payload.fades is not None and payload.fades.shape[-1] == 1:
            numbers[:, :, 1] = payload.fades[..., 0].T
        data = [("values", span.at - first_row) for span in layout.data]
        pilots = [("pilot", span.at - first_row) for span in layout.pilots]
        parts = []
        for spans, rows in zip(payload.spans.T.tolist(), numbers.view(float).tolist(), strict=True):
            places = [data[span] for span in spans] + pilots
            parts.append([[*place, *row] for place, row in zip(places, rows, strict=True)])
        return parts
