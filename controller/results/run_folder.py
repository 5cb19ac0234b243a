"""A run folder, filled as the slots finish, so that it opens however the run ends."""

from __future__ import annotations

from pathlib import Path

from aircomp_sdr.policies import Policy

from ..loop.slots import SlotRecord
from ..loop.sources import Source
from ..recording.writer import Recorder
from ..settings.experiment import Experiment
from ..settings.loading import settings_toml
from ..settings.readings import Readings
from .estimates import Estimates
from .facts import signalling
from .files import replacing
from .hindsight import fill_in_theory
from .scoring import Scorer
from .summary import Summary, with_figures, write_summary
from .tables import TableWriter


class RunFolder:
    def __init__(
        self,
        path: Path,
        experiment: Experiment,
        policies: dict[str, Policy],
        source: Source,
        readings: Readings | None,
        facts: Summary,
    ) -> None:
        self.path = path
        self._policies = policies
        self._source = source
        self._facts = facts
        self._scorer = Scorer(experiment, policies)
        with replacing(path / "settings.toml") as stream:
            stream.write(settings_toml(experiment.settings))
        self._tables = TableWriter(path, list(policies), experiment.rate_hz)
        self._estimates = None if readings is None else Estimates(path, readings, list(policies))
        write_summary(path, with_figures(path, facts))
        self._recorder = None
        if experiment.settings.record:
            self._recorder = Recorder(path, experiment, readings)

    def add(self, record: SlotRecord) -> None:
        score = self._scorer.score(record)
        # The recording goes first: a slot that stands in the tables can be replayed.
        if self._recorder is not None:
            self._recorder.add(score)
        self._tables.add(score)
        if self._estimates is not None:
            self._estimates.add(record)

    def finish(self, status: str, error: str | None = None) -> Summary:
        self._tables.close()
        if self._recorder is not None:
            self._recorder.close(complete=status == "complete")
        facts = self._facts
        errors = {} if self._estimates is None else self._estimates.save()
        for name, policy in self._policies.items():
            facts["policies"][name] |= {**signalling(policy), **errors.get(name, {})}
        fill_in_theory(self.path, self._policies, self._source)
        summary = with_figures(self.path, {**facts, "status": status, "error": error})
        write_summary(self.path, summary)
        return summary
