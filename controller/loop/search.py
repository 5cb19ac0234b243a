"""Finding devices over the air, when their clocks are unknown or have slipped."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aircomp_sdr.modem.acquisition import find_preamble
from aircomp_sdr.modem.pilots import PREAMBLE_SYMBOLS, preamble
from aircomp_sdr.modem.pulse import PULSE_SPAN_SYMBOLS, SAMPLES_PER_SYMBOL, window_samples

from ..settings.nodes import FC
from ..settings.plan import Plan
from .exchange import Burst, Notice, Window
from .transceiver import Transceiver

# Each device's burst must end within the 2 s for which it trusts its controller.
_MAX_STAGGER_S = 0.4
_FREE_CLOCK_PPM = 5.0
_SHARED_PPS_S = 0.001


class Reach(NamedTuple):
    """How far from its expected place a device is looked for."""

    time_s: float
    frequency_hz: float


class Findings(NamedTuple):
    found: list[int]
    slips: dict[int, float]  # those of them that were out of place, and by how many samples
    peak: float
    faults: list[str]  # with any, a device that was not found may not have been silent


def reach(plan: Plan, device: int) -> Reach:
    """From the kinds of radio and their cables alone: never from a simulator's draw."""
    pair = plan.nodes[device].radio, plan.nodes[FC].radio
    on_pps = all(radio.timed and radio.time_source != "internal" for radio in pair)
    time_s = max(_SHARED_PPS_S, *(0 if on_pps else radio.kind.start_spread_s for radio in pair))
    frequency_hz = max(radio.kind.tuning_spread_hz for radio in pair)
    if plan.free_clocks[device]:
        frequency_hz = _FREE_CLOCK_PPM * 1e-6 * pair[0].frequency_hz
    if plan.sync.max_frequency_offset_hz is not None:
        frequency_hz = plan.sync.max_frequency_offset_hz
    return Reach(plan.sync.max_time_offset_s or time_s, frequency_hz)


def search(
    transceiver: Transceiver,
    devices: Sequence[int],
    slot: int | None = None,
    within: Reach | None = None,
    not_before_samples: int = 0,
) -> Findings:
    """Have the devices send their preambles, and tell the tracker of those that are found."""
    slot = transceiver.exchange.spare_slot() if slot is None else slot
    spacing_samples = 2 * (PREAMBLE_SYMBOLS + 2 * _padding(transceiver)) * SAMPLES_PER_SYMBOL
    batch = max(1, int(_MAX_STAGGER_S * transceiver.plan.rate_hz / spacing_samples))
    parts = [
        _search_batch(transceiver, devices[first : first + batch], slot, within, not_before_samples)
        for first in range(0, len(devices), batch)
    ]
    return Findings(
        [device for part in parts for device in part.found],
        {device: moved for part in parts for device, moved in part.slips.items()},
        max(part.peak for part in parts),
        [fault for part in parts for fault in part.faults],
    )


def _padding(transceiver: Transceiver) -> int:
    symbols = math.ceil(transceiver.waveform.padding_samples / SAMPLES_PER_SYMBOL)
    return max(symbols, PULSE_SPAN_SYMBOLS)


def _search_batch(
    transceiver: Transceiver,
    devices: Sequence[int],
    slot: int,
    within: Reach | None,
    not_before_samples: int,
) -> Findings:
    plan, exchange, tracker = transceiver.plan, transceiver.exchange, transceiver.tracker
    reaches = [within or reach(plan, device) for device in devices]
    radii = [math.ceil(each.time_s * plan.rate_hz / SAMPLES_PER_SYMBOL) for each in reaches]
    padding, widest = _padding(transceiver), max(radii)
    symbols = PREAMBLE_SYMBOLS + 2 * padding + PULSE_SPAN_SYMBOLS
    # Staggered bursts seldom overlap. If a strong one hides a weak one, the retry is without it.
    places = widest + (symbols + min(2 * widest, symbols)) * np.arange(len(devices))
    window_start = exchange.next_window(exchange.lead_samples, not_before_samples)
    starts = window_start + SAMPLES_PER_SYMBOL * places
    advance = tracker.offsets(window_start).delay_samples
    weights = (transceiver.levels.scale.amplitude * np.sqrt(plan.pilot_power)).tolist()
    bursts = {
        device: Burst(
            float(start - advance[device]),
            0.0,
            {"symbols": symbols, "parts": [["preamble", padding, weights[device], 0.0, 1.0, 0.0]]},
            {},
        )
        for device, start in zip(devices, starts, strict=True)
    }
    window_symbols = int(places[-1]) + symbols + widest
    window = Window(window_start, window_samples(window_symbols), {"symbols": window_symbols})
    trip = exchange.order(exchange.new_frame(), bursts, window, Notice(slot, slot))
    reply = exchange.collect(trip)
    exchange.await_reports(trip)
    findings = Findings([], {}, reply.number("peak"), trip.faults())
    if trip.overflowed:
        return findings
    for device, place, start, radius, each in zip(
        devices, places, starts, radii, reaches, strict=True
    ):
        stretch = reply.arrays["symbols"][place - radius : place + symbols + radius]
        found = find_preamble(stretch, preamble(device), each.frequency_hz / plan.rate_hz)
        exchange.keep_alive()
        if found is not None:
            findings.found.append(device)
            moved = found.offset_samples - (radius + padding) * SAMPLES_PER_SYMBOL
            if tracker.take_preamble(device, found, start + moved, advance[device] + moved):
                findings.slips[device] = moved
    return findings
