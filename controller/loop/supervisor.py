"""Keeps the rig in step during a run, and holds each slot back until it is known good or lost.

A slot is judged by the radios' reports, by pilots and by where nothing was sent: never by the
size of its error. So a deep fade is scored in full.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.errors import NodeError

from ..settings.nodes import node_name
from .levels import CLIPPING_PEAK
from .search import Findings, search
from .slots import Slot, State
from .transceiver import Reception, Transceiver

INTERFERENCE = "interference"
# A pilot forecast this strong, and this surely, cannot have sunk into the noise.
_STRONG_SNR, _SURE_WITHIN = 100.0, 0.02
# A device unheard for this many frames is searched for. The wait doubles while it stays faint.
_PATIENCE_FRAMES, _MOST_PATIENCE_FRAMES = 3, 24
# An interferer soon leaves. A device that slipped onto the others' pilots stays.
_DISTURBED_FRAME = 0.2
_SILENT_SEARCHES, _SEARCHES = 3, 12
# A steady link that stays silent for this long has lost its antenna, and is in no fade.
_LONGEST_FADE_S, _LONGEST_FADE_SLOTS = 5.0, 1000
_RETRY_SLOTS = 50
_MAX_UNREPORTED_SLOTS = 200


class Supervisor:
    """While it is not `in_step`, the loop sends nothing new, and then calls `restore`."""

    def __init__(
        self,
        transceiver: Transceiver,
        steady: BoolArray,
        watches: bool,
        warn: Callable[[str], None],
    ) -> None:
        """`steady` [K] marks links never seen to fade. Without `watches`, pilots may miss."""
        self._transceiver = transceiver
        self._plan, self._roster = transceiver.plan, transceiver.roster
        self._steady, self._watches, self._warn = steady.copy(), watches, warn
        self._held: deque[Slot] = deque()
        devices = self._plan.devices
        # A slip lasts, so a device that is heard in its place was there in every slot before.
        self._in_place_until = np.full(devices, -np.inf if watches else np.inf)
        self._unheard_frames = np.zeros(devices)
        self._patience_frames = np.full(devices, _PATIENCE_FRAMES)
        self._silent = np.zeros(devices, bool)  # steady links that a search did not find
        self._known_down = np.zeros(devices, bool)
        self._restarted: list[int] = []
        self._retry_at_slot = 0
        self.overflowed = self._clipped = False
        self._slot = 0

    @property
    def in_step(self) -> bool:
        troubled = self.overflowed or self._clipped or self._restarted or self._retry_due
        return not (troubled or self._suspects().any())

    def review(self, reception: Reception, slot: Slot | None) -> None:
        """Take in a frame, and the slot whose data it carried."""
        self.overflowed |= reception.trip.overflowed
        if slot is not None:
            slot.state, slot.present = State.HELD, reception.frame.active.copy()
            self._held.append(slot)
            self._slot = slot.number
            if self.overflowed:
                slot.causes.append("FC: overflow")
            elif reception.data_disturbed:
                slot.causes.append(INTERFERENCE)
            if self._plan.converters and reception.peak > CLIPPING_PEAK and not reception.disturbed:
                self._warn(
                    "FC clipped in some slots, which are scored as they are. Its gain was cut"
                )
                self._clipped = True
        if self._watches and not self.overflowed and not reception.trip.faults():
            self._watch_pilots(reception, slot)
        self._watch_nodes()

    def restore(self) -> None:
        """Bring the rig back into step. Nothing may be in flight."""
        transceiver, suspects = self._transceiver, self._suspects()
        if self._clipped and transceiver.levels.ease_receiver():
            transceiver.tracker.forget_phases()
        if self.overflowed:
            # The sample grid, or on a HackRF the count itself, may have moved under all devices.
            self._look_for(self._roster.active, "FC: overflow")
            transceiver.tracker.forget_shapes()
        elif suspects.any():
            self._look_for(suspects)
        self.overflowed = self._clipped = False
        self._take_back()

    def finish(self) -> None:
        """No slot follows, so those that are held can wait for no later pilot."""
        self.restore()
        exchange, pause_samples = self._transceiver.exchange, round(self._plan.rate_hz / 2)
        for slot in self._held:
            exchange.await_reports(slot.reception.trip)
        not_before_samples = 0
        while (doubtful := self._doubtful()).any():
            faults = self._look_for(doubtful, not_before_samples=not_before_samples)
            not_before_samples = exchange.clock.now_samples() + pause_samples
            for device in _listed(self._doubtful()) if faults else ():
                self._lose_unconfirmed(device, faults[0])

    def settled(self) -> Iterator[Slot]:
        """The slots whose fate is known, in order."""
        while self._held:
            slot, frame = self._held[0], self._held[0].reception.frame
            trips = [trip for trip in (slot.sounding_trip, slot.reception.trip) if trip is not None]
            if len(self._held) > _MAX_UNREPORTED_SLOTS:
                self._transceiver.exchange.await_reports(slot.reception.trip)
            if not all(trip.reported for trip in trips):
                return
            if faults := [fault for trip in trips for fault in trip.faults()]:
                # A reported fault explains whatever else it did to the frame.
                slot.causes = list(dict.fromkeys(faults))
                if slot.reception.trip.faults():
                    self._transceiver.tracker.retract(frame.start_samples, frame.end_samples)
            elif self._unconfirmed(slot).any():
                return
            whole = State.GOOD if slot.present.all() else State.PARTIAL
            slot.state = State.LOST if slot.causes else whole
            yield self._held.popleft()

    @property
    def _retry_due(self) -> bool:
        return 0 < self._retry_at_slot <= self._slot

    def _suspects(self) -> BoolArray:
        return self._unheard_frames >= self._patience_frames

    def _unconfirmed(self, slot: Slot) -> BoolArray:
        return slot.present & (self._in_place_until < slot.data_end_samples)

    def _doubtful(self) -> BoolArray:
        return np.any(
            [np.zeros(self._plan.devices, bool), *map(self._unconfirmed, self._held)], axis=0
        )

    def _watch_pilots(self, reception: Reception, slot: Slot | None) -> None:
        for pilot, heard in zip((reception.own, reception.following), reception.heard, strict=True):
            if pilot is not None:
                self._confirm(heard, pilot.time_samples)
                self._patience_frames[heard & (pilot.snr > _STRONG_SNR)] = _PATIENCE_FRAMES
        unheard = reception.frame.active & ~np.any(reception.heard, axis=0)
        self._unheard_frames += unheard * (_DISTURBED_FRAME if reception.disturbed else 1)
        if slot is not None and reception.own is not None:
            power = np.mean(np.abs(slot.forecast.gains[0]) ** 2, axis=1)
            strong = power * reception.own.gain.shape[1] > _STRONG_SNR * reception.own.error_var
            vanished = unheard & strong & (slot.forecast.error_var[0] < _SURE_WITHIN * power)
            self._unheard_frames[vanished & ~self._silent] = np.inf

    def _confirm(self, devices: BoolArray, time_samples: float) -> None:
        np.maximum(self._in_place_until, time_samples, out=self._in_place_until, where=devices)
        self._unheard_frames[devices] = 0
        for device in _listed(devices & self._silent):
            self._silent[device] = self._steady[device] = False
            self._warn_of_fade(device)

    def _find(self, devices: Sequence[int], not_before_samples: int = 0) -> Findings:
        """Its faults are those of the last search, if too few searches were free of any."""
        total, silences, slot = Findings([], {}, 0.0, []), 0, self._slot + 1
        for attempt in range(_SEARCHES):
            if (
                not (missing := [d for d in devices if d not in total.found])
                or silences == _SILENT_SEARCHES
            ):
                return total
            # Under block fading, each spare slot is another chance to be heard.
            last = search(
                self._transceiver, missing, None if attempt else slot, None, not_before_samples
            )
            total.found.extend(last.found)
            total.slips.update(last.slips)
            silences += not last.faults
            devices = [device for device in devices if not self._roster.down[device]]
        return total._replace(faults=last.faults)

    def _look_for(
        self, devices: BoolArray, cause: str | None = None, not_before_samples: int = 0
    ) -> list[str]:
        """Search, and settle the slots that waited on these. Returns what spoilt the search."""
        listed = _listed(devices & self._roster.active)
        findings = self._find(listed, not_before_samples)
        self._watch_nodes()
        now_samples = self._transceiver.exchange.clock.now_samples()
        for device in listed:
            if device in findings.slips:
                slip = f"{node_name(device)}: slip of {findings.slips[device]:.0f} samples"
                self._lose_unconfirmed(device, cause or slip)
            if device in findings.found:
                self._confirm(np.arange(devices.size) == device, now_samples)
            elif findings.faults:
                self._warn(f"a search was spoilt, as on a busy host: {'; '.join(findings.faults)}")
            elif not self._roster.down[device]:
                self._judge_silence(device, now_samples)
        self._unheard_frames[devices] = 0
        doubled = np.minimum(2 * self._patience_frames, _MOST_PATIENCE_FRAMES)
        self._patience_frames[devices] = doubled[devices]
        return findings.faults

    def _judge_silence(self, device: int, now_samples: int) -> None:
        if not self._steady[device]:
            self._in_place_until[device] = max(self._in_place_until[device], now_samples)
            self._warn_of_fade(device)
            return
        self._silent[device] = True
        waiting = [slot for slot in self._held if self._unconfirmed(slot)[device]]
        silent_s = (
            (now_samples - waiting[0].data_end_samples) / self._plan.rate_hz if waiting else 0
        )
        if silent_s < _LONGEST_FADE_S and len(waiting) < _LONGEST_FADE_SLOTS:
            return
        if not self._plan.survives_device_loss:
            raise NodeError(
                f"{node_name(device)} can no longer be heard; check its antenna or cable"
            )
        self._warn(f"{node_name(device)} can no longer be heard; the run goes on without it")
        self._leave_out(device)
        self._retry_at_slot = self._slot + _RETRY_SLOTS
        for slot in waiting:
            if slot.reception.heard[0][device]:
                slot.causes.append(f"{node_name(device)}: pilot vanished")
            slot.present[device] = False

    def _lose_unconfirmed(self, device: int, cause: str) -> None:
        for slot in self._held:
            if self._unconfirmed(slot)[device]:
                # A device out of its place looks like an interferer.
                others = [each for each in slot.causes if each not in (INTERFERENCE, cause)]
                slot.causes = [*others, cause]
        self._in_place_until[device] = max(
            [self._in_place_until[device], *(slot.data_end_samples for slot in self._held)]
        )

    def _leave_out(self, device: int) -> None:
        self._roster.leave_out(device)
        self._unheard_frames[device], self._silent[device] = 0, False
        if not self._roster.active.any():
            raise NodeError("no device is left")

    def _watch_nodes(self) -> None:
        """Note who is down, and restart them."""
        down = self._roster.down
        for device in _listed(down):
            self._lose_unconfirmed(device, f"{node_name(device)}: went down")
            if not self._known_down[device]:
                cause = self._roster.cause_of_fall(device)
                self._warn(f"{node_name(device)} {cause}; the run goes on without it")
                self._leave_out(device)
        if down.any():
            self._restarted += self._roster.restart_fallen()
        self._known_down = down

    def _take_back(self) -> None:
        returning, self._restarted = self._restarted, []
        if returning:
            self._roster.set_clocks(returning)
            if self._plan.converters:
                self._transceiver.levels.back_off(self._transceiver.levels.backoff_db)
        elif self._retry_due:
            returning = _listed(~self._roster.active & ~self._roster.down)
        else:
            return
        found = self._find(returning).found if self._plan.tracked else returning
        for device in found:
            self._roster.take_back(device)
            self._transceiver.tracker.forget_phases()
            self._warn(f"{node_name(device)} rejoined at slot {self._slot + 1}")
        unheard = (~self._roster.active & ~self._roster.down).any()
        self._retry_at_slot = self._slot + _RETRY_SLOTS if unheard else 0

    def _warn_of_fade(self, device: int) -> None:
        self._warn(f"{node_name(device)} was too faint to be heard in some slots, which are scored")


def _listed(devices: BoolArray) -> list[int]:
    return np.flatnonzero(devices).tolist()
