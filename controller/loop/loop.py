"""The one object that takes batches and gives results.

The run, the Testbed, the doctor and the sounder all go `bring_up`, then `warm_up`, then `run` as
often as they like, or as far as they need.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.limits import MAX_SYMBOLS
from aircomp_sdr.policies import Policy
from aircomp_sdr.tracking.tracker import LinkTracker

from ..network.clock import Clock
from ..network.rig import Rig
from ..settings.plan import Plan
from .bring_up import Survey, bring_up
from .exchange import Announce, Exchange
from .levels import ConverterLevels, Levels
from .planner import Planner
from .roster import Roster
from .scheduler import Emulation, Scheduler, Style
from .search import Finder
from .sizing import size_slots
from .slot_flow import SlotFlow
from .slots import Slot
from .sources import SlotShape, Source, Statistics
from .supervisor import Supervisor
from .warm_up import prime_policies, train_tracker

# If half of all passes are spoilt, one slot in 4,000 is still lost after these.
RESENDS = 11


class Loop:
    def __init__(
        self,
        plan: Plan,
        rig: Rig,
        announce: Announce | None,
        emulation: Emulation | None,
        policies: dict[str, Policy],
        warn: Callable[[str], None],
        rewind: Callable[[int], bool] | None = None,
    ) -> None:
        """`rewind` may start a trace again at a time in samples, and says whether it did."""
        self._rewind = rewind
        self.plan, self.policies = plan, policies
        self._rig, self._emulation, self._warn = rig, emulation, warn
        self._clock = Clock(plan, rig.control, rig.connections)
        self.exchange = Exchange(plan, rig.control, rig.connections, self._clock, announce)
        self.tracker = LinkTracker(
            plan.first_waveform, plan.rate_hz, plan.free_clocks, plan.predicts
        )
        self.levels = Levels(plan.devices)
        if plan.converters:
            self.levels = ConverterLevels(plan, rig, self.tracker.gain_changed)
        self._roster = Roster(rig, self._clock)
        self.pilots = self._scheduler(self.tracker, Style(plan.first_waveform))
        self.survey: Survey | None = None  # radios without converters have none

    @property
    def lead_s(self) -> float:
        return self.exchange.lead.samples / self.plan.rate_hz

    @property
    def slots_in_flight(self) -> int:
        return self._flow.depth

    @property
    def slots_begun(self) -> int:
        return self._flow.slots_begun

    def switch_on(self) -> None:
        """Set the clocks, and the gains at which the devices are first looked for."""
        plan = self.plan
        saves_up = any(policy.exceeds_budget_in_a_slot for policy in self.policies.values())
        self._clock.start()
        self.levels.start(
            plan.peak_power if saves_up and plan.peak_power is not None else plan.budget
        )

    def bring_up(self, statistics: Statistics) -> None:
        """Bring the rig into step, with room for the sum of such values."""
        self.switch_on()
        self.survey = bring_up(
            self.plan, self.exchange, self.pilots, self.tracker, self.levels, statistics, self._warn
        )

    def scratch_pilots(self, pilot_symbols: int) -> Scheduler:
        """For measurements that the slots should learn nothing from."""
        style = Style(self.plan.waveform(pilot_symbols))
        return self._scheduler(copy.deepcopy(self.tracker), style)

    def warm_up(self, most_symbols: int = MAX_SYMBOLS, first_slot: int = 0) -> None:
        """Let the tracker and the policies learn the channel, and size the slots to it."""
        plan, exchange, tracker, survey = self.plan, self.exchange, self.tracker, self.survey
        if survey is not None and survey.falls_short:
            self._warn(
                f"snr_db = {plan.snr_db:g} is {survey.missing_db:.1f} dB out of reach within "
                "the gain limits, so the run is at the lower SNR"
            )
        if plan.sync.frequency is False:
            tracker.ignore_frequency()
        style = Style(
            plan.first_waveform, self._emulation, plan.sync.timing is not False, plan.watches_pilots
        )
        still = survey is not None and survey.still
        pilots = self._scheduler(tracker, style)
        prime_policies(plan, exchange, pilots, tracker, self.policies)
        if self._rewind and self._rewind(max(exchange.free_samples, exchange.now_samples())):
            tracker.brought_up(exchange.now_samples())
        train_tracker(plan, exchange, pilots, tracker, still)

        due_samples = np.array([exchange.now_samples() + exchange.lead.samples], float)
        forecast = (
            tracker.state(due_samples, exchange.spare_block()) if tracker.predicting else None
        )
        spans = sum(policy.spans for policy in self.policies.values())
        self.waveform, symbols = size_slots(plan, exchange.lead, forecast, spans)
        self.shape = SlotShape(min(symbols, most_symbols), plan.scheme.values_per_symbol)

        drops_interference = plan.watches_pilots and plan.drops_interference
        style = style._replace(waveform=self.waveform, drops_interference=drops_interference)
        scheduler = self._scheduler(tracker, style)
        steady = np.zeros(plan.devices, bool) if survey is None else survey.steady
        supervisor = Supervisor(
            plan, exchange, scheduler.finder, tracker, self.levels, self._roster, steady, self._warn
        )
        planner = Planner(plan, self.policies, self.waveform, self.levels, self._warn)
        parts = exchange, scheduler, supervisor, tracker, self._roster, planner
        self._flow = SlotFlow(plan, *parts, self.shape.symbols, first_slot)
        if plan.survives_device_loss:
            self._rig.tolerate_device_loss()

    def run(self, source: Source, resends: bool = False) -> Iterator[Slot]:
        """Each of the source's slots, in order, once it has ended.

        A spoilt pass is sent again if that is asked for, or if slots have several passes anyway.
        """
        self.levels.make_room(source.statistics)
        return self._flow.run(source, RESENDS if resends or self.plan.passes > 1 else 0)

    def muster(self) -> BoolArray:
        """Between runs: the devices that are in step, after a call to those that were down."""
        if not self._roster.active.all():
            self._flow.regroup()
        return self._roster.active

    def _scheduler(self, tracker: LinkTracker, style: Style) -> Scheduler:
        parts = self.plan, self.exchange, tracker, self.levels, self._roster
        return Scheduler(*parts, Finder(*parts), style)
