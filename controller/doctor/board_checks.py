"""What the doctor makes of the figures that flowgraphs/listen.py found for one board."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

from aircomp_sdr.spelling import counted
from aircomp_sdr.wire.specs import RadioSpec
from aircomp_sdr.wire.usrp_address import is_mini

from ..network import cautions
from .findings import Check

_LEAST_RATE_SHARE = 0.95  # a short listen is timed roughly
# A board with PPS and no 10 MHz counts a second that is some microseconds out.
_PPS_TOLERANCE_S = 1e-4
# Above this, a signal 10 dB over the noise comes close to clipping.
_HIGHEST_FLOOR_DBFS = -25
# Far under the rounding noise of 16 bits: the samples do not move.
_DEAD_POWER = 1e-13
_PPS_REMEDY = 'check the PPS cable and its level, or set time_source = "internal"'


def judge_board(radio: RadioSpec, found: dict[str, Any]) -> list[Check]:
    """As many checks as the board got through."""
    if "model" not in found:
        return []
    checks = [Check("serial", "ok", f"{found['model']} {found['serial']}")]
    if radio.kind.driver == "uhd":
        checks.append(Check("images", "ok", "UHD accepts the board's firmware and FPGA image"))
    checks.append(_reference(radio, found))
    if found.get("gps_fix") is not None:
        checks.append(_gps(radio, found["gps_fix"]))
    if "pps_edges_s" in found:
        checks.append(_pps(radio, found["pps_edges_s"]))
    if "counts" in found:
        rate_hz = _sustained_rate_hz(found["counts"], radio.rate_hz)
        checks.append(_rate(radio, rate_hz, found["overflows"]))
    if cautions.hides_overflows(version := found.get("gnuradio", "")):
        detail = "not counted: " + cautions.HIDDEN_OVERFLOWS.format(version=version)
        checks.append(Check("overflows", "warning", detail, cautions.OVERFLOWS_REMEDY))
    for channel in found.get("channels", []):
        where = f"channel {channel['channel']}: " if len(found["channels"]) > 1 else ""
        if "noise_power" in channel:
            checks += _band(radio, channel, where)
    return checks


def _reference(radio: RadioSpec, found: dict[str, Any]) -> Check:
    name, source = "reference", radio.clock_source
    if "reference_locks" not in found:
        detail = "not checked: its driver does not tell"
        return Check(name, "absent", detail, "`hackrf_clock -i` shows whether CLKIN has a clock")
    if source == "internal":
        return Check(name, "ok", "its own crystal, as the experiment asks")
    if found["reference_locks"] is None:
        return Check(name, "absent", "not checked: the board has no sensor for it")
    if found["reference_locks"] and is_mini(found["model"]):
        detail = cautions.SLOW_LOOP.format(model=found["model"])
        return Check(name, "warning", detail, cautions.SLOW_LOOP_REMEDY)
    if found["reference_locks"]:
        return Check(name, "ok", f"locked to the {source} reference")
    remedy = 'check the 10 MHz cable and its level, or set radio = "free-running"'
    return Check(name, "failed", f"no lock to the {source} reference", remedy)


def _gps(radio: RadioSpec, has_fix: bool) -> Check:
    if has_fix:
        return Check(
            "GPS", "ok", "its GPSDO has a fix, which holds its frequency but not its phase"
        )
    if radio.time_source == "gpsdo":
        return Check("GPS", "failed", cautions.NO_GPS_FIX, cautions.GPS_REMEDY)
    return Check("GPS", "warning", "its GPSDO has no fix, and runs free", cautions.GPS_REMEDY)


def _pps(radio: RadioSpec, edges_s: list[float]) -> Check:
    if radio.time_source not in ("external", "gpsdo"):
        return Check("PPS", "ok", f'not needed with time_source = "{radio.time_source}"')
    if not edges_s:
        return Check("PPS", "failed", "no edge in two seconds", _PPS_REMEDY)
    # A busy host may miss an edge, so any whole number of seconds will do.
    for gap_s in (after - before for before, after in pairwise(edges_s)):
        if abs(gap_s - max(round(gap_s), 1)) > _PPS_TOLERANCE_S:
            return Check("PPS", "failed", f"two edges came {gap_s:.6f} s apart", _PPS_REMEDY)
    return Check("PPS", "ok", f"edges arrive from the {radio.time_source} source")


def _sustained_rate_hz(counts: list[list[float]], rate_hz: float) -> float:
    """From readings of (seconds, samples delivered so far).

    Samples come in lumps, and wait in queues while the host is busy. So each half of the
    readings is judged by its best moment, and the rate by how much further behind the second is.
    """
    times_s, samples = np.array(counts, float).T
    behind_s = times_s - samples / rate_hz
    middle_s = (times_s[0] + times_s[-1]) / 2
    early, late = times_s <= middle_s, times_s >= middle_s
    lost_s = behind_s[late].min() - behind_s[early].min()
    between_s = times_s[late][0] - times_s[0]
    return float(rate_hz * np.clip(1 - lost_s / between_s, 0, 1)) if between_s else 0.0


def _rate(radio: RadioSpec, rate_hz: float, overflows: int) -> Check:
    detail = f"{rate_hz / 1e6:.2f} of {radio.rate_hz / 1e6:g} MS/s received, "
    detail += counted(overflows, "overflow") if overflows else "no overflows"
    remedy = "lower rate_hz, give the board a USB controller of its own, or unload the host"
    if rate_hz < _LEAST_RATE_SHARE * radio.rate_hz:
        return Check("rate", "failed", detail, remedy)
    return Check("rate", "warning", detail, remedy) if overflows else Check("rate", "ok", detail)


def _band(radio: RadioSpec, heard: dict[str, float], where: str) -> list[Check]:
    noise, gain = heard["noise_power"], f"at a gain of {heard['gain_db']:g} dB"
    if noise < _DEAD_POWER:
        detail = f"{where}below the converter's last bit {gain}, so weak users would go unseen"
        floor = Check("noise floor", "warning", detail, "for the fusion centre, raise gain_db")
    else:
        detail = f"{where}{_decibels(noise):.1f} dBFS in the band, {gain}"
        floor = Check("noise floor", "ok", detail)
        if _decibels(noise) > _HIGHEST_FLOOR_DBFS:
            remedy = "lower the fusion centre's gain_db, or look for a wideband source of noise"
            floor = Check("noise floor", "warning", f"{detail}, which leaves little room", remedy)
    return [floor, _other_users(radio, heard, where)]


def _other_users(radio: RadioSpec, heard: dict[str, float], where: str) -> Check:
    if not heard["busy_share"] or heard["peak_power"] < _DEAD_POWER:
        return Check("other users", "ok", f"{where}none heard")
    detail = (
        f"{where}heard {100 * heard['busy_share']:.3g}% of the time, up to "
        f"{_decibels(heard['peak_power']):.1f} dBFS in the band, strongest at "
        f"{(radio.frequency_hz + heard['peak_offset_hz']) / 1e6:.3f} MHz"
    )
    remedy = "choose another frequency_hz, or use cables: you would disturb each other"
    return Check("other users", "warning", detail, remedy)


def _decibels(power: float) -> float:
    return 10 * math.log10(power)
