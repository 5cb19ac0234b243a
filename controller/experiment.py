"""Running an experiment from its settings to its run folder."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path
from typing import Any

from aircomp_sdr.errors import AirCompError

from .loop.slot_loop import SlotLoop
from .loop.sources import GaussianSource, Source, blocks
from .network.rig import Rig
from .results.facts import opening_facts, rig_facts
from .results.folders import check_unused, new_folder
from .results.run_folder import RunFolder
from .results.summary import Summary
from .settings.experiment import resolve
from .settings.loading import load_settings
from .settings.model import Settings
from .settings.readings import load_readings

_MAX_WARNINGS = 200


class Observer:
    """Told how a run goes. This one stays silent."""

    def note(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def stage(self, text: str, slots: int | None = None) -> None: ...

    def slot_done(self) -> None: ...


class Run:
    """Making one checks all of the input; no node starts, and no file is made, until `execute`."""

    def __init__(self, settings: Settings, out: Path | None, transmit: bool = False) -> None:
        check_unused(out)
        self._out = out
        self._readings = readings = load_readings(settings)
        sensors = None if readings is None else len(readings.table.names)
        self.experiment = resolve(settings, sensors, transmit)
        self._source: Source = readings.source if readings else self._gaussian_source()
        self._policies = self.experiment.make_policies(
            self._source.second_moments, self._source.slots
        )
        self._facts = opening_facts(self.experiment, self._policies, self._source, readings)
        self.folder: Path | None = None

    def execute(self, observer: Observer | None = None) -> Summary:
        """An error or an interruption is raised once the folder has been closed in order."""
        self._observer = observer = observer or Observer()
        for text in self._facts["notes"]:
            observer.note(text)
        for text in self._facts["warnings"]:
            observer.warn(text)
        results = None
        try:
            observer.stage("Starting the nodes")
            with contextlib.closing(Rig(self.experiment)) as rig:
                observer.stage("Sounding the channels")
                loop = SlotLoop(rig, self._policies, self._source.second_moments, self._warn)
                results = self._open_folder(rig, loop)
                observer.stage("Slots", self._source.slots)
                for record in loop.run(blocks(self._source)):
                    results.add(record)
                    observer.slot_done()
        except BaseException as error:
            if results is not None:
                status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
                # The first error is the one to report, and the tables stand without a summary.
                with contextlib.suppress(AirCompError):
                    results.finish(status, str(error) or None)
            raise
        observer.stage("Scoring")
        return results.finish("complete")

    def _gaussian_source(self) -> GaussianSource:
        settings = self.experiment.settings
        return GaussianSource(
            self.experiment.devices,
            settings.slots,
            settings.symbols,
            settings.correlation,
            settings.seed,
        )

    def _open_folder(self, rig: Rig, loop: SlotLoop) -> RunFolder:
        self._facts["versions"] |= rig.versions()
        self._facts |= rig_facts(loop)
        self.folder = new_folder(self._out, "runs")
        return RunFolder(
            self.folder, self.experiment, self._policies, self._source, self._readings, self._facts
        )

    def _warn(self, text: str) -> None:
        warnings = self._facts["warnings"]
        if text not in warnings and len(warnings) < _MAX_WARNINGS:
            warnings.append(text)
            self._observer.warn(text)


def measure(**settings: Any) -> Summary:
    """Run through the flowgraphs, and keep the summary alone."""
    with tempfile.TemporaryDirectory(prefix="aircomp-run-") as folder:
        return Run(load_settings(None, settings), Path(folder)).execute()
