"""Writing the paper's result figures to a folder, each as PNG, PDF and CSV."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib

from aircomp_sdr.errors import AirCompError, InputError

from ...results.report.style import RC_PARAMS
from . import drawing
from .comparisons import COMPARISONS, measured_points, rayleigh_draws, theory_points

_STRUCTURES = {
    "threshold-structure": drawing.threshold_structure,
    "water-filling": drawing.water_filling,
}
FIGURE_NAMES = (*_STRUCTURES, *COMPARISONS)


def choose_figures(only: str | None) -> list[str]:
    """The figures in a comma-separated list, or all of them."""
    if only is None:
        return list(FIGURE_NAMES)
    names = list(dict.fromkeys(name.strip() for name in only.split(",")))
    for name in names:
        if name not in FIGURE_NAMES:
            raise InputError(f"unknown figure {name!r}; choose from {', '.join(FIGURE_NAMES)}")
    return names


def write_figures(
    folder: Path,
    names: Sequence[str],
    *,
    draws: int,
    seed: int,
    inversion_threshold: float,
    measured_slots: int | None,
) -> Iterator[list[Path]]:
    """Draw each figure and yield its files. With `measured_slots`, run the flowgraphs too."""
    channels = rayleigh_draws(draws, seed)
    for name in names:
        points = []
        for panel in COMPARISONS.get(name, ()):
            points += list(theory_points(panel, channels, inversion_threshold, seed))
            if measured_slots:
                points += measured_points(panel, measured_slots, inversion_threshold, seed)
        with matplotlib.rc_context(RC_PARAMS):
            if name in _STRUCTURES:
                drawn = _STRUCTURES[name](channels)
            else:
                drawn = drawing.comparison(COMPARISONS[name], points, inversion_threshold)
            files = _save(drawn, folder / name)
        yield files


def _save(drawn: drawing.Drawing, stem: Path) -> list[Path]:
    png, pdf, table = (stem.with_suffix(suffix) for suffix in (".png", ".pdf", ".csv"))
    try:
        with table.open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows([drawn.columns, *drawn.rows])
        drawn.figure.savefig(png)
        drawn.figure.savefig(pdf)
    except OSError as error:
        raise AirCompError(f"cannot write {stem}: {error.strerror}") from error
    return [png, pdf, table]
