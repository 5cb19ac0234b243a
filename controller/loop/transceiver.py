"""Frames of pilots and data: sent with each device's corrections, and read back in paper units."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray, FloatArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.estimation import NoiseEstimator
from aircomp_sdr.modem.pilots import TRACKING_LAGS
from aircomp_sdr.modem.sounding import Sounding, fit_delay_samples
from aircomp_sdr.modem.tracking import DelayTracker, FrequencyTracker
from aircomp_sdr.modem.waveform import PULSE_DELAY_SAMPLES, SAMPLES_PER_SYMBOL

from .exchange import Exchange, Order, Trip
from .layout import GUARD_SYMBOLS, SILENT_SYMBOLS, Layout

_SILENT_SAMPLES = SILENT_SYMBOLS * SAMPLES_PER_SYMBOL
_SOUNDING_ATTEMPTS = 20


@dataclass
class Frame:
    """A frame on its way, with all that was applied to it. Arrays are [K]."""

    trip: Trip
    layout: Layout
    start_samples: int  # of the bursts, as the fusion centre should hear them
    active: BoolArray
    advance_samples: FloatArray
    cycles_per_sample: FloatArray
    amplitude: FloatArray
    receive_scale: float


@dataclass
class Reception:
    frame: Frame
    symbols: ComplexArray  # from the start of the bursts
    peak: float  # of the fusion centre's converter, where 1 is full scale
    opening: Sounding
    closing: Sounding | None

    def data(self, block: int) -> ComplexArray:
        at = self.frame.layout.data_at(block)
        return self.symbols[at : at + self.frame.layout.data_symbols]


class Transceiver:
    """In paper units a weight √p reaches the DAC times `amplitude`, and the ADC's symbols are
    divided by `receive_scale`."""

    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange
        self.experiment = experiment = exchange.rig.experiment
        devices = experiment.devices
        self.active = np.ones(devices, bool)
        self.amplitude = np.ones(devices)
        self.receive_scale = 1.0
        self.noise = NoiseEstimator()
        self.delays = DelayTracker(devices)
        self.frequencies = FrequencyTracker(devices, experiment.rate_hz)
        self.corrects_timing = self.corrects_frequency = experiment.tracked
        self.emulates_fading = False
        self.spare_blocks = itertools.count(-1, -1)  # fading blocks that are no slot's
        padding_samples = experiment.settings.sync.padding_s * experiment.rate_hz
        self.padding_symbols = max(GUARD_SYMBOLS, math.ceil(padding_samples / SAMPLES_PER_SYMBOL))
        self._pilot_weight = np.sqrt(experiment.pilot_power)

    def next_start(self, after_samples: int = 0) -> int:
        """The earliest time for a frame's bursts."""
        lead_samples = self.exchange.lead_samples + after_samples
        if self.experiment.tracked and not self.corrects_timing:
            # An uncorrected clock may run ahead, and its device should miss in time, not be late.
            delays = self.delays.at(self.exchange.clock.now_samples())
            lead_samples += math.ceil(np.abs(delays).max())
        return self.exchange.next_window(max(lead_samples - _SILENT_SAMPLES, 0)) + _SILENT_SAMPLES

    def turn_until(self, sounding: Sounding, start_samples: int) -> ComplexArray:
        """How each link's phase will have turned between a sounding and a frame."""
        if not self.corrects_frequency:
            return np.ones(self.experiment.devices, complex)
        return self.frequencies.predict(sounding, start_samples)

    def send_pilots(self, block: int, after_samples: int = 0, twice: bool = False) -> Frame:
        layout = Layout(self.padding_symbols, self.experiment.pilots.sent_symbols, closing=twice)
        no_weights = np.empty((0, self.experiment.devices), complex)
        return self._send(layout, self.next_start(after_samples), (block, block), no_weights)

    def send_data(
        self, slot: int, start_samples: int, values: FloatArray, weights: ComplexArray
    ) -> Frame:
        """Send real values [K, 2M] once for each row of weights [blocks, K]."""
        layout = Layout(
            self.padding_symbols,
            self.experiment.pilots.sent_symbols,
            len(weights),
            values.shape[1] // 2,
            closing=self.experiment.tracked,
        )
        return self._send(layout, start_samples, (slot, slot + 1), weights, values)

    def receive(self, frame: Frame) -> Reception:
        reply = self.exchange.collect(frame.trip)
        symbols = reply.arrays["symbols"] / np.float32(frame.receive_scale)
        if not self.noise.noise_var or not frame.trip.faults():
            self.noise.update(symbols[:SILENT_SYMBOLS])
        symbols, layout = symbols[SILENT_SYMBOLS:], frame.layout
        return Reception(
            frame,
            symbols,
            reply.number("peak"),
            self._read_pilot(frame, symbols, layout.opening_at),
            self._read_pilot(frame, symbols, layout.closing_at) if layout.closing else None,
        )

    def sound(self, block: int) -> Reception:
        """Pilots alone, repeated until they cross with no fault. An overflow is the caller's."""
        for _ in range(_SOUNDING_ATTEMPTS):
            reception = self.receive(self.send_pilots(block))
            trip = reception.frame.trip
            self.exchange.await_reports(trip)
            if self.experiment.tracked and not trip.faults():
                self.delays.update(reception.opening)
            if trip.overflowed or not trip.faults():
                return reception
        raise NodeError(
            f"{_SOUNDING_ATTEMPTS} soundings in a row failed ({'; '.join(trip.faults())}). "
            "If bursts are late, raise sync.lead_s or lower rate_hz"
        )

    def _send(
        self,
        layout: Layout,
        start_samples: int,
        blocks: tuple[int, int],
        weights: ComplexArray,
        values: FloatArray | None = None,
    ) -> Frame:
        zeros = np.zeros(self.experiment.devices)
        advance = self.delays.at(start_samples) if self.corrects_timing else zeros
        cycles = self.frequencies.cycles_per_sample.copy() if self.corrects_frequency else zeros
        self.active &= [link.down is None for link in self.exchange.rig.links[:-1]]
        starts, corrections = (start_samples - advance).tolist(), (-cycles).tolist()
        parts = self._parts(layout, blocks, weights)
        orders = {
            device: Order(
                starts[device],
                corrections[device],
                layout.burst_symbols,
                parts[device],
                None if values is None else values[device],
            )
            for device in np.flatnonzero(self.active).tolist()
        }
        switch_symbols = SILENT_SYMBOLS + layout.opening_at - GUARD_SYMBOLS // 2
        trip = self.exchange.order(
            orders,
            start_samples - _SILENT_SAMPLES,
            layout.window_symbols,
            blocks,
            switch_symbols * SAMPLES_PER_SYMBOL + PULSE_DELAY_SAMPLES,
            slot=None if values is None else blocks[0],
        )
        return Frame(
            trip,
            layout,
            start_samples,
            self.active.copy(),
            advance,
            cycles,
            self.amplitude,
            self.receive_scale,
        )

    def _parts(
        self, layout: Layout, blocks: tuple[int, int], weights: ComplexArray
    ) -> list[list[list[Any]]]:
        """For each device, the protocol's list of [content, at, weight re, im, fade re, im]."""
        places = [("values", layout.data_at(block)) for block in range(layout.data_blocks)]
        places += [("pilot", layout.closing_at)] * layout.closing + [("pilot", layout.opening_at)]
        numbers = np.ones((self.experiment.devices, len(places), 2), complex)
        numbers[:, :, 0] = (self.amplitude * self._pilot_weight)[:, None]
        numbers[:, : len(weights), 0] = (self.amplitude * weights).T
        if self.emulates_fading:
            # The draw goes to the devices, and nothing on the receiving side reads it.
            numbers[:, :-1, 1] = self.experiment.fading.gains(blocks[0])[:, None]
            numbers[:, -1, 1] = self.experiment.fading.gains(blocks[1])
        return [
            [[*place, *row] for place, row in zip(places, rows, strict=True)]
            for rows in numbers.view(float).tolist()
        ]

    def _read_pilot(self, frame: Frame, symbols: ComplexArray, at: int) -> Sounding:
        pilots = self.experiment.pilots
        lags = TRACKING_LAGS if self.experiment.tracked else 0
        responses = pilots.responses(symbols[at : at + pilots.sent_symbols], lags)
        into_samples = (at + (pilots.sent_symbols - 1) / 2) * SAMPLES_PER_SYMBOL
        into_samples += PULSE_DELAY_SAMPLES
        gain = responses[:, lags] * frame.active / self._pilot_weight
        delay_samples = frame.advance_samples
        if lags:
            gain = gain * np.exp(2j * np.pi * frame.cycles_per_sample * into_samples)
            delay_samples = delay_samples + fit_delay_samples(responses)
        error_var = self.noise.noise_var / (pilots.length * self._pilot_weight**2)
        return Sounding(frame.start_samples + into_samples, gain, error_var, delay_samples)
