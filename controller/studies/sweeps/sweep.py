"""Running the points of a sweep that are not done yet."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Generator
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, field
from pathlib import Path

from aircomp_sdr.errors import AirCompError, ConvergenceError, InputError, NodeError
from aircomp_sdr.spelling import counted, setting

from ...experiment import Observer, Run
from ...network.interpreter import find_interpreter
from .checksums import input_files
from .folder import Result, SweepFolder, read_result
from .grid import Point, describe
from .manifest import Manifest
from .pooling import pooled, pooled_keys
from .table import Row, all_rows, too_short, write_csv
from .theory import Calculation, check_varied, ignored_keys
from .workers import Finished, Task, Workers, run_point

_Points = Generator[tuple[int, Finished], None, None]


@dataclass
class Outcome:
    rows: list[Row] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pooled: list[Row] = field(default_factory=list)  # over the seeds, if they vary


class Sweep:
    """Making one checks every point; nothing runs, and no file is made, until `execute`."""

    def __init__(
        self,
        manifest: Manifest,
        folder: Path,
        transmit: bool = False,
        workers: Workers | None = None,
    ) -> None:
        self.manifest = manifest
        self.folder = folder
        self._transmit, self._workers = transmit, workers or Workers()
        for point in manifest.points:
            if point.objects and not point.settings.objects:
                raise InputError(
                    f"this sweep was given Python objects ({', '.join(point.objects)}), which its "
                    "folder cannot bring back; to finish it, repeat the call to sweep()"
                )
        if changed := manifest.changed_files():
            raise InputError(f"{changed[0]} has changed since the sweep began; start a new one")
        if manifest.theory:
            check_varied(manifest.keys, [point.settings for point in manifest.points])
        for point in manifest.points:
            try:
                self._check(point)
            except InputError as error:
                raise InputError(f"at {point.label}: {error}") from None

    def execute(self, observer: Observer) -> Outcome:
        """A point whose rig or solver fails is reported, and is tried again on resuming."""
        manifest, outcome = self.manifest, Outcome()
        # On a cluster, only the workers need GNU Radio.
        if not manifest.theory and not (self._workers.scheduler or self._workers.executor):
            find_interpreter()
        if manifest.theory and (ignored := ignored_keys(manifest.points[0].settings)):
            outcome.warnings.append(f"theory does not model {', '.join(ignored)}")
        with (
            self._workers.open(observer) as executor,
            contextlib.closing(SweepFolder(self.folder, manifest)) as folder,
        ):
            results = [read_result(self.folder, index) for index in range(len(manifest.points))]
            if done := sum(result is not None for result in results):
                verb = "is" if done == 1 else "are"
                observer.note(f"{done} of {counted(len(results), 'point')} {verb} done already")
            waiting = [index for index, result in enumerate(results) if result is None]
            if executor is None:
                points = self._run_here(folder, waiting, observer)
            else:
                points = self._run_on(executor, folder, waiting, observer)
            try:
                with contextlib.closing(points):
                    for index, finished in points:
                        if finished.result is not None:
                            folder.keep(index, finished.result)
                            results[index] = finished.result
                        else:
                            label = manifest.points[index].label
                            outcome.failures.append(f"at {label}: {finished.failure}")
                            observer.warn(f"this point failed: {finished.failure}")
            except BaseException:
                # The first error is the one to report.
                with contextlib.suppress(AirCompError):
                    self._tabulate(results)
                raise
            outcome.rows = self._tabulate(results)
            outcome.pooled = pooled(outcome.rows)
            self._plot(results)
        if not outcome.pooled and (why := too_short(results)):
            observer.note(why)
        outcome.warnings += [
            f"{key} made no difference: the other settings leave it unused, or it cancels out"
            for key in manifest.keys
            if _is_flat(key, outcome.rows)
        ]
        return outcome

    def describe_failures(self, outcome: Outcome) -> str:
        points = counted(len(self.manifest.points), "point")
        return f"{len(outcome.failures)} of {points} failed, the first {outcome.failures[0]}"

    def _check(self, point: Point) -> None:
        if self.manifest.theory:
            Calculation(point.settings)
            return
        self._workers.check(point.settings)
        Run(point.settings, None, self._transmit)
        if point.settings.hardware and not self._transmit:
            raise InputError(
                "this experiment uses real radios, and nothing radiates without "
                + setting("transmit", True)
            )

    def _run_here(self, folder: SweepFolder, waiting: list[int], observer: Observer) -> _Points:
        for index in waiting:
            observer.note(self._title(index))
            settings, out = self.manifest.points[index].settings, folder.fresh_run_folder(index)
            try:
                result = run_point(settings, self.manifest.theory, out, self._transmit, observer)
            except (NodeError, ConvergenceError) as error:
                yield index, Finished(failure=str(error))
            else:
                yield index, Finished(result)

    def _run_on(
        self, executor: Executor, folder: SweepFolder, waiting: list[int], observer: Observer
    ) -> _Points:
        observer.stage("Points", len(waiting))
        futures = {}
        try:
            for index in waiting:
                settings = self.manifest.points[index].settings
                used = input_files(settings)
                files = {path: kept for path, kept in self.manifest.files.items() if path in used}
                futures[executor.submit(Task(settings, self.manifest.theory, files))] = index
            for future in as_completed(futures):
                # A finished future holds a whole run folder.
                index = futures.pop(future)
                try:
                    finished = future.result()
                except AirCompError:
                    raise
                except Exception as error:  # Each executor has its own errors.
                    finished = Finished(failure=f"on its worker: {type(error).__name__}: {error}")
                observer.note(self._title(index))
                for text in finished.warnings:
                    observer.warn(text)
                folder.keep_run(index, finished.files)
                yield index, finished
                observer.slot_done()
        finally:
            # Ending our own processes cancels their work, and loky's pool expects no other.
            for future in futures if self._workers.jobs == 1 else ():
                future.cancel()

    def _title(self, index: int) -> str:
        return f"[{index + 1}/{len(self.manifest.points)}] {self.manifest.points[index].label}"

    def _tabulate(self, results: list[Result | None]) -> list[Row]:
        rows = all_rows(self.manifest.points, results)
        write_csv(self.folder / "sweep.csv", self.manifest.keys, rows)
        if over_seeds := pooled(rows):
            write_csv(self.folder / "pooled.csv", pooled_keys(self.manifest.keys), over_seeds)
        return rows

    def _plot(self, results: list[Result | None]) -> None:
        from .plot import write_plots  # Matplotlib is slow to load

        if any(results):
            write_plots(self.folder, self.manifest, results)


def _is_flat(key: str, rows: list[Row]) -> bool:
    curves = defaultdict(list)
    for row in rows:
        if row.mse is not None:
            others = {name: value for name, value in row.values.items() if name != key}
            curves[describe(others), row.policy].append(row.mse)
    spans = [(min(curve), max(curve)) for curve in curves.values() if len(curve) > 1]
    return bool(spans) and all(high - low <= 1e-9 * high for low, high in spans)
