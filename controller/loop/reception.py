"""A frame that has come back: its symbols, and its pilots on their way to the tracker."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.modem.waveform import Residual
from aircomp_sdr.tracking.tracker import LinkTracker

from .exchange import RoundTrip
from .frames import Frame


@dataclass
class Reception:
    frame: Frame
    trip: RoundTrip
    symbols: ComplexArray  # the whole window, in the paper's units
    peak: float  # of the fusion centre's converter, where 1 is full scale
    clipped: bool
    residual_var: float  # noise and distortion, as the data met them
    heard: list[BoolArray]  # for each of the two pilots: the devices that were in their places
    own: Sounding | None = None  # None if a fault or an interferer spoilt it
    following: Sounding | None = None  # likewise
    intruded: bool = False  # whether somebody else was on the air anywhere in the frame
    disturbed: bool = False  # and what they touched is dropped
    data_disturbed: bool = False

    def read_pilots(self, tracker: LinkTracker, drops_interference: bool) -> None:
        frame, symbols, noise = self.frame, self.symbols, tracker.noise
        waveform, layout = frame.waveform, frame.layout
        silence = waveform.silence(symbols)
        noise.silence.take(_power(silence), silence.size)
        pilots = [frame.sounding(span, symbols, noise.pilot_noise_var) for span in layout.pilots]
        residuals = [Residual(np.array([p.residual_var]), p.residual_count) for p in pilots]
        in_data = waveform.data_residual(layout, symbols) if layout.data else None
        hit = [False] * (len(pilots) + 1)
        if waveform.tracked:
            judged = noise.judge(residuals, in_data, _power(symbols), self.clipped)
            self.intruded = any(judged)
            hit = judged if drops_interference else hit
        self.disturbed, self.data_disturbed = any(hit), hit[-1]
        self.own = pilots[0] if layout.own_pilot and not hit[0] else None
        self.following = None if hit[-2] else pilots[-1]
        self.heard = tracker.take(self.own, self.following, frame.active)
        beside_data = residuals[0] if in_data is None else in_data
        measured = beside_data.symbols and layout.own_pilot
        self.residual_var = float(beside_data.power.mean()) if measured else noise.noise_var


def _power(symbols: ComplexArray) -> float:
    return float(np.vdot(symbols, symbols).real) / symbols.size
