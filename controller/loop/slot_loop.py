"""The slot loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.combining import MOMENTS
from aircomp_sdr.modem.waveform import Layout
from aircomp_sdr.policies import Decision, Policy

from .bring_up import Survey, bring_up
from .energy_meter import EnergyMeter
from .frames import as_met, by_policy, precompensate
from .pipeline import Pipeline
from .recovery import recover
from .sizing import size_slots
from .slots import Slot, State
from .sources import Batch
from .supervisor import Supervisor
from .transceiver import Reception, Sent, Transceiver
from .warm_up import warm_up

# Office links swing by a quarter of their power, and Rayleigh links by all of it.
_STEADY_VARIATION = 0.4
_STEADY_SNR_DB = 0.0


def top_power(transceiver: Transceiver, policies: Iterable[Policy]) -> FloatArray:
    """The most [K] that the policies may ask for in a slot."""
    plan = transceiver.plan
    saves_up = any(policy.exceeds_budget_in_a_slot for policy in policies)
    return plan.peak_power if saves_up and plan.peak_power is not None else plan.budget


def start_loop(
    transceiver: Transceiver,
    policies: dict[str, Policy],
    second_moments: FloatArray,
    warn: Callable[[str], None],
) -> SlotLoop:
    """Bring the rig into step. `second_moments` [K, K] says how loud the sum can get."""
    survey = bring_up(transceiver, top_power(transceiver, policies.values()), second_moments)
    return SlotLoop(transceiver, policies, survey, warn)


class SlotLoop:
    def __init__(
        self,
        transceiver: Transceiver,
        policies: dict[str, Policy],
        survey: Survey | None,
        warn: Callable[[str], None],
    ) -> None:
        """Warms up a rig that is in step, and sizes the slots to its channel."""
        self.policies, self.survey, self._warn = policies, survey, warn
        self._plan = plan = transceiver.plan
        self._tracker = transceiver.tracker
        self.meters: dict[str, EnergyMeter] = {}  # by policy
        steady = np.zeros(plan.devices, bool)
        if survey is not None:
            steady = (survey.variation < _STEADY_VARIATION) & (survey.snr_db > _STEADY_SNR_DB)
            if survey.falls_short:
                warn(
                    f"snr_db = {plan.snr_db:g} is {survey.missing_db:.1f} dB out of reach within "
                    "the gain limits, so the run is at the lower SNR"
                )
        if plan.sync.frequency is False:
            self._tracker.ignore_frequency()
        # With a correction switched off, pilots miss their place on purpose.
        watches = plan.tracked and False not in (plan.sync.timing, plan.sync.frequency)
        transceiver = replace(
            transceiver, corrects_timing=plan.sync.timing is not False, drops_interference=watches
        )
        warm_up(transceiver, policies.values(), still=survey is not None and survey.still)
        self._spans = {n: plan.devices if p.takes_turns else 1 for n, p in policies.items()}
        waveform, self.symbols = size_slots(transceiver, sum(self._spans.values()))
        self.transceiver = replace(
            transceiver, waveform=waveform, drops_interference=watches and plan.drops_interference
        )
        self.full_layout = self._layout(self.symbols)
        self._supervisor = Supervisor(self.transceiver, steady, watches, warn)
        if plan.survives_device_loss:
            transceiver.roster.tolerate_loss()

    def shorten_slots(self, symbols: int) -> None:
        self.symbols = min(self.symbols, symbols)
        self.full_layout = self._layout(self.symbols)

    def run(self, batches: Iterable[Batch]) -> Iterator[Slot]:
        """Send the batches, and yield each slot once it is known to be good or lost."""
        pipeline = Pipeline(self.transceiver, self._supervisor, self.full_layout, iter(batches))
        while pipeline.fill():
            # 1. Sound. A frame brings the pilot of a slot to come, beside an earlier slot's data.
            reception, carried, slot = pipeline.receive()
            if slot is not None:
                # 2. Predict the links for the moment that the data will cross them.
                layout, start_samples = self._predict(slot, reception, pipeline)
                # 3. Decide on the powers and η.
                spans = self._decide(slot)
                # 4. Transmit.
                next_slot = pipeline.number_to_sound(slot)
                pipeline.add(self._transmit(slot, layout, start_samples, spans, next_slot))
            # 5. Recover the earlier slots, while this one is in the air.
            if carried is not None:
                self._look_back(carried)
            # 6. Score: that is the caller's.
            yield from map(self._conclude, self._supervisor.settled())
        self._supervisor.finish()
        yield from map(self._conclude, self._supervisor.settled())

    def _layout(self, symbols: int) -> Layout:
        spans = sum(self._spans.values())
        return self.transceiver.waveform.layout(spans, symbols, own_pilot=self._plan.tracked)

    def _predict(self, slot: Slot, sounded: Reception, pipeline: Pipeline) -> tuple[Layout, int]:
        layout = self._layout(slot.batch.values.shape[1] // 2)
        start_samples = pipeline.next_start(layout)
        middles = start_samples + np.array([span.middle_samples for span in layout.data])
        slot.forecast = self._tracker.state(middles, slot.number)
        slot.sounding_trip = None if self._tracker.predicting else sounded.trip
        return layout, start_samples

    def _decide(self, slot: Slot) -> np.ndarray:
        """Returns which data span each device uses for each policy, [J, K]."""
        # The policies take turns to go first, since the forecast ages along the burst.
        names, links = list(self.policies), slot.forecast
        names = names[(first := slot.number % len(names)) :] + names[:first]
        lengths = np.array([self._spans[name] for name in names])
        spans = (lengths.cumsum() - lengths)[:, None] + np.arange(self._plan.devices) % lengths[
            :, None
        ]
        gains = by_policy(links.gains, spans) * self.transceiver.roster.active[:, None]
        error_vars = by_policy(links.error_var, spans)
        if slot.batch.senders is not None:
            gains = gains * slot.batch.senders[:, None]
        slot.decisions = {
            name: self._fit_converters(
                slot, self.policies[name].decide_in(slot.number, gain, links.noise_var, error_var)
            )
            for name, gain, error_var in zip(names, gains, error_vars, strict=True)
        }
        for name, meter in self.meters.items():
            slot.decisions[name] = meter.afford(slot.decisions[name], slot.batch)
        return spans

    def _fit_converters(self, slot: Slot, decision: Decision) -> Decision:
        """Shrinking all powers and η together costs noise, where a clip would bend the sum."""
        if not self._plan.converters:
            return decision
        peak_power = self.transceiver.waveform.peak_power(slot.batch.values, decision.power)
        if (excess := float(np.max(peak_power / self.transceiver.levels.top_power))) <= 1:
            return decision
        slot.backed_off = True
        return Decision(decision.power / excess, decision.eta / excess)

    def _transmit(
        self, slot: Slot, layout: Layout, start_samples: int, spans: np.ndarray, next_slot: int
    ) -> Sent:
        links, powers = slot.forecast, np.array([each.power for each in slot.decisions.values()])
        gains = by_policy(
            as_met(links, links.offsets, start_samples + layout.burst_at_samples), spans
        )
        weights = precompensate(powers, gains if self._plan.sync.phase else np.ones(1, complex))
        slot.state, slots = State.SENT, (slot.number, next_slot)
        return self.transceiver.send(
            layout, start_samples, slots, links.offsets, spans, weights, slot.batch.values
        )

    def _look_back(self, slot: Slot) -> None:
        """What the pilots on both sides of the data say of the links that it met."""
        frame = slot.reception.frame
        into = [span.start_samples + MOMENTS * span.samples for span in frame.layout.data]
        moments = frame.start_samples + np.concatenate(into)
        if self._plan.tracked and self._tracker.can_predict(slot.number):
            slot.found = self._tracker.state(moments, slot.number)
        else:
            slot.found = slot.forecast.repeated(MOMENTS.size)
        missed_samples = np.abs(slot.found.offsets.delay_samples - frame.offsets.delay_samples)
        slot.mistimed = missed_samples > frame.waveform.timing_tolerance_samples

    def _conclude(self, slot: Slot) -> Slot:
        slot.results = recover(slot, self.policies, self._plan.combines)
        for name, policy in self.policies.items():
            policy.learn(
                np.abs(slot.forecast_gains(name)), slot.forecast.noise_var, slot.power_used(name)
            )
        if slot.backed_off:
            self._warn(
                "Some values were too large for the DAC, so their slots were sent at less "
                "power: not clipped, but noisier"
            )
        for device in slot.clipping_devices():
            self._warn(f"device {device + 1} met max_amplitude, and some samples were clipped")
        return slot
