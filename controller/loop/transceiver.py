"""Sends frames under the present corrections, and hands their pilots to the tracker."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray, FloatArray
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.modem.waveform import Layout, Payload, Residual, Waveform
from aircomp_sdr.tracking.link_state import Offsets
from aircomp_sdr.tracking.tracker import LinkTracker

from ..settings.plan import Plan
from .exchange import Exchange, RoundTrip
from .frames import Frame, by_policy
from .levels import CLIPPING_PEAK, Levels
from .roster import Roster

# From a slot, times [N], frequencies [F] and whether this is the warm-up, to fades [N, K, F].
Emulation = Callable[[int, FloatArray, FloatArray, bool], ComplexArray]


@dataclass(frozen=True)
class Sent:
    frame: Frame
    trip: RoundTrip


@dataclass(frozen=True)
class Reception(Sent):
    """A pilot that a fault or an interferer spoilt is None."""

    symbols: ComplexArray  # the whole window, in the paper's units
    peak: float  # of the fusion centre's converter, where 1 is full scale
    own: Sounding | None
    following: Sounding | None
    heard: list[BoolArray]  # for each of those two: the devices that were in their places
    disturbed: bool  # whether somebody else was on the air anywhere in the frame
    data_disturbed: bool
    residual_var: float  # noise and distortion, as the data met them


def new_tracker(plan: Plan) -> LinkTracker:
    return LinkTracker(plan.first_waveform, plan.rate_hz, plan.free_clocks, plan.predicts)


@dataclass(frozen=True)
class Transceiver:
    """It has no state of its own: other ways of sending are copies, made with `replace`."""

    plan: Plan
    waveform: Waveform
    exchange: Exchange
    tracker: LinkTracker
    levels: Levels
    roster: Roster
    emulation: Emulation | None
    corrects_timing: bool = True
    drops_interference: bool = True

    def next_start(self, layout: Layout, not_before_samples: int = 0) -> int:
        """The earliest time for a frame."""
        lead_samples = self.exchange.lead_samples
        if not self.corrects_timing:
            # An uncorrected clock may run ahead, and its device should miss in time, not be late.
            delays = self.tracker.offsets(self.exchange.clock.now_samples()).delay_samples
            lead_samples += math.ceil(np.abs(delays).max())
        lead_samples = max(lead_samples - layout.burst_at_samples, 0)
        return self.exchange.next_window(lead_samples, not_before_samples)

    def send_pilots(
        self,
        next_slot: int,
        own_slot: int | None = None,
        not_before_samples: int = 0,
        warm_up: bool = False,
    ) -> Sent:
        """A frame with no data. It has two pilots if it is given an `own_slot`."""
        layout = self.waveform.layout(own_pilot=own_slot is not None)
        start_samples = self.next_start(layout, not_before_samples)
        slots = next_slot if own_slot is None else own_slot, next_slot
        devices = self.plan.devices
        nothing = (
            np.empty((0, devices), int),
            np.empty((0, devices, self.waveform.carriers), complex),
        )
        offsets = self.tracker.offsets(start_samples)
        return self.send(layout, start_samples, slots, offsets, *nothing, None, warm_up)

    def send(
        self,
        layout: Layout,
        start_samples: int,
        slots: tuple[int, int],
        offsets: Offsets,
        spans: np.ndarray,
        weights: ComplexArray,
        values: FloatArray | None,
        warm_up: bool = False,
    ) -> Sent:
        """`slots` are the frame's own, and the one that it sounds for."""
        if not self.corrects_timing:
            offsets = Offsets(np.zeros(self.plan.devices), offsets.cycles_per_sample)
        fades = self._fades(layout, start_samples, slots, spans, warm_up)
        frame = Frame(
            self.exchange.new_frame(),
            start_samples,
            self.waveform,
            layout,
            *slots,
            warm_up,
            self.roster.active,
            offsets,
            self.levels.scale,
            Payload(spans, weights, np.sqrt(self.plan.pilot_power), fades),
            values,
        )
        trip = self.exchange.order(frame.number, frame.bursts(), frame.window(), frame.notice())
        return Sent(frame, trip)

    def receive(self, sent: Sent, trusted: bool = True) -> Reception:
        """Nothing is learned from a frame that is not `trusted`, or that a radio says is spoilt."""
        frame, noise = sent.frame, self.tracker.noise
        waveform, layout = frame.waveform, frame.layout
        reply = self.exchange.collect(sent.trip)
        symbols, peak = (
            reply.arrays["symbols"] / np.float32(frame.scale.receive),
            reply.number("peak"),
        )
        if not trusted or sent.trip.faults():
            unheard = [np.zeros(frame.active.size, bool)] * 2
            return Reception(
                frame, sent.trip, symbols, peak, None, None, unheard, False, False, noise.noise_var
            )
        silence = waveform.silence(layout, symbols)
        noise.silence.take(_power(silence), silence.size)
        pilots = [frame.sounding(span, symbols, noise.pilot_noise_var) for span in layout.pilots]
        residuals = [
            Residual(np.array([pilot.residual_var]), pilot.residual_count) for pilot in pilots
        ]
        in_data = waveform.data_residual(layout, symbols) if layout.data else None
        hit = [False] * (len(pilots) + 1)
        if waveform.tracked:
            signal_var, clipped = _power(symbols), self.plan.converters and peak > CLIPPING_PEAK
            hit = noise.judge(residuals, in_data, signal_var, clipped)
        hit = [found and self.drops_interference for found in hit]
        *own, following = (None if bad else pilot for pilot, bad in zip(pilots, hit, strict=False))
        heard = self.tracker.take(own[0] if own else None, following, frame.active)
        beside_data = residuals[0] if in_data is None else in_data
        return Reception(
            frame,
            sent.trip,
            symbols,
            peak,
            own[0] if own else None,
            following,
            heard,
            any(hit),
            hit[-1],
            float(beside_data.power.mean()) if beside_data.symbols and own else noise.noise_var,
        )

    def _fades(
        self,
        layout: Layout,
        start_samples: int,
        slots: tuple[int, int],
        spans: np.ndarray,
        warm_up: bool,
    ) -> ComplexArray | None:
        if self.emulation is None:
            return None
        frequencies = self.waveform.fade_frequencies
        times = start_samples + np.array([s.middle_samples for s in (*layout.data, *layout.pilots)])
        own = self.emulation(slots[0], times[:-1], frequencies, warm_up)
        following = self.emulation(slots[1], times[-1:], frequencies, warm_up)
        return np.concatenate([by_policy(own, spans), own[len(layout.data) :], following])


def _power(symbols: ComplexArray) -> float:
    return float(np.vdot(symbols, symbols).real) / symbols.size
