"""How long the pilots and the slots are."""

from __future__ import annotations

import math

from aircomp_sdr.limits import MAX_SYMBOLS
from aircomp_sdr.modem.waveform import Waveform
from aircomp_sdr.tracking.link_state import LinkState

from ..settings.plan import Plan
from .lead import Lead

# Links count as changing where the forecast's errors add this much to the noise: a quarter of a
# dB, and about twice what they add in a still room.
_CHANGING_OVER_NOISE = 0.06
# The data's share of the air. Changing links need their pilots close together.
_SHARE_IF_CHANGING, _SHARE_IF_STILL = 0.62, 0.76
_DEVICES_A_PILOT_ROW = 16
# Much of a frame's cost is fixed, so a long lead gets longer frames, and not more than these.
_MOST_FRAMES_A_LEAD = 47
# For the same reason a slow host does better on longer frames, up to this length.
_SLOW_HOST_ROWS = 64


def size_slots(
    plan: Plan, lead: Lead, forecast: LinkState | None, spans: int
) -> tuple[Waveform, int]:
    """The waveform with its final pilots, and the data symbols in each of a frame's `spans`.

    A frame is the shortest that gives the data its share of the air, and that the host keeps up
    with. `forecast` is for one lead ahead, or None if the devices go by the last pilot.
    """
    waveform, own_pilots = plan.first_waveform, plan.pilot_symbols is not None
    if forecast is None and not own_pilots:
        # One pilot of L symbols must do. It adds K/L to the noise, which is under 1% up to K = 8.
        waveform = plan.waveform(max(min(128 * plan.devices, 1024), 512, waveform.pilot_symbols))
    if plan.symbols is not None:
        return waveform, plan.symbols
    changing = forecast is not None and bool(
        forecast.error_var[0] @ plan.budget > _CHANGING_OVER_NOISE * forecast.noise_var
    )
    share = _SHARE_IF_CHANGING if changing else _SHARE_IF_STILL
    for_the_data = _overhead_rows(waveform) / (1 - share)
    pace_rows = min(lead.pace_samples / waveform.row_samples, _SLOW_HOST_ROWS)
    for_the_host = max(lead.samples / waveform.row_samples / _MOST_FRAMES_A_LEAD, pace_rows)
    rows = math.ceil(max(for_the_data, for_the_host))
    if changing and not own_pilots:
        # The forecasts' errors add up over the devices, so many give some data rows to the pilots.
        more_rows = plan.devices // _DEVICES_A_PILOT_ROW
        waveform = plan.waveform(waveform.pilot_symbols + more_rows * waveform.carriers)
    symbols = math.ceil((rows - _overhead_rows(waveform)) / spans) * waveform.carriers
    return waveform, min(symbols, MAX_SYMBOLS, plan.most_symbols(waveform, spans))


def _overhead_rows(waveform: Waveform) -> int:
    return waveform.layout(own_pilot=True).window_rows
