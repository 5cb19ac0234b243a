"""Running the points of a sweep that are not done yet."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from aircomp_sdr.errors import AirCompError, ConvergenceError, InputError, NodeError

from ..experiment import Observer, Run
from ..network.interpreter import find_interpreter
from .folder import Result, SweepFolder
from .grid import Point, describe
from .manifest import Manifest
from .table import Row, result_of, rows_of, write_csv
from .theory import Calculation, check_varied, ignored_keys


@dataclass
class Outcome:
    rows: list[Row] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Sweep:
    """Making one checks every point; nothing runs, and no file is made, until `execute`."""

    def __init__(self, manifest: Manifest, folder: Path, transmit: bool = False) -> None:
        self.manifest = manifest
        self.folder = folder
        self._transmit = transmit
        if changed := manifest.changed_files():
            raise InputError(f"{changed[0]} has changed since the sweep began; start a new one")
        if manifest.theory:
            check_varied(manifest.keys)
        for point in manifest.points:
            try:
                self._check(point)
            except InputError as error:
                raise InputError(f"at {point.label}: {error}") from None

    def execute(self, observer: Observer) -> Outcome:
        """A point whose rig or solver fails is reported, and is tried again on resuming."""
        manifest, outcome = self.manifest, Outcome()
        if not manifest.theory:
            find_interpreter()
        elif ignored := ignored_keys(manifest.points[0].settings):
            outcome.warnings.append(f"theory does not model {', '.join(ignored)}")
        with contextlib.closing(SweepFolder(self.folder, manifest)) as folder:
            results = [folder.result(index) for index in range(len(manifest.points))]
            if done := sum(result is not None for result in results):
                observer.note(f"{done} of {len(results)} points are done already")
            try:
                for index, point in enumerate(manifest.points):
                    if results[index] is not None:
                        continue
                    observer.note(f"[{index + 1}/{len(results)}] {point.label}")
                    try:
                        results[index] = self._run(folder, index, observer)
                    except (NodeError, ConvergenceError) as error:
                        outcome.failures.append(f"at {point.label}: {error}")
                        observer.warn(f"this point failed: {error}")
            except BaseException:
                # The first error is the one to report.
                with contextlib.suppress(AirCompError):
                    self._tabulate(results)
                raise
            outcome.rows = self._tabulate(results)
            self._plot(outcome.rows)
        outcome.warnings += [
            f"{key} made no difference: the other settings leave it unused, or it cancels out"
            for key in manifest.keys
            if _is_flat(key, outcome.rows)
        ]
        return outcome

    def _check(self, point: Point) -> None:
        if self.manifest.theory:
            Calculation(point.settings)
            return
        Run(point.settings, None, self._transmit)
        if point.settings.hardware and not self._transmit:
            raise InputError(
                "this experiment uses real radios, and nothing radiates without --transmit"
            )

    def _run(self, folder: SweepFolder, index: int, observer: Observer) -> Result:
        settings = self.manifest.points[index].settings
        if self.manifest.theory:
            summary = Calculation(settings).execute()
        else:
            summary = Run(settings, folder.fresh_run_folder(index), self._transmit).execute(
                observer
            )
        result = result_of(summary)
        folder.keep(index, result)
        return result

    def _tabulate(self, results: list[Result | None]) -> list[Row]:
        rows = [
            row
            for index, (point, result) in enumerate(zip(self.manifest.points, results, strict=True))
            if result is not None
            for row in rows_of(index, point, result)
        ]
        write_csv(self.folder / "sweep.csv", self.manifest.keys, rows)
        return rows

    def _plot(self, rows: list[Row]) -> None:
        from .plot import write_plot  # Matplotlib is slow to load

        if rows:
            write_plot(self.folder / "sweep.png", self.manifest.keys, rows, self.manifest.theory)


def _is_flat(key: str, rows: list[Row]) -> bool:
    curves = defaultdict(list)
    for row in rows:
        if row.mse is not None:
            others = {name: value for name, value in row.values.items() if name != key}
            curves[describe(others), row.policy].append(row.mse)
    spans = [(min(curve), max(curve)) for curve in curves.values() if len(curve) > 1]
    return bool(spans) and all(high - low <= 1e-9 * high for low, high in spans)
