"""The single carrier: one analogue symbol after another, each a root-raised-cosine pulse.

silence | padding | data, once a policy | own pilot | next pilot | padding
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..arrays import ComplexArray, FloatArray
from .pilots import TRACKING_LAGS, PilotBook, fit_pulse
from .pulse import (
    PULSE_DELAY_SAMPLES,
    PULSE_SPAN_SYMBOLS,
    ROLLOFF,
    SAMPLES_PER_SYMBOL,
    SUBCARRIER_CYCLES_PER_SAMPLE,
    window_samples,
)
from .sounding import LEAST_DELAY_VAR, Sounding
from .waveform import CREST, Layout, Payload, Request, Residual, Span, Waveform

SILENT_SYMBOLS = 256  # they give the noise's power to within 6%
# Pulses from either side of a guard never meet, so gains may change in its middle.
GUARD_SYMBOLS = PULSE_SPAN_SYMBOLS
_HALF_BAND = (1 + ROLLOFF) / (2 * SAMPLES_PER_SYMBOL)
# Frequencies across the band, and the share of the pulse's energy at each: a raised cosine.
_OFFSETS = np.linspace(-_HALF_BAND, _HALF_BAND, 21)[1:-1]
_EDGE = np.clip((np.abs(_OFFSETS) * SAMPLES_PER_SYMBOL - (1 - ROLLOFF) / 2) / ROLLOFF, 0, 1)
_SPECTRUM = (1 + np.cos(np.pi * _EDGE)) / (1 + np.cos(np.pi * _EDGE)).sum()
_LEAST_RESIDUAL_SYMBOLS = 16  # the mean power of fewer is off by over a quarter
# A lone large symbol peaks a little above its own magnitude once it is shaped.
_PULSE_OVERSHOOT = 1.2


@dataclass(frozen=True)
class SingleCarrier(Waveform):
    name = "single-carrier"
    carriers = 1
    row_samples = SAMPLES_PER_SYMBOL
    band = SUBCARRIER_CYCLES_PER_SAMPLE - _HALF_BAND, SUBCARRIER_CYCLES_PER_SAMPLE + _HALF_BAND
    timing_tolerance_samples = 1.0
    frequencies = SUBCARRIER_CYCLES_PER_SAMPLE + _OFFSETS
    fade_frequencies = np.array([SUBCARRIER_CYCLES_PER_SAMPLE])

    @cached_property
    def pilots(self) -> PilotBook:
        return PilotBook(self.devices, self.pilot_symbols)

    @cached_property
    def padding_symbols(self) -> int:
        return max(GUARD_SYMBOLS, math.ceil(self.padding_samples / SAMPLES_PER_SYMBOL))

    @property
    def interpolation(self) -> ComplexArray:
        return np.ones((self.devices, 1, 1), complex)

    def layout(self, spans: int = 0, symbols: int = 0, own_pilot: bool = False) -> Layout:
        return _layout(self.padding_symbols, self.pilots.sent_symbols, spans, symbols, own_pilot)

    def bursts(self, layout: Layout, frame: int, payload: Payload) -> list[Request]:
        symbols = layout.window_rows - SILENT_SYMBOLS + PULSE_SPAN_SYMBOLS
        parts = self._parts(layout, payload, SILENT_SYMBOLS, payload.weights[..., 0].T)
        return [({"symbols": symbols, "parts": own}, {}) for own in parts]

    def window(self, layout: Layout, frame: int) -> dict[str, Any]:
        return {"symbols": layout.window_rows}

    def silence(self, received: ComplexArray) -> ComplexArray:
        return received[:SILENT_SYMBOLS]

    def data(self, span: Span, received: ComplexArray) -> ComplexArray:
        return received[span.at : span.at + span.rows, None]

    def data_residual(self, layout: Layout, received: ComplexArray) -> Residual | None:
        return None

    def read_pilot(self, span: Span, received: ComplexArray, noise_var: float) -> Sounding:
        length, lags = self.pilot_symbols, TRACKING_LAGS if self.tracked else 0
        responses, unexplained = self.pilots.responses(
            received[span.at : span.at + span.rows], lags
        )
        gain, error_var = responses[:, lags], noise_var / length
        power = np.abs(gain) ** 2
        zeros: FloatArray = np.zeros(self.devices)
        snr, spare = power / error_var, length - responses.size
        delay_samples = delay_var = spread_var = intersymbol = zeros
        if lags:
            energy = np.maximum((np.abs(responses) ** 2).sum(axis=1), 1e-30)
            delay_samples, matched = fit_pulse(responses)
            # The Cramér-Rao bound. A flat band has a mean square frequency of π²/3 rad²/symbol².
            to_samples2 = SAMPLES_PER_SYMBOL**2 * 3 / np.pi**2
            delay_var = to_samples2 / (2 * np.maximum(snr, 1e-9)) + LEAST_DELAY_VAR
            spread_var = to_samples2 * (energy - matched - 2 * lags * error_var) / energy
            intersymbol = energy - power - 2 * lags * error_var
        return Sounding(
            time_samples=span.middle_samples,
            gain=gain[:, None],
            error_var=zeros + error_var,
            snr=snr,
            delay_samples=delay_samples,
            delay_var=delay_var,
            spread_var=spread_var,
            intersymbol=intersymbol,
            residual_var=unexplained * length / max(spare, 1),
            residual_count=spare if spare >= _LEAST_RESIDUAL_SYMBOLS else 0,
        )

    def gains_of(self, response: ComplexArray) -> ComplexArray:
        """All of the energy that arrives in the band, as a receiver matched to the echoes has."""
        magnitude = np.sqrt(np.abs(response) ** 2 @ _SPECTRUM)
        return (magnitude * np.exp(1j * np.angle(response @ _SPECTRUM)))[..., None]

    def peak_power(self, values: FloatArray, power: FloatArray) -> FloatArray:
        largest = np.abs(values.view(np.complex64)).max(axis=1) ** 2 / 2
        return power[:, 0] * largest * (_PULSE_OVERSHOOT / CREST) ** 2


@lru_cache(64)
def _layout(padding: int, pilot: int, spans: int, symbols: int, own_pilot: bool) -> Layout:
    at, placed = SILENT_SYMBOLS + padding, []
    for rows in [symbols] * spans + [pilot] * (1 + own_pilot):
        start_samples = (at - 0.5) * SAMPLES_PER_SYMBOL + PULSE_DELAY_SAMPLES
        placed.append(Span(at, rows, start_samples, rows * SAMPLES_PER_SYMBOL))
        at += rows + GUARD_SYMBOLS
    last = placed[-1]
    window_rows = last.at + last.rows + padding
    return Layout(
        data=tuple(placed[:spans]),
        own_pilot=placed[-2] if own_pilot else None,
        next_pilot=last,
        burst_at_samples=SILENT_SYMBOLS * SAMPLES_PER_SYMBOL,
        window_rows=window_rows,
        window_samples=window_samples(window_rows),
        switch_samples=(last.at - GUARD_SYMBOLS // 2) * SAMPLES_PER_SYMBOL + PULSE_DELAY_SAMPLES,
    )
