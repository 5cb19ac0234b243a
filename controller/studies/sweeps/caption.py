"""What a sweep's figure says of how it came about."""

from __future__ import annotations

from typing import Any

from ...results.report.conditions import departures, phrase
from .folder import Result
from .grid import Point
from .manifest import Manifest
from .theory import ignored_keys

_FROM_SETTINGS = ("devices", "snr_db", "channel", "data", "radio", "frequency_hz", "rate_hz")
_ORDER = (*_FROM_SETTINGS[:5], "waveform", *_FROM_SETTINGS[5:], "lead_s", "slots", "seed")


def medium(manifest: Manifest) -> str:
    if manifest.theory:
        return "In theory"
    real = {point.settings.hardware for point in manifest.points}
    if real == {False}:
        return "Simulated through the flowgraphs"
    return "Measured on air" if real == {True} else "Simulated and on air"


def conditions(manifest: Manifest, results: list[Result | None]) -> list[str]:
    """Of the finished points, apart from the keys that vary."""
    points = [
        _of_point(point, result, manifest.theory)
        for point, result in zip(manifest.points, results, strict=True)
        if result is not None
    ]
    # The lead is given as it turned out, unless it is an axis.
    left_out = {*manifest.keys, "sync.lead_s"}
    if "sync.lead_s" in manifest.keys:
        left_out.add("lead_s")
    keys = dict.fromkeys([*_ORDER, *(key for point in points for key in point)])
    values = {key: [p[key] for p in points if p.get(key) is not None] for key in keys}
    return [phrase(key, *each) for key, each in values.items() if each and key not in left_out]


def _of_point(point: Point, result: Result, theory: bool) -> dict[str, Any]:
    """A result of an earlier release has no conditions of its own."""
    settings = point.settings
    known = {key: getattr(settings, key) for key in (*_FROM_SETTINGS, "seed")}
    known |= {"slots": result["slots"], **departures(settings)}
    unused = {"radio", *ignored_keys(settings)} if theory else set()
    known = {key: value for key, value in known.items() if key.partition(".")[0] not in unused}
    return known | result.get("conditions", {})
