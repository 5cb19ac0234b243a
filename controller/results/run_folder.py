"""A run folder, filled as the slots finish, so that it opens however the run ends."""

from __future__ import annotations

import contextlib
from pathlib import Path

from aircomp_sdr.policies import Policy

from ..loop.sources import HeldSource
from ..settings.loading import settings_toml
from ..settings.model import Settings
from ..settings.plan import Plan
from ..storage import replacing
from .carriers import CarrierWriter
from .estimates import Estimates, air_warnings
from .facts import cause_facts, signalling
from .hindsight import Hindsight
from .passes import PassWriter
from .recording.writer import Recorder
from .scoring import SlotScore
from .signs import Witness
from .summary import Summary, with_figures, write_summary
from .tables import TableWriter


class RunFolder:
    def __init__(
        self,
        path: Path,
        settings: Settings,
        plan: Plan,
        policies: dict[str, Policy],
        source: HeldSource,
        facts: Summary,
        estimates: Estimates | None,
        recorder: Recorder | None,
    ) -> None:
        self.path = path
        self._policies, self._source, self._facts = policies, source, facts
        self._estimates, self._recorder = estimates, recorder
        with replacing(path / "settings.toml") as stream:
            stream.write(settings_toml(settings))
        settings.objects.save(path)
        self._tables = TableWriter(path, list(policies), plan.rate_hz)
        self._hindsight = Hindsight(path, policies, plan.scheme)
        self._plan, self._witness = plan, Witness(plan, policies, source.slots)
        self._passes = PassWriter(path) if plan.passes > 1 else None
        self._carriers = None
        if plan.ofdm:
            frequencies_hz = plan.first_waveform.frequencies * plan.rate_hz
            self._carriers = CarrierWriter(path, list(policies), frequencies_hz, source.slots)
        write_summary(path, with_figures(path, facts))

    def add(self, score: SlotScore) -> None:
        # The tables go last: a slot that stands in them is whole everywhere else.
        if self._recorder is not None:
            self._recorder.add(score)
        if self._carriers is not None:
            self._carriers.add(score.slot)
        if self._passes is not None:
            self._passes.add(score)
        self._hindsight.add(score)
        self._witness.add(score.slot)
        self._tables.add(score)
        if self._estimates is not None:
            self._estimates.add(score.slot)

    def finish(self, status: str, error: str | None = None) -> Summary:
        self._tables.close()
        for writer in self._carriers, self._passes:
            if writer is not None:
                writer.close()
        if self._recorder is not None:
            self._recorder.close(complete=status == "complete")
        facts = self._facts
        facts |= cause_facts(self._plan, self._policies, self._witness)
        errors = {} if self._estimates is None else self._estimates.save()
        for name, policy in self._policies.items():
            facts["policies"][name] |= {**signalling(policy), **errors.get(name, {})}
        facts["warnings"] += air_warnings(errors)
        with contextlib.closing(self._hindsight):
            self._hindsight.rewrite_slots(self._source)
        summary = with_figures(self.path, {**facts, "status": status, "error": error})
        write_summary(self.path, summary)
        return summary
