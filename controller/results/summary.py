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
from aircomp_sdr.modem.expected_error import ErrorSplit
from aircomp_sdr.spelling import counted

from ..storage import replacing
from .intervals import SlotSums, link_stretches, margins
from .limit import find_limit
from .passes import PassSums
from .scoring import PolicyScore
from .tables import DEVICE_COLUMNS, read_devices, read_slots

FORMAT = 3
Summary = dict[str, Any]

BUDGET_TOLERANCE = 0.03  # a device is over its budget once it spends this share more
_MAX_CAUSES = 100  # of lost slots; each slip's size makes a new one
_SPLIT = slice(PolicyScore._fields.index("predicted_noise"), PolicyScore._fields.index("passes"))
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
    if summary.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {summary.get('format')!r}, and this release reads formats 1 to "
            f"{FORMAT}"
        )
    if summary["format"] == 1:
        summary = _from_format_1(summary)
    if summary["format"] <= 2:
        summary = _from_format_2(summary)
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


def _from_format_2(summary: Summary) -> Summary:
    """It knew one pass of two values a symbol, and one policy that takes turns."""
    plain = {"values_per_symbol": 2, "passes": 1, "target_mse": None, "unbiased": False}
    unknown: Summary = dict.fromkeys(("mse_paper", "signs", "limited_by"))
    unknown |= {"passes_lost": 0, "remedies": []}
    one_pass = {"passes": 1.0, "mse_by_pass": None, "mse_paper": None, "slots_short": None}
    policies = {
        name: {"takes_turns": name == "turns", **one_pass, **scores}
        for name, scores in summary["policies"].items()
    }
    return {**plain, **unknown, **summary, "policies": policies}


def with_figures(folder: Path, facts: Summary) -> Summary:
    """Errors are over the good slots alone. Power is over all, since lost slots spend it too."""
    names, devices = list(facts["policies"]), facts["devices"]
    errors, gains = [ErrorSums() for _ in names], SlotSums()
    statuses: Counter[str] = Counter()
    causes: Counter[str] = Counter()
    energy, pilot_energy = np.zeros((devices, len(names))), np.zeros(devices)
    values = values_scored = 0
    elapsed_s, paper = math.nan, 0.0
    air_time_s, crossings, short = np.zeros((3, len(names)))
    passes, target = PassSums(folder, facts["passes"]), facts["target_mse"]
    for row, table in zip(read_slots(folder), read_devices(folder, devices), strict=False):
        statuses[row.status] += 1
        crossed = row.values * np.array([score.passes for score in row.policies])
        energy += table[:, len(DEVICE_COLUMNS) :] * crossed
        crossings += crossed
        passes.add(row)
        pilot_energy += table[:, _PILOT_ENERGY]
        values += row.values
        elapsed_s = float(np.fmax(elapsed_s, row.time_s + row.frame_s))
        air_time_s += [score.air_time_s for score in row.policies]
        if row.status == "good":
            values_scored += row.values
            gains.add(table[:, _TRUE_GAIN])
            paper += row.values * row.mse_paper
            short += [score.mse_predicted > (target or math.inf) for score in row.policies]
            for sums, score in zip(errors, row.policies, strict=True):
                sums.add(row.values, score)
        elif row.status == "lost":
            for cause in row.cause.split("; "):
                if cause in causes or len(causes) < _MAX_CAUSES:
                    causes[cause] += 1
    slots = statuses.total()
    of_links = link_stretches(gains.rows, facts["hardware"])
    mse_paper = _finite(paper / values_scored) if values_scored else None
    policies = {
        name: {
            **facts["policies"][name],
            **errors[index].figures(of_links),
            **_power(facts, name, energy[:, index], crossings[index], values),
            "air_time_per_value_s": _finite(air_time_s[index] / values) if values else None,
            "passes": crossings[index] / values if values else None,
            "mse_by_pass": passes.mse_by_pass(name),
            "mse_paper": mse_paper,
            "slots_short": None if target is None else int(short[index]),
        }
        for index, name in enumerate(names)
    }
    limit = find_limit(facts, policies, values_scored)
    warnings = list(facts["warnings"])
    if limit and limit.grave:
        warnings.append(limit.sentence)
    warnings += [
        f"Under {name}, {scores['slots_short']} of {counted(statuses['good'], 'good slot')} fell "
        f"short of target_mse = {target:g} after {counted(facts['passes'], 'pass', 'passes')}."
        for name, scores in policies.items()
        if scores["slots_short"]
    ]
    return {
        **facts,
        "warnings": list(dict.fromkeys(warnings)),
        "limit": limit and limit.sentence,
        "limited_by": limit and limit.causes,
        "slots": slots,
        "slots_lost": statuses["lost"],
        "slots_partial": statuses["partial"],
        "passes_lost": passes.lost,
        "mse_paper": mse_paper,
        "values_scored": values_scored,
        "values_per_s": _finite(values_scored / elapsed_s),
        "data_share": _finite(air_time_s.sum() / elapsed_s),
        "lost_causes": dict(causes),
        "pilot_energy_per_slot": (pilot_energy / max(slots, 1)).tolist(),
        "policies": policies,
    }


def _power(facts: Summary, name: str, energy: FloatArray, crossings: float, values: int) -> Summary:
    used = energy / max(crossings, 1)
    # The mean square of Gaussian values may be four standard errors off. A file's is known.
    chance = 0.0 if facts["data"] else 4 * math.sqrt(2 / max(values, 1))
    allowed = np.array(facts["power_budget"]) * (1 + BUDGET_TOLERANCE + chance)
    # A silent device's data stretch still holds the far tails of its pilot's pulses.
    allowed += 1e-6 * np.mean(facts["power_budget"])
    over = (used > allowed) & facts["policies"][name]["budgeted"]
    return {"power_used": used.tolist(), "over_budget": (np.flatnonzero(over) + 1).tolist()}


class ErrorSums:
    """Weighted means of the slots' errors, and 95% intervals over slots."""

    def __init__(self) -> None:
        self._by_slot = SlotSums()
        # The weight; mse, mse_theory, misalignment and noise; the predicted parts.
        self._sums = np.zeros(5 + len(ErrorSplit._fields))

    def add(self, weight: int, score: PolicyScore) -> None:
        scores = np.array(score)
        terms = weight * np.r_[1.0, scores[:4], scores[_SPLIT]]
        self._sums += terms
        self._by_slot.add(terms[:3])

    def figures(self, of_links: float) -> Summary:
        margin = margins(self._by_slot.rows, self._by_slot.slots, of_links)
        with np.errstate(all="ignore"):
            mse, theory, misalignment, noise, *split = self._sums[1:] / self._sums[0]
            loss_db = 10 * np.log10(mse / theory)
        parts = ErrorSplit(*map(float, split))._asdict()
        return {
            "mse": _finite(mse),
            "mse_interval": margin.around(float(mse)),
            "mse_theory": _finite(theory),
            "loss_db": _finite(loss_db),
            "loss_db_interval": margin.around_loss(float(loss_db)),
            "slots_for_interval": margin.slots_needed,
            "mse_misalignment": _finite(misalignment),
            "mse_noise": _finite(noise),
            "mse_rest": _finite(mse - misalignment - noise),
            "mse_predicted": _finite(sum(split)),
            "error_split": parts if np.isfinite(split).all() else None,
        }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
