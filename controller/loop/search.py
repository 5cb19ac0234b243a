"""Finding devices over the air, when their clocks are unknown or have slipped."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aircomp_sdr.modem.acquisition import find_preamble
from aircomp_sdr.modem.pilots import PREAMBLE_SYMBOLS, preamble
from aircomp_sdr.modem.waveform import PULSE_SPAN_SYMBOLS, SAMPLES_PER_SYMBOL

from ..settings.experiment import Experiment
from ..settings.nodes import FC
from .exchange import Order
from .transceiver import Transceiver

# Each device's burst must end within the 2 s for which it trusts its controller.
_MAX_STAGGER_S = 0.4
_FREE_CLOCK_PPM = 5.0
# A device found further than this from its expected place has slipped.
SLIP_SAMPLES = 1.0


class Reach(NamedTuple):
    """How far from its expected place a device is looked for."""

    time_s: float
    frequency_hz: float


class Findings(NamedTuple):
    moved_samples: dict[int, float]  # for each device found: how far from where it was expected
    peak: float
    faults: list[str]


def reach(experiment: Experiment, device: int) -> Reach:
    """From the kinds of radio and their cables alone: never from a simulator's draw."""
    pair = experiment.nodes[device].radio, experiment.nodes[FC].radio
    if not all(radio.timed for radio in pair):
        time_s, frequency_hz = 0.52, 60.0
    else:
        on_pps = all(radio.time_source != "internal" or radio.name == "ideal" for radio in pair)
        time_s, frequency_hz = 0.001 if on_pps else 0.02, 0.0
    if any(radio.timed and radio.clock_source == "internal" for radio in pair):
        frequency_hz = _FREE_CLOCK_PPM * 1e-6 * pair[0].frequency_hz
    sync = experiment.settings.sync
    if sync.max_frequency_offset_hz is not None:
        frequency_hz = sync.max_frequency_offset_hz
    return Reach(sync.max_time_offset_s or time_s, frequency_hz)


def search(transceiver: Transceiver, devices: Sequence[int], block: int) -> Findings:
    """Have the devices send their preambles, and restart the trackers of those that are found."""
    spacing_samples = 2 * _burst_symbols(transceiver) * SAMPLES_PER_SYMBOL
    batch = max(1, int(_MAX_STAGGER_S * transceiver.experiment.rate_hz / spacing_samples))
    parts = [
        _search_batch(transceiver, devices[first : first + batch], block)
        for first in range(0, len(devices), batch)
    ]
    return Findings(
        {device: moved for part in parts for device, moved in part.moved_samples.items()},
        max(part.peak for part in parts),
        [fault for part in parts for fault in part.faults],
    )


def _burst_symbols(transceiver: Transceiver) -> int:
    return PREAMBLE_SYMBOLS + 2 * transceiver.padding_symbols + PULSE_SPAN_SYMBOLS


def _search_batch(transceiver: Transceiver, devices: Sequence[int], block: int) -> Findings:
    experiment, exchange = transceiver.experiment, transceiver.exchange
    reaches = [reach(experiment, device) for device in devices]
    radii = [math.ceil(r.time_s * experiment.rate_hz / SAMPLES_PER_SYMBOL) for r in reaches]
    burst_symbols, widest = _burst_symbols(transceiver), max(radii)
    # Staggered bursts seldom overlap. If a strong one hides a weak one, the retry is without it.
    places = widest + (burst_symbols + min(2 * widest, burst_symbols)) * np.arange(len(devices))
    window_start = exchange.next_window(exchange.lead_samples)
    starts = window_start + SAMPLES_PER_SYMBOL * places
    advance = transceiver.delays.at(window_start)
    weight = transceiver.amplitude * np.sqrt(experiment.pilot_power)
    orders = {
        device: Order(
            float(start - advance[device]),
            0.0,
            burst_symbols,
            [["preamble", transceiver.padding_symbols, float(weight[device]), 0.0, 1.0, 0.0]],
        )
        for device, start in zip(devices, starts, strict=True)
    }
    window_symbols = int(places[-1]) + burst_symbols + widest
    trip = exchange.order(orders, window_start, window_symbols, (block, block))
    reply = exchange.collect(trip)
    exchange.await_reports(trip)
    moved = {}
    for device, place, start, radius, (_, frequency_hz) in zip(
        devices, places, starts, radii, reaches, strict=True
    ):
        if trip.overflowed:
            break
        stretch = reply.arrays["symbols"][place - radius : place + burst_symbols + radius]
        found = find_preamble(stretch, preamble(device), frequency_hz / experiment.rate_hz)
        exchange.rig.board.pump(0)
        if found is not None:
            expected_samples = (radius + transceiver.padding_symbols) * SAMPLES_PER_SYMBOL
            moved[device] = found.offset_samples - expected_samples
            transceiver.delays.restart(
                device, start + moved[device], advance[device] + moved[device]
            )
            transceiver.frequencies.observe(
                device, found.cycles_per_sample, found.snr, found.duration_samples
            )
    return Findings(moved, reply.number("peak"), trip.faults())
