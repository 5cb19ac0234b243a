"""OFDM: 64 subcarriers, each flat under echoes and each with a gain, a power and an η of its own.

silence | own pilot | data, once a policy | next pilot
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from ..arrays import ComplexArray, FloatArray
from . import ofdm_grid as grid
from .ofdm_grid import BINS, CARRIERS, COMB, POINTS, ROW_SAMPLES
from .sounding import LEAST_DELAY_VAR, Sounding
from .waveform import Layout, Payload, Request, Residual, Span, Waveform

# Between two bursts: a USRP's reports must tell them apart, and the timing advance may change.
_BURST_GAP_SAMPLES = 72
_RAD_PER_POINT_AND_SAMPLE = 2 * np.pi * COMB / grid.FFT_SIZE
# Noise alone passes this much above its mean energy as seldom as it passes HEARD_SNR coherently.
_NOISE_ENERGY_MARGIN = 1.2 * POINTS
# The DAC has room for a row of twice the mean energy: its samples then clip once in 270,000.
_LOUDEST_ROW = 2.0
# The delays in samples that the prefix holds, with two to spare on each side.
_DELAYS_HELD = np.arange(-grid.EARLY_SAMPLES - 2, grid.LATE_SAMPLES + 3)
# Those beyond, up to where a pilot's points can no longer tell a late echo from an early one.
_DELAYS_LATE = np.arange(_DELAYS_HELD[-1] + 1, grid.FFT_SIZE // COMB + _DELAYS_HELD[0])


@dataclass(frozen=True)
class Ofdm(Waveform):
    name = "ofdm"
    carriers = CARRIERS
    row_samples = ROW_SAMPLES
    frequencies = grid.FREQUENCIES[grid.DATA_BINS]
    band = float(frequencies[0]), float(frequencies[-1])
    timing_tolerance_samples = float(grid.EARLY_SAMPLES)
    fade_frequencies = grid.FREQUENCIES

    @cached_property
    def pilot_rows(self) -> int:
        return self.pilot_symbols // CARRIERS

    @cached_property
    def silent_rows(self) -> int:
        between = 2 * self.padding_samples + grid.TAPER_SAMPLES + _BURST_GAP_SAMPLES
        return math.ceil(between / ROW_SAMPLES)

    @property
    def interpolation(self) -> ComplexArray:
        return _interpolations()[np.arange(self.devices) % COMB]

    def layout(self, spans: int = 0, symbols: int = 0, own_pilot: bool = False) -> Layout:
        rows = [self.pilot_rows] * own_pilot + [math.ceil(symbols / CARRIERS)] * spans
        return _layout(self.silent_rows, self.padding_samples, (*rows, self.pilot_rows), own_pilot)

    def bursts(self, layout: Layout, frame: int, payload: Payload) -> list[Request]:
        fields = {
            "waveform": self.name,
            "symbols": layout.window_rows - self.silent_rows,
            "pilot_rows": self.pilot_rows,
            "padding": self.padding_samples,
            "scrambler": grid.scrambler_row(frame) + self.silent_rows,
        }
        arrays = {"weights": payload.weights}
        if payload.fades is not None:
            arrays["fades"] = payload.fades
        by_device = {
            name: array.transpose(1, 0, 2).astype(np.complex64).reshape(self.devices, -1)
            for name, array in arrays.items()
        }
        return [
            ({**fields, "parts": parts}, {name: rows[device] for name, rows in by_device.items()})
            for device, parts in enumerate(self._parts(layout, payload, self.silent_rows, 1.0))
        ]

    def window(self, layout: Layout, frame: int) -> dict[str, Any]:
        return {
            "waveform": self.name,
            "symbols": layout.window_rows,
            "scrambler": grid.scrambler_row(frame),
            "data_from": (*layout.data, layout.next_pilot)[0].at,
            "data_to": layout.next_pilot.at,
        }

    def silence(self, received: ComplexArray) -> ComplexArray:
        return received[: self.silent_rows * BINS]

    def data(self, span: Span, received: ComplexArray) -> ComplexArray:
        return _rows(span, received).take(grid.DATA_BINS, axis=1)

    def data_residual(self, layout: Layout, received: ComplexArray) -> Residual | None:
        rows = received.reshape(-1, BINS)[layout.data[0].at : layout.next_pilot.at]
        power = np.abs(rows.take(grid.NULL_BINS, axis=1)) ** 2
        return Residual(power.mean(axis=1, dtype=float), grid.NULL_BINS.size)

    def read_pilot(self, span: Span, received: ComplexArray, noise_var: float) -> Sounding:
        by_code = np.fft.fft(_rows(span, received).astype(complex), axis=0) / span.rows
        channels = by_code.reshape(span.rows, POINTS, COMB).transpose(0, 2, 1).reshape(-1, POINTS)
        gain, spare = channels[: self.devices] / grid.PILOT_AMPLITUDE, channels[self.devices :]
        error_var = noise_var / (span.rows * grid.PILOT_AMPLITUDE**2)
        power = np.abs(gain) ** 2
        energy = power.sum(axis=1)
        # A flat link shows best in the sum of its points, and one with echoes in their energy.
        coherent = np.abs(gain.sum(axis=1)) ** 2 / POINTS
        above_noise = energy - (POINTS + _NOISE_ENERGY_MARGIN) * error_var
        # Neighbouring points turn by the mean delay, and differ the more, the wider the echoes.
        turn = np.einsum("kp,kp->k", gain[:, 1:], gain[:, :-1].conj())
        paired = energy - (power[:, 0] + power[:, -1]) / 2 - (POINTS - 1) * error_var
        point_snr = np.maximum(energy / error_var / POINTS - 1, 1e-3)
        turn_var = (1 / point_snr + (POINTS - 1) / (2 * point_snr**2)) / (POINTS - 1) ** 2
        unlikeness = 1 - np.abs(turn) / np.maximum(paired, error_var)
        late, error_of_late = _late_echoes()
        late_power = np.sum(np.abs(gain @ late) ** 2, axis=1) - late.shape[1] * error_var
        return Sounding(
            time_samples=span.middle_samples,
            gain=gain,
            error_var=np.full(self.devices, error_var),
            snr=np.maximum(coherent, above_noise) / error_var,
            delay_samples=-np.angle(turn) / _RAD_PER_POINT_AND_SAMPLE,
            delay_var=turn_var / _RAD_PER_POINT_AND_SAMPLE**2 + LEAST_DELAY_VAR,
            spread_var=2 * unlikeness / _RAD_PER_POINT_AND_SAMPLE**2,
            intersymbol=late_power * error_of_late,
            residual_var=span.rows * float(np.vdot(spare, spare).real) / spare.size,
            residual_count=spare.size,
        )

    def gains_of(self, response: ComplexArray) -> ComplexArray:
        return response

    def peak_power(self, values: FloatArray, power: FloatArray) -> FloatArray:
        energy = np.abs(values.view(np.complex64)) ** 2 / 2
        spare = -energy.shape[1] % CARRIERS
        rows = np.pad(energy, ((0, 0), (0, spare))) if spare else energy
        loudest = (rows.reshape(len(rows), -1, CARRIERS) @ power[:, :, None]).max(axis=(1, 2))
        return loudest / (CARRIERS * _LOUDEST_ROW)


def _rows(span: Span, received: ComplexArray) -> ComplexArray:
    return received.reshape(-1, BINS)[span.at : span.at + span.rows]


@lru_cache(64)
def _layout(silent_rows: int, padding_samples: int, rows: tuple[int, ...], own: bool) -> Layout:
    at, placed = silent_rows, []
    for count in rows:
        placed.append(Span(at, count, at * ROW_SAMPLES, count * ROW_SAMPLES))
        at += count
    return Layout(
        data=tuple(placed[own:-1]),
        own_pilot=placed[0] if own else None,
        next_pilot=placed[-1],
        burst_at_samples=silent_rows * ROW_SAMPLES - padding_samples,
        window_rows=at,
        window_samples=at * ROW_SAMPLES,
        switch_samples=placed[-1].at * ROW_SAMPLES,
    )


@cache
def _interpolations() -> ComplexArray:
    """For each comb, the least-squares fit of any echoes that the prefix can hold."""
    paths = _paths(_DELAYS_HELD)
    covariance = paths @ paths.conj().T / _DELAYS_HELD.size
    ridge = 1e-7 * np.eye(POINTS)  # these paths are too alike for an exact inverse
    return np.array(
        [
            covariance[grid.DATA_BINS, tooth::COMB]
            @ np.linalg.inv(covariance[tooth::COMB, tooth::COMB] + ridge)
            for tooth in range(COMB)
        ]
    )


@cache
def _late_echoes() -> tuple[ComplexArray, float]:
    """The shapes [points, R] that only a late echo has, and the gains' error for a unit of them."""
    shapes, strengths, _ = np.linalg.svd(_paths(_DELAYS_HELD)[1::COMB])
    late = shapes[:, strengths < 3e-3 * strengths[0]].conj()  # held echoes are 50 dB down in these
    paths = _paths(_DELAYS_LATE)
    missed = _interpolations()[1] @ paths[1::COMB] - paths[grid.DATA_BINS]
    shown = np.sum(np.abs(paths[1::COMB].T @ late) ** 2, axis=1)
    return late, float(np.mean(np.abs(missed) ** 2) / shown.mean())


def _paths(delays_samples: np.ndarray) -> ComplexArray:
    return np.exp(-2j * np.pi * np.outer(grid.OFFSETS, delays_samples) / grid.FFT_SIZE)
