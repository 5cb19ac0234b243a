"""summary.json: the run's facts, and the figures that follow from its tables."""

from __future__ import annotations

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.modem.combining import ErrorSplit

from ..storage.files import replacing
from .intervals import SlotSums, link_stretches, margins
from .limit import find_limit
from .scoring import PolicyScore
from .tables import DEVICE_COLUMNS, read_devices, read_slots

FORMAT = 2
Summary = dict[str, Any]

BUDGET_TOLERANCE = 0.03
_MAX_CAUSES = 100
_PILOT_ENERGY = DEVICE_COLUMNS.index("pilot_energy")
_TRUE_GAIN = DEVICE_COLUMNS.index("true_gain")


def write_summary(folder: Path, summary: Summary) -> None:
    with replacing(folder / "summary.json") as stream:
        stream.write(summary_json(summary) + "\n")


def summary_json(summary: Summary | list[Summary]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)


def read_summary(folder: Path) -> Summary:
    """A run that was killed, or is still going, is summed up from the slots that it finished."""
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{folder} is no run folder: {path.name}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from error
    if not isinstance(summary, dict) or "policies" not in summary:
        raise InputError(f"{path} is no run's summary")
    if summary.get("format") not in (1, FORMAT):
        raise InputError(
            f"{path} has format {summary.get('format')!r}, and this release reads formats 1 to "
            f"{FORMAT}"
        )
    if summary["format"] == 1:
        summary = _from_format_1(summary)
    for name, scores in summary["policies"].items():
        # Before a summary said so, only the policy of this name did.
        scores.setdefault("takes_turns", name == "turns")
    return with_figures(folder, summary) if summary["status"] == "unfinished" else summary


def _from_format_1(summary: Summary) -> Summary:
    """It knew one waveform, and did not keep what the newer figures are made from."""
    unknown = dict.fromkeys(("mse_predicted", "error_split", "air_time_per_value_s"))
    return {
        "waveform": "single-carrier",
        **dict.fromkeys(
            ("band_hz", "symbols", "slots_in_flight", "values_per_s", "data_share", "limit")
        ),
        **summary,
        "policies": {name: unknown | scores for name, scores in summary["policies"].items()},
    }


def with_figures(folder: Path, facts: Summary) -> Summary:
    """Errors are over the good slots alone. Power is over all, since lost slots spend it too."""
    names, devices = list(facts["policies"]), facts["devices"]
    errors, gains = [_ErrorSums() for _ in names], SlotSums()
    statuses: Counter[str] = Counter()
    causes: Counter[str] = Counter()
    energy, pilot_energy, values = np.zeros((devices, len(names))), np.zeros(devices), 0
    values_scored, elapsed_s, air_time_s = 0, math.nan, np.zeros(len(names))
    for row, table in zip(read_slots(folder), read_devices(folder, devices), strict=False):
        statuses[row.status] += 1
        energy += table[:, len(DEVICE_COLUMNS) :] * row.values
        pilot_energy += table[:, _PILOT_ENERGY]
        values += row.values
        elapsed_s = row.time_s + row.frame_s
        air_time_s += [score.air_time_s for score in row.policies]
        if row.status == "good":
            values_scored += row.values
            gains.add(table[:, _TRUE_GAIN])
            for sums, score in zip(errors, row.policies, strict=True):
                sums.add(row.values, score)
        elif row.status == "lost":
            causes.update(
                c for c in row.cause.split("; ") if c in causes or len(causes) < _MAX_CAUSES
            )
    slots, of_links = statuses.total(), link_stretches(gains.rows, facts["hardware"])
    policies = {
        name: {
            **facts["policies"][name],
            **sums.figures(of_links),
            **_power(facts, name, spent, values),
            "air_time_per_value_s": _finite(time_s / values) if values else None,
        }
        for name, sums, spent, time_s in zip(names, errors, energy.T, air_time_s, strict=True)
    }
    limit = find_limit({**facts, "policies": policies})
    warnings = [*facts["warnings"], *([limit.sentence] if limit and limit.grave else [])]
    return {
        **facts,
        "warnings": list(dict.fromkeys(warnings)),
        "limit": limit and limit.sentence,
        "slots": slots,
        "slots_lost": statuses["lost"],
        "slots_partial": statuses["partial"],
        "values_scored": values_scored,
        "values_per_s": _finite(values_scored / elapsed_s),
        "data_share": _finite(air_time_s.sum() / elapsed_s),
        "lost_causes": dict(causes),
        "pilot_energy_per_slot": (pilot_energy / max(slots, 1)).tolist(),
        "policies": policies,
    }


def _power(facts: Summary, name: str, energy: FloatArray, values: int) -> Summary:
    used = energy / max(values, 1)
    # Gaussian values have a mean square of 1 only over a long run. A file's is known beforehand.
    chance = 0.0 if facts["data"] else 4 * math.sqrt(2 / max(values, 1))
    allowed = np.array(facts["power_budget"]) * (1 + BUDGET_TOLERANCE + chance)
    # A silent device's data stretch still holds the far tails of its pilot's pulses.
    allowed += 1e-6 * np.mean(facts["power_budget"])
    over = (used > allowed) & facts["policies"][name]["budgeted"]
    return {"power_used": used.tolist(), "over_budget": (np.flatnonzero(over) + 1).tolist()}


class _ErrorSums:
    """Weighted means of the slots' errors, and 95% intervals over slots."""

    def __init__(self) -> None:
        self._by_slot = SlotSums()
        self._sums = np.zeros(5 + len(ErrorSplit._fields))

    def add(self, weight: int, score: PolicyScore) -> None:
        terms = weight * np.array((1.0, *score[:4], *score[-len(ErrorSplit._fields) :]))
        self._sums += terms
        self._by_slot.add(terms[:3])

    def figures(self, of_links: float) -> Summary:
        margin = margins(self._by_slot.rows, self._by_slot.slots, of_links)
        with np.errstate(all="ignore"):
            mse, theory, misalignment, noise, *split = self._sums[1:] / self._sums[0]
            loss_db = 10 * np.log10(mse / theory)
            loss_margin_db = 10 / math.log(10) * margin.loss
            mse_factor = np.exp(margin.mse)
        return {
            "mse": _finite(mse),
            "mse_interval": _interval(mse / mse_factor, mse * mse_factor),
            "mse_theory": _finite(theory),
            "loss_db": _finite(loss_db),
            "loss_db_interval": _interval(loss_db - loss_margin_db, loss_db + loss_margin_db),
            "slots_for_interval": margin.slots_needed,
            "mse_misalignment": _finite(misalignment),
            "mse_noise": _finite(noise),
            "mse_rest": _finite(mse - misalignment - noise),
            "mse_predicted": _finite(sum(split)),
            "error_split": ErrorSplit(*map(float, split))._asdict()
            if np.isfinite(split).all()
            else None,
        }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _interval(low: float, high: float) -> list[float] | None:
    return [float(low), float(high)] if math.isfinite(low) and math.isfinite(high) else None
