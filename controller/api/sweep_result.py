"""A sweep's folder, as a table."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from aircomp_sdr.spelling import counted

from ..studies.sweeps.folder import point_folder, read_result
from ..studies.sweeps.manifest import FORMAT, read_manifest
from ..studies.sweeps.pooling import pooled, pooled_keys
from ..studies.sweeps.table import Row, all_rows, tabulate
from .notebook import as_html
from .run_result import RunResult


class SweepResult:
    """What `sweep` returns. In a notebook it shows its table and plot.

    Attributes:
        folder: The sweep's folder.
        summary: A dict with the varied `keys`, whether it is `theory`, the number of `points`
            and of `points_done`, and the `rows` as `aircomp sweep --json` prints them.

    Example:
        >>> from aircomp_sdr.controller import sweep
        >>> swept = sweep(vary={"devices": [2, 4]}, slots=20, theory=True)
        >>> swept.table.pivot(index="devices", columns="policy", values="mse").shape
        (2, 3)
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._manifest = manifest = read_manifest(folder)
        self._results = results = [read_result(folder, n) for n in range(len(manifest.points))]
        self._done = [result is not None for result in results]
        self._rows = all_rows(manifest.points, results)
        self.summary: dict[str, Any] = {
            "format": FORMAT,
            "keys": manifest.keys,
            "theory": manifest.theory,
            "points": len(results),
            "points_done": sum(self._done),
            "rows": [asdict(row) for row in self._rows],
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """`sweep.csv`: a row for each finished point and policy, with the varied keys and `mse`."""
        return _frame(self._manifest.keys, self._rows)

    @cached_property
    def pooled(self) -> pd.DataFrame | None:
        """`pooled.csv`, if `seed` varies: as `table`, with the mean over seeds and its interval."""
        rows = pooled(self._rows)
        return _frame(pooled_keys(self._manifest.keys), rows) if rows else None

    @cached_property
    def runs(self) -> list[RunResult | None]:
        """Each point's run, in order: point 1 is `runs[0]`. None in theory, or if unfinished."""
        return [
            RunResult(point_folder(self.folder, index))
            if done and not self._manifest.theory
            else None
            for index, done in enumerate(self._done)
        ]

    def __repr__(self) -> str:
        return f"{self._heading}\n{self._shown!r}"

    def _repr_html_(self) -> str:
        from ..studies.sweeps.plot import as_png  # Matplotlib is slow to load

        plots = {}
        if self._rows:
            title = f"MSE against {', '.join(self._manifest.keys)}"
            plots[title] = as_png(self._manifest, self._results)
        return as_html(self._heading, self._shown, [], plots)

    @property
    def _shown(self) -> pd.DataFrame:
        table = self.table if self.pooled is None else self.pooled
        table = table.drop(columns=["point", "loss_db_low", "loss_db_high"])
        return table.dropna(axis=1, how="all")

    @property
    def _heading(self) -> str:
        how = "in theory" if self._manifest.theory else "through the flowgraphs"
        return f"{sum(self._done)} of {counted(len(self._done), 'point')}, {how}."


def _frame(keys: list[str], rows: list[Row]) -> pd.DataFrame:
    columns, table = tabulate(keys, rows)
    cells = [[float("nan") if c is None else c for c in row] for row in table]
    return pd.DataFrame(cells, columns=columns)
