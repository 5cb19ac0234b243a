"""A sweep's results as rows: one for each point and policy."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.spelling import counted

from ...results.report.standings import band_and_lead
from ...storage import replacing, text_cell
from .folder import Result
from .grid import Point, value_text

_POLICY_FIGURES = ("mse", "mse_interval", "mse_theory", "loss_db", "loss_db_interval", "rms_error")
_WITHOUT_AIR, _NEEDED = "rms_error_without_air", "slots_for_interval"
_AIR_TIME = "air_time_per_value_s"
_PLAIN = {"values_per_symbol": 2, "passes": 1, "target_mse": None, "unbiased": False}


@dataclass(frozen=True)
class Row:
    point: int  # from 1
    values: dict[str, Any]
    policy: str
    mse: float | None
    mse_low: float | None
    mse_high: float | None
    mse_theory: float | None
    loss_db: float | None
    loss_db_low: float | None
    loss_db_high: float | None
    rms_error: float | None
    over_budget: bool
    slots_scored: int
    slots_unscored: int
    rms_error_without_air: float | None
    air_time_per_value_s: float | None = None


def column_of(rows: list[Row], name: str) -> FloatArray:
    """With NaN for None."""
    return np.array([getattr(row, name) for row in rows], float)


def tabulate(keys: list[str], rows: list[Row]) -> tuple[list[str], list[list[Any]]]:
    """The columns' names, and each row's cells.

    Only a sweep on data has an error without air, and the air time is given where it varies.
    """
    figures = list(Row.__annotations__)[2:]
    if all(row.rms_error_without_air is None for row in rows):
        figures.remove(_WITHOUT_AIR)
    costs = {(r.policy, f"{r.air_time_per_value_s:.3g}") for r in rows if r.air_time_per_value_s}
    if len(costs) == len({policy for policy, _ in costs}):
        figures.remove(_AIR_TIME)
    columns = ["point", *("policies" if key == "policy" else key for key in keys), *figures]
    cells = [[r.point, *r.values.values(), *(getattr(r, name) for name in figures)] for r in rows]
    return columns, cells


def result_of(summary: dict[str, Any]) -> Result:
    """The part of a run's summary, or of a calculation, that a sweep keeps."""
    policies = {
        name: {key: scores.get(key) for key in (*_POLICY_FIGURES, _WITHOUT_AIR, _NEEDED, _AIR_TIME)}
        | {"over_budget": bool(scores.get("over_budget"))}
        for name, scores in summary["policies"].items()
    }
    unscored = summary.get("slots_lost", 0) + summary.get("slots_partial", 0)
    return {
        "slots": summary["slots"],
        "slots_unscored": unscored,
        "conditions": summary.get("conditions") or _conditions(summary),
        "policies": policies,
    }


def _conditions(summary: dict[str, Any]) -> dict[str, Any]:
    """Those that the settings may leave open."""
    kept = {key: summary[key] for key in ("devices", "channel", "waveform")}
    kept |= {key: summary[key] for key, plain in _PLAIN.items() if summary[key] != plain}
    return kept | {"radio": " and ".join(summary["radios"]), **band_and_lead(summary)}


def too_short(results: list[Result | None]) -> str | None:
    needs = [
        max(scores.get(_NEEDED) or 0 for scores in result["policies"].values())
        for result in filter(None, results)
    ]
    if not any(needs):
        return None
    return (
        f"No 95% interval for {sum(map(bool, needs))} of {counted(len(needs), 'point')}: too few "
        f"of the slots are independent. Give at least {max(needs):,} slots, or vary the seed too."
    )


def all_rows(points: list[Point], results: list[Result | None]) -> list[Row]:
    """Of the points that have a result."""
    finished = [(n, result) for n, result in enumerate(results) if result is not None]
    return [row for n, result in finished for row in rows_of(n, points[n], result)]


def rows_of(index: int, point: Point, result: Result) -> list[Row]:
    rows = []
    for name, scores in result["policies"].items():
        mse_low, mse_high = scores["mse_interval"] or (None, None)
        loss_low, loss_high = scores["loss_db_interval"] or (None, None)
        rows.append(
            Row(
                index + 1,
                point.values,
                name,
                scores["mse"],
                mse_low,
                mse_high,
                scores["mse_theory"],
                scores["loss_db"],
                loss_low,
                loss_high,
                scores["rms_error"],
                scores["over_budget"],
                result["slots"] - result["slots_unscored"],
                result["slots_unscored"],
                scores.get(_WITHOUT_AIR),
                scores.get(_AIR_TIME),
            )
        )
    return rows


def write_csv(path: Path, keys: list[str], rows: list[Row]) -> None:
    columns, table = tabulate(keys, rows)
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        for cells in table:
            writer.writerow("" if c is None else text_cell(value_text(c)) for c in cells)
