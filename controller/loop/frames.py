"""A frame, and the pure functions that lead from a link state to it and from it to soundings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from aircomp_sdr.arrays import BoolArray, ComplexArray
from aircomp_sdr.modem.sounding import Sounding
from aircomp_sdr.modem.waveform import Layout, Payload, Span, Waveform
from aircomp_sdr.tracking.link_state import LinkState, Offsets

from .exchange import Burst, Notice, Window
from .levels import Scale
from .sources import Batch


@dataclass(frozen=True)
class Frame:
    """All that was applied to it, in the paper's units."""

    number: int
    start_samples: int  # of the fusion centre's window
    waveform: Waveform
    layout: Layout
    notice: Notice
    active: BoolArray  # [K], the devices that send
    offsets: Offsets  # the corrections
    scale: Scale
    payload: Payload

    @property
    def burst_start_samples(self) -> int:
        return self.start_samples + self.layout.burst_at_samples

    @property
    def end_samples(self) -> int:
        return self.start_samples + self.layout.window_samples

    def bursts(self, batch: Batch | None) -> dict[int, Burst]:
        amplitude, payload = self.scale.amplitude, self.payload
        scaled = payload._replace(
            weights=payload.weights * amplitude[:, None],
            pilot_weight=payload.pilot_weight * amplitude,
        )
        starts = (self.burst_start_samples - self.offsets.delay_samples).tolist()
        corrections = (-self.offsets.cycles_per_sample).tolist()
        requests, bursts = self.waveform.bursts(self.layout, self.number, scaled), {}
        for device in np.flatnonzero(self.active).tolist():
            fields, arrays = requests[device]
            if batch is not None:
                more_fields, more_arrays = batch.order(device)
                fields, arrays = fields | more_fields, arrays | more_arrays
            bursts[device] = Burst(starts[device], corrections[device], fields, arrays)
        return bursts

    def window(self) -> Window:
        layout, fields = self.layout, self.waveform.window(self.layout, self.number)
        return Window(self.start_samples, layout.window_samples, fields, layout.burst_at_samples)

    def met(self, links: LinkState) -> ComplexArray:
        return as_met(links, self.offsets, self.burst_start_samples)

    def sounding(self, span: Span, symbols: ComplexArray, noise_var: float) -> Sounding:
        """What a pilot shows of the links themselves: the corrections are taken out."""
        read, weight = self.waveform.read_pilot(span, symbols, noise_var), self.payload.pilot_weight
        into_samples = span.middle_samples - self.layout.burst_at_samples
        turn = np.exp(2j * np.pi * self.offsets.cycles_per_sample * into_samples)
        return replace(
            read,
            time_samples=self.start_samples + span.middle_samples,
            gain=read.gain * (turn * self.active / weight)[:, None],
            error_var=read.error_var / weight**2,
            snr=read.snr * self.active,
            delay_samples=read.delay_samples + self.offsets.delay_samples,
            intersymbol=read.intersymbol / weight**2,
            block=self.notice.next_block if span is self.layout.next_pilot else self.notice.block,
        )


def as_met(links: LinkState, offsets: Offsets, burst_start_samples: int) -> ComplexArray:
    """The gains [N, K, carriers] that a burst meets, once it is turned back by `offsets`."""
    into_samples = links.times_samples[:, None] - burst_start_samples
    return links.gains * np.exp(-2j * np.pi * offsets.cycles_per_sample * into_samples)[:, :, None]


def by_policy(by_span: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """From [spans, K, ...] to [J, K, ...]: each device in the span that it uses for each policy."""
    return by_span[spans, np.arange(spans.shape[1])]
