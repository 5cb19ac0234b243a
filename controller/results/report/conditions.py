"""The conditions that a figure carries, in words."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...settings.model import Settings

# These change the result, and a run's heading does not name them.
_TELLING = {"air", "interferer", "rician_k_db", "correlation", "csi_error_var", "peak_power"}
_TELLING |= {"power_budget", "inversion_threshold", "policy_parameters", "sync", "virtual"}
_TELLING |= {"emulate_fading", "link_snr_db"}
# How each reads, and its unit.
_FORMS: dict[str, tuple[str, float]] = {
    "devices": ("K = {}", 1),
    "snr_db": ("SNR {} dB", 1),
    "channel": ("{} channel", 1),
    "radio": ("{} radios", 1),
    "waveform": ("{}", 1),
    "frequency_hz": ("{} MHz", 1e6),
    "rate_hz": ("{} MS/s", 1e6),
    "lead_s": ("lead {} ms", 1e-3),
    "slots": ("{} slots", 1),
    "seed": ("seed {}", 1),
    "gains_db": ("path gains {} dB", 1),
    "budgets": ("budgets {}", 1),
    "seeds": ("{} seeds pooled", 1),
    "data": ("data from {}", 1),
}
_NAMES = {"rayleigh": "Rayleigh", "rician": "Rician", "ofdm": "OFDM"}


def departures(settings: Settings) -> dict[str, Any]:
    """The settings in `_TELLING` that are not at their defaults, by dotted key."""
    fields = settings.model_dump(include=_TELLING, exclude_defaults=True)
    if settings.interferer is not None:
        fields["interferer"] = settings.interferer.model_dump()
    return dict(_flat("", fields))


def _flat(prefix: str, fields: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(f"{prefix}{key}.", value)
        else:
            yield prefix + key, value


def phrase(key: str, *values: Any) -> str:
    """Such as "lead 20 ms". Several values are a range, or alternatives."""
    form, unit = _FORMS.get(key, (f"{key} = {{}}", 1))
    if key in ("slots", "seeds") and set(values) == {1}:
        form = form.replace(key, key.removesuffix("s"))
    if all(type(value) in (int, float) for value in values):
        digits = 3 if key in ("lead_s", "budgets") else 10
        ends = (f"{end / unit:.{digits}g}" for end in (min(values), max(values)))
        return form.replace("{}", " to ".join(dict.fromkeys(ends)))
    return form.replace("{}", " or ".join(dict.fromkeys(_text(key, value) for value in values)))


def _text(key: str, value: Any) -> str:
    if isinstance(value, str):
        return _NAMES.get(value, Path(value).name if key in ("channel", "data") else value)
    if isinstance(value, list):
        more = ", …" * (len(value) > 8)
        return f"[{', '.join(_text(key, item) for item in value[:8])}{more}]"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, default=str)
