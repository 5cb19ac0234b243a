"""How long the pilots and the slots are, and how many are in flight."""

from __future__ import annotations

import math

import numpy as np

from aircomp_sdr.limits import MAX_SLOTS_IN_FLIGHT, MAX_SYMBOLS
from aircomp_sdr.modem.waveform import Layout, Waveform

from ..settings.plan import DEFAULT_SYMBOLS
from .transceiver import Transceiver

# Links count as changing where the forecast's errors add this much to the noise.
_CHANGING_OVER_NOISE = 0.1
# The data's least share of the air. Changing links need their pilots close together.
_SHARE_IF_CHANGING, _SHARE_IF_STILL = 0.62, 0.72
_DEVICES_A_PILOT_ROW = 16
_USUAL_MOST_IN_FLIGHT = 48
# Nothing ages in the paper's air, and more in flight let the processes work side by side.
_UNTRACKED_IN_FLIGHT, _UNTRACKED_IN_FLIGHT_IF_FEW, _FEW_DEVICES = 12, 24, 8
_SLOW_HOST_ROWS = 64
# A frame this long adds little to the age of its forecast.
_SHARE_OF_LEAD = 0.25


def size_slots(transceiver: Transceiver, spans: int) -> tuple[Waveform, int]:
    """The waveform with its final pilots, and the data symbols in each of a frame's `spans`."""
    plan, tracker, waveform = transceiver.plan, transceiver.tracker, transceiver.waveform
    lead_samples = transceiver.exchange.lead_samples
    if plan.pilot_symbols is None and not tracker.predicting:
        # One pilot alone must do, and it adds K/L of the noise's error.
        waveform = plan.waveform(max(min(128 * plan.devices, 1024), 512, waveform.pilot_symbols))
    if plan.symbols is not None:
        return waveform, plan.symbols
    changing = tracker.predicting and _changing(transceiver)
    overhead = waveform.layout(own_pilot=True).window_rows
    rows = math.ceil(overhead / (1 - (_SHARE_IF_CHANGING if changing else _SHARE_IF_STILL)))
    lead_rows = lead_samples / waveform.row_samples
    rows = max(rows, math.ceil(lead_rows / (_USUAL_MOST_IN_FLIGHT - 1)))
    if not changing:
        rows = max(rows, overhead + DEFAULT_SYMBOLS // waveform.carriers)
    elif lead_rows > rows:
        # A whole number of frames passes between a pilot and the data that rests on it.
        longer = math.ceil(lead_rows / (lead_rows // rows))
        rows = min(rows, longer, key=lambda each: (math.ceil(lead_rows / each) + 0.5) * each)
    # Much of a frame's cost is fixed, so a host that is slow for the air does better on fewer.
    pace_rows = min(transceiver.exchange.pace_samples // waveform.row_samples, _SLOW_HOST_ROWS)
    rows = max(rows, min(pace_rows, int(lead_rows * _SHARE_OF_LEAD)) if changing else pace_rows)
    if changing and plan.ofdm and plan.pilot_symbols is None:
        # The forecasts' errors add up over the devices, so many give some data rows to the pilots.
        more = min(plan.devices // _DEVICES_A_PILOT_ROW, max(rows - 2 * overhead, 0) // 4)
        waveform = plan.waveform(waveform.pilot_symbols + more * waveform.carriers)
        overhead = waveform.layout(own_pilot=True).window_rows
    symbols = math.ceil((rows - overhead) / spans) * waveform.carriers
    return waveform, min(symbols, MAX_SYMBOLS, plan.most_symbols(waveform, spans))


def slots_in_flight(transceiver: Transceiver, layout: Layout) -> int:
    """Enough to keep the air busy for a whole lead, or the host, if that is slower."""
    plan, exchange = transceiver.plan, transceiver.exchange
    period_samples = max(layout.window_samples, exchange.pace_samples)
    wanted = 1 + math.ceil(exchange.lead_samples / period_samples)
    if exchange.pace_samples > layout.window_samples:
        # One more would only wait its turn, while its forecast grew older than the lead.
        wanted = max(round((exchange.lead_samples + layout.window_samples) / period_samples), 1)
    if not plan.tracked and plan.lockstep:
        few = plan.devices <= _FEW_DEVICES
        wanted = max(wanted, _UNTRACKED_IN_FLIGHT_IF_FEW if few else _UNTRACKED_IN_FLIGHT)
    elif not plan.ofdm and not plan.predicts:
        wanted = 1
    most = min(exchange.most_in_flight(period_samples), MAX_SLOTS_IN_FLIGHT)
    return min(plan.sync.slots_in_flight or wanted, most)


def _changing(transceiver: Transceiver) -> bool:
    exchange = transceiver.exchange
    due_samples = np.array([exchange.clock.now_samples() + exchange.lead_samples], float)
    links = transceiver.tracker.state(due_samples, exchange.spare_slot())
    return bool(
        links.error_var[0] @ transceiver.plan.budget > _CHANGING_OVER_NOISE * links.noise_var
    )
