"""The slot loop."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.estimation import ChannelEstimate, ChannelEstimator
from aircomp_sdr.policies import Decision, Policy

from ..network.rig import Rig
from . import bring_up
from .exchange import Exchange
from .levels import CREST, Levels
from .slots import Block, SlotRecord
from .supervisor import Supervisor
from .transceiver import Frame, Reception, Transceiver

_CSI_WARMUP_SOUNDINGS = 200
# A lone large symbol peaks a little above its own magnitude once it is shaped.
_PULSE_OVERSHOOT = 1.2


class SlotLoop:
    def __init__(
        self,
        rig: Rig,
        policies: dict[str, Policy],
        second_moments: FloatArray,
        warn: Callable[[str], None],
    ) -> None:
        """Brings the rig into step. `second_moments` [K, K] says how loud the sum can get."""
        self.experiment = experiment = rig.experiment
        self.policies = policies
        self.snr_missing_db = 0.0
        self._warn = warn
        self.transceiver = Transceiver(Exchange(rig))
        self.levels = None if experiment.ideal else Levels(self.transceiver, self._top_power())
        self._estimator = ChannelEstimator(experiment.devices)
        self._supervisor = Supervisor(self.transceiver, self.levels, warn)
        self._bring_up(second_moments)
        if experiment.settings.on_device_loss == "continue":
            rig.tolerate_device_loss()

    def run(self, blocks: Iterable[Block]) -> Iterator[SlotRecord]:
        """Send the blocks, and yield each slot once it is known to be good or lost."""
        upcoming = iter(blocks)
        block, sounded = self._fetch(upcoming), None
        while block is not None:
            # 1. Sound. As a rule the last frame has carried this slot's pilot.
            sounded = sounded or self._supervisor.sound(block.slot)
            # 2. Estimate.
            estimate = self._estimate(sounded)
            # 3. Decide.
            decisions, backed_off = self._fit_converters(self._decide(estimate, block.slot), block)
            # 4. Transmit.
            frame = self._transmit(block, estimate, decisions)
            # 6. Score the slots before, while this one is in the air.
            yield from self._learn_from(self._supervisor.settled())
            following = self._fetch(upcoming)
            # 5. Recover: the record's `means` are y/(K√η).
            reception = self.transceiver.receive(frame)
            record = SlotRecord(
                block,
                estimate,
                decisions,
                sounded.frame.trip,
                reception,
                backed_off,
                unconfirmed=frame.active & self._supervisor.watches_pilots,
            )
            block, sounded = following, self._supervisor.review(record)
        yield from self._learn_from(self._supervisor.settled(finish=True))

    def _fetch(self, blocks: Iterator[Block]) -> Block | None:
        block = next(blocks, None)
        if block is not None and self.levels is not None:
            _ = block.peaks  # worked out now, off the path from pilots to commands
        return block

    def _estimate(self, sounded: Reception) -> ChannelEstimate:
        return self._estimator.estimate(sounded.opening, self.transceiver.noise.noise_var)

    def _decide(self, estimate: ChannelEstimate, slot: int) -> dict[str, Decision]:
        # The policies take turns to go first, since the estimate ages along the burst.
        names = list(self.policies)
        first = slot % len(names)
        gain = np.abs(estimate.gain)
        return {
            name: self.policies[name].decide(gain, estimate.noise_var, estimate.error_var)
            for name in names[first:] + names[:first]
        }

    def _fit_converters(
        self, decisions: dict[str, Decision], block: Block
    ) -> tuple[dict[str, Decision], bool]:
        """Shrinking all powers and η together costs noise, where a clip would bend the sum."""
        if self.levels is None:
            return decisions, False
        load = (_PULSE_OVERSHOOT * block.peaks / CREST) ** 2 / self.levels.top_power
        excess = {name: max(float(np.max(d.power * load)), 1.0) for name, d in decisions.items()}
        fitted = {n: Decision(d.power / excess[n], d.eta / excess[n]) for n, d in decisions.items()}
        return fitted, max(excess.values()) > 1

    def _transmit(
        self, block: Block, estimate: ChannelEstimate, decisions: dict[str, Decision]
    ) -> Frame:
        start_samples = self.transceiver.next_start()
        weights = np.sqrt([decision.power for decision in decisions.values()]).astype(complex)
        if self.experiment.settings.sync.phase:
            predicted = estimate.gain * self.transceiver.turn_until(
                estimate.sounding, start_samples
            )
            weights *= np.exp(-1j * np.angle(predicted))
        return self.transceiver.send_data(block.slot, start_samples, block.values, weights)

    def _learn_from(self, records: Iterable[SlotRecord]) -> Iterator[SlotRecord]:
        for record in records:
            gain = np.abs(record.estimate.gain)
            for name, policy in self.policies.items():
                policy.learn(gain, record.estimate.noise_var, record.power_used(name))
            if record.backed_off:
                self._warn(
                    "Some values were too large for the DAC, so their slots were sent at less "
                    "power: not clipped, but noisier"
                )
            for device in record.clipping_devices():
                self._warn(f"device {device + 1} met max_amplitude, and some samples were clipped")
            yield record

    def _top_power(self) -> FloatArray:
        budget, peak_power = self.experiment.budget, self.experiment.peak_power
        if peak_power is None or not any(
            policy.exceeds_budget_in_a_slot for policy in self.policies.values()
        ):
            return budget
        return peak_power

    def _bring_up(self, second_moments: FloatArray) -> None:
        transceiver, levels, settings = self.transceiver, self.levels, self.experiment.settings
        transceiver.exchange.clock.start()
        if levels is not None:
            levels.start()
        if self.experiment.tracked:
            bring_up.find_devices(transceiver, levels)
            if levels is not None:
                bring_up.range_receiver(transceiver, levels)
            bring_up.refine_frequencies(transceiver)
        if levels is not None and (missing_db := levels.reach_snr(second_moments)) > 0.5:
            self.snr_missing_db = missing_db
            self._warn(
                f"snr_db = {settings.snr_db:g} is {missing_db:.1f} dB out of reach within the "
                "gain limits, so the run is at the lower SNR"
            )
        transceiver.emulates_fading = settings.emulate_fading
        self._warm_up()
        if self.experiment.tracked:
            # Soundings of separate blocks say nothing of frequency, which has had time to move.
            bring_up.refine_frequencies(transceiver)
        transceiver.corrects_timing &= settings.sync.timing is not False
        transceiver.corrects_frequency &= settings.sync.frequency is not False

    def _warm_up(self) -> None:
        """Pilots alone, for the policies and the estimator that learn the channel's statistics."""
        soundings = max(policy.warmup_soundings for policy in self.policies.values())
        if self.experiment.settings.csi_error_var:
            soundings = max(soundings, _CSI_WARMUP_SOUNDINGS)
        gains = np.empty((soundings, self.experiment.devices))
        for row in gains:
            sounded = self._supervisor.sound(next(self.transceiver.spare_blocks))
            row[:] = np.abs(self._estimate(sounded).gain)
        for policy in self.policies.values():
            if policy.warmup_soundings:
                policy.prime(gains[-policy.warmup_soundings :], self.transceiver.noise.noise_var)
