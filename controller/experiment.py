"""Running an experiment from its settings to its run folder."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path

from aircomp_sdr.errors import AirCompError

from .launch import Launch, is_papers_air, resolve
from .loop.loop import Loop
from .loop.sources import ArraySource, GaussianSource, HeldSource, Statistics, spread_symbols
from .results.estimates import Estimates, air_warnings
from .results.facts import opening_facts, rig_facts
from .results.recording.writer import Recorder
from .results.run_folder import RunFolder
from .results.scoring import Scorer
from .results.summary import Summary
from .settings.model import Settings
from .settings.readings import load_readings
from .storage import check_unused, new_folder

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
        self.experiment = resolve(settings, readings, transmit)
        plan = self.experiment.plan
        statistics = Statistics.gaussian(plan.devices, settings.correlation)
        if readings is not None:
            values = readings.computation
            statistics = Statistics(values.second_moments, values.loudness, statistics.senders)
        self._statistics = statistics
        self._policies = plan.make_policies(statistics.second_moments, statistics.loudness)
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
            launch = Launch(
                self.experiment, self._policies, self._warn, scored=True, meanwhile=observer.idle
            )
            with contextlib.closing(launch):
                self.experiment = launch.experiment
                self._note_assumed_lead(launch.loop)
                observer.stage("Sounding the channels")
                loop = launch.loop
                loop.bring_up(self._statistics)
                source = self._warm_up(loop)
                self._facts["versions"] |= launch.rig.versions()
                results = self._open_folder(loop, source)
                scorer = Scorer(self.experiment.plan, self._policies, launch.simulator)
                observer.stage("Slots", source.slots)
                for slot in loop.run(source):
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

    def _note_assumed_lead(self, loop: Loop) -> None:
        if self.experiment.assumes_lead:
            text = (
                f"The lead of {1000 * loop.lead_s:.0f} ms is assumed. `aircomp doctor` measures "
                "the one that this host can hold for the rig."
            )
            self._facts["notes"].append(text)
            self._observer.note(text)

    def _warm_up(self, loop: Loop) -> HeldSource:
        """Returns the values, cut into slots of the size that the loop has found."""
        settings, plan = self.experiment.settings, self.experiment.plan
        if self._readings is None:
            loop.warm_up()
            return GaussianSource(
                plan.devices, settings.slots, loop.shape, settings.correlation, settings.seed
            )
        values = self._readings.computation.normalised
        flat = is_papers_air(settings) and (settings.emulate_fading or not settings.hardware)
        per_symbol = plan.scheme.values_per_symbol
        spread = spread_symbols(values.shape[1], plan.first_waveform.carriers, flat, per_symbol)
        loop.warm_up(most_symbols=settings.symbols or spread)
        return ArraySource(values, self._statistics, loop.shape)

    def _open_folder(self, loop: Loop, source: HeldSource) -> RunFolder:
        settings, plan, readings = self.experiment.settings, self.experiment.plan, self._readings
        self._facts |= {"slots_planned": source.slots, **rig_facts(loop)}
        settings = settings.model_copy(update={"values_per_symbol": loop.shape.per_symbol})
        self.folder = folder = new_folder(self._out, "runs")
        estimates = recorder = None
        if readings is not None and isinstance(source, ArraySource):
            estimates = Estimates(folder, readings, source, list(self._policies))
        if settings.record:
            sized = settings.model_copy(update={"symbols": loop.shape.symbols})
            recorder = Recorder(folder, sized, plan, self._policies, readings)
        return RunFolder(
            folder, settings, plan, self._policies, source, self._facts, estimates, recorder
        )

    def _warn(self, text: str) -> None:
        warnings = self._facts["warnings"]
        if text not in warnings and len(warnings) < _MAX_WARNINGS:
            warnings.append(text)
            self._observer.warn(text)


def measure(settings: Settings) -> Summary:
    """Run through the flowgraphs, and keep the summary alone."""
    with tempfile.TemporaryDirectory(prefix="aircomp-run-") as folder:
        return Run(settings, Path(folder)).execute()
