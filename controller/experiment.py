"""Running an experiment from its settings to its run folder."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.errors import AirCompError
from aircomp_sdr.simulation.sources import correlation_matrix

from .launch import Launch, is_papers_air, resolve
from .loop.energy_meter import EnergyMeter
from .loop.slot_loop import SlotLoop, start_loop
from .loop.sources import ArraySource, GaussianSource, Source, batches, spread_symbols
from .recording.writer import Recorder
from .results.estimates import Estimates, air_warnings
from .results.facts import opening_facts, rig_facts
from .results.run_folder import RunFolder
from .results.scoring import Scorer
from .results.summary import Summary
from .settings.loading import load_settings
from .settings.model import Settings
from .settings.readings import load_readings
from .storage.folders import check_unused, new_folder

_MAX_WARNINGS = 200


class Observer:
    """Told how a run goes. This one stays silent."""

    def note(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def stage(self, text: str, slots: int | None = None) -> None: ...

    def slot_done(self) -> None: ...

    def idle(self) -> None:
        """The nodes are loading, and there is time for other work."""


class Run:
    """Making one checks all of the input; no node starts, and no file is made, until `execute`."""

    def __init__(self, settings: Settings, out: Path | None, transmit: bool = False) -> None:
        check_unused(out)
        self._out = out
        self._readings = readings = load_readings(settings)
        sensors = None if readings is None else len(readings.table.names)
        self.experiment = resolve(settings, sensors, transmit)
        if readings is None:
            self._moments = correlation_matrix(self.experiment.plan.devices, settings.correlation)
            self._policies = self.experiment.plan.make_policies(self._moments)
        else:
            # As they are sent, at the power that each device's loudness leaves it.
            roots = np.sqrt(readings.computation.loudness)
            self._moments = readings.computation.second_moments / np.outer(roots, roots)
            self._policies = readings.make_policies(self.experiment.plan)
        self._facts = opening_facts(self.experiment, self._policies, readings)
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
            launch = Launch(self.experiment, scored=True, meanwhile=observer.idle)
            with contextlib.closing(launch):
                observer.stage("Sounding the channels")
                loop = start_loop(launch.transceiver, self._policies, self._moments, self._warn)
                self._facts["versions"] |= launch.rig.versions()
                source = self._source(loop)
                results = self._open_folder(loop, source)
                scorer = Scorer(self.experiment.plan, self._policies, launch.simulator)
                for policy in self._policies.values():
                    policy.expect(source.slots)
                observer.stage("Slots", source.slots)
                for slot in loop.run(batches(source)):
                    results.add(scorer.score(slot))
                    observer.slot_done()
                # On a running clock the lead has followed the host.
                self._facts |= rig_facts(loop)
        except BaseException as error:
            if results is not None:
                status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
                # The first error is the one to report, and the tables stand without a summary.
                with contextlib.suppress(AirCompError):
                    results.finish(status, str(error) or None)
            raise
        observer.stage("Scoring")
        summary = results.finish("complete")
        for text in air_warnings(summary["policies"]):
            observer.warn(text)
        return summary

    def _source(self, loop: SlotLoop) -> Source:
        settings, plan = self.experiment.settings, self.experiment.plan
        if self._readings is None:
            shape = plan.devices, settings.slots, loop.symbols
            return GaussianSource(*shape, settings.correlation, settings.seed)
        values = self._readings.computation.normalised
        if settings.symbols is None:
            flat = is_papers_air(settings) and (settings.emulate_fading or not settings.hardware)
            loop.shorten_slots(spread_symbols(values.shape[1], plan.first_waveform.carriers, flat))
        source = ArraySource(values, loop.symbols)
        loop.meters = {
            name: EnergyMeter(policy, plan.budget, batches(source))
            for name, policy in self._policies.items()
            if policy.needs_distribution
        }
        return source

    def _open_folder(self, loop: SlotLoop, source: Source) -> RunFolder:
        settings, plan, readings = self.experiment.settings, self.experiment.plan, self._readings
        self._facts |= {"slots_planned": source.slots, **rig_facts(loop)}
        self.folder = folder = new_folder(self._out, "runs")
        estimates = recorder = None
        if readings is not None and isinstance(source, ArraySource):
            estimates = Estimates(folder, readings, source, list(self._policies))
        if settings.record:
            sized = settings.model_copy(update={"symbols": loop.symbols})
            recorder = Recorder(folder, sized, plan, self._policies, readings)
        return RunFolder(
            folder, settings, plan, self._policies, source, self._facts, estimates, recorder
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
