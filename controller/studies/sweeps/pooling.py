"""A sweep's seeds, pooled. They are independent, so their scatter gives the interval."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from aircomp_sdr.arrays import FloatArray

from ...results.intervals import t_margin
from .grid import describe
from .table import Row, column_of

SEED, SEEDS = "seed", "seeds"


def pooled_keys(keys: list[str]) -> list[str]:
    """The seed gives way to the number of seeds."""
    return [*(key for key in keys if key != SEED), SEEDS]


def pooled(rows: list[Row]) -> list[Row]:
    """A row for each policy and each combination of the other keys. Empty unless seeds vary."""
    groups = defaultdict(list)
    for row in rows:
        if SEED in row.values and row.mse is not None:
            groups[describe({**row.values, SEED: None}), row.policy].append(row)
    return [_pool(group) for group in groups.values()]


@np.errstate(all="ignore")
def _pool(rows: list[Row]) -> Row:
    """Errors are averaged as they are, and not in decibels, which would hide the bad seeds."""
    mse, theory = column_of(rows, "mse"), column_of(rows, "mse_theory")
    factor = np.exp(_margin(mse / mse.mean()))
    loss_db = 10 * np.log10(mse.mean() / theory.mean())
    margin_db = 10 / math.log(10) * _margin(mse / mse.mean() - theory / theory.mean())
    figures = {
        "mse": mse.mean(),
        "mse_low": mse.mean() / factor,
        "mse_high": mse.mean() * factor,
        "mse_theory": theory.mean(),
        "loss_db": loss_db,
        "loss_db_low": loss_db - margin_db,
        "loss_db_high": loss_db + margin_db,
        "air_time_per_value_s": column_of(rows, "air_time_per_value_s").mean(),
    }
    for name in "rms_error", "rms_error_without_air":
        figures[name] = np.sqrt(np.mean(column_of(rows, name) ** 2))
    others = {key: value for key, value in rows[0].values.items() if key != SEED}
    return Row(
        point=rows[0].point,
        values=others | {SEEDS: len(rows)},
        policy=rows[0].policy,
        over_budget=any(row.over_budget for row in rows),
        slots_scored=sum(row.slots_scored for row in rows),
        slots_unscored=sum(row.slots_unscored for row in rows),
        **{name: float(value) if np.isfinite(value) else None for name, value in figures.items()},
    )


def _margin(samples: FloatArray) -> float:
    return t_margin(samples) if samples.size > 1 else math.nan
