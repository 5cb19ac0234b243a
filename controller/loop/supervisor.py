"""Keeps the rig in step during a run, and holds each pass back until it is known good or lost.

A pass is judged by the radios' reports, by pilots and by where nothing was sent: never by the
size of its error. So a deep fade is scored in full.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.sounding import HEARD_SNR
from aircomp_sdr.tracking.tracker import LinkTracker

from ..settings.nodes import FC, node_name
from ..settings.plan import Plan
from .exchange import Exchange
from .faults import INTERFERENCE, OVERFLOW, SLIP, VANISHED, WENT_DOWN, Fault, describe
from .levels import Levels
from .reception import Reception
from .roster import Roster
from .search import Finder, Findings
from .slots import Pass

# A pilot forecast this strong, and this surely, cannot have sunk into the noise.
_STRONG_SNR, _SURE_WITHIN = 100.0, 0.02
# The others' pilots leak far less than this share of its power into a silent device's.
_SEEN_SHARE = 0.1
# A device unheard for this many frames is searched for. The wait doubles while it stays faint.
_PATIENCE_FRAMES, _MOST_PATIENCE_FRAMES = 3, 24
# An interferer soon leaves. A device that slipped onto the others' pilots stays.
_DISTURBED_FRAME = 0.2
# A steady link that stays silent for this long has lost its antenna, and is in no fade. Where
# slots are slow, the searches alone take that time, so some slots must have passed too.
_LONGEST_FADE_S, _FADE_SLOTS = 5.0, range(32, 1000)
_RETRY_SLOTS = 50  # between searches for a device that is left out
# With more passes held, the loop waits for a radio's report, so that memory stays bounded.
_MOST_UNREPORTED = 200


@dataclass
class Supervisor:
    """While it is not `in_step`, the loop sends nothing new, and then calls `restore`."""

    _plan: Plan
    _exchange: Exchange
    _finder: Finder
    _tracker: LinkTracker
    _levels: Levels
    _roster: Roster
    _steady: BoolArray  # the links that were never seen to fade
    _warn: Callable[[str], None]

    def __post_init__(self) -> None:
        self._held: deque[Pass] = deque()
        self._unheard_frames = np.zeros(self._plan.devices)
        self._patience_frames = np.full(self._plan.devices, _PATIENCE_FRAMES)
        self._silent = np.zeros(self._plan.devices, bool)  # steady links that a search missed
        self._clipped = False
        self._slot = self._retry_at_slot = 0

    @property
    def in_step(self) -> bool:
        troubled = self._exchange.gap or self._clipped or self._roster.restarted or self._retry_due
        return not (troubled or (self._unheard_frames >= self._patience_frames).any())

    def review(self, reception: Reception, carried: Pass | None) -> None:
        """Take in a frame, and the pass that it carried."""
        if carried is not None:
            self._hold(carried)
        if self._plan.watches_pilots and not self._exchange.gap and not reception.trip.faults():
            self._watch_pilots(reception, carried)
        self.watch_nodes()

    def settled(self) -> Iterator[Pass]:
        """The passes whose fate is known, in order."""
        while self._held:
            held = self._held[0]
            if len(self._held) > _MOST_UNREPORTED:
                self._exchange.await_reports(held.trips[0])
            if not all(trip.reported for trip in held.trips):
                return
            if reported := [fault for trip in held.trips for fault in trip.faults()]:
                # A reported fault explains whatever else it did to the frame.
                held.faults = list(dict.fromkeys(reported))
            elif held.unconfirmed.any():
                return
            yield self._held.popleft()

    def restore(self) -> None:
        """Bring the rig back into step. Nothing may be in flight."""
        if self._clipped:
            self._levels.ease_receiver()
        self._clipped = False
        if findings := self._finder.recover():
            self._take_findings(findings, Fault(OVERFLOW, FC))
        elif suspects := _listed(self._unheard_frames >= self._patience_frames):
            self._take_findings(self._finder.find(suspects))
        self._take_back()

    def settle_without_pilots(self) -> None:
        """Nothing is left to send, so the passes that are held can wait for no later pilot."""
        self.restore()
        for held in self._held:
            for trip in held.trips:
                self._exchange.await_reports(trip)
        self.watch_nodes()
        not_before_samples = 0
        while doubtful := _listed(np.any([held.unconfirmed for held in self._held], axis=0)):
            findings = self._finder.find(doubtful, not_before_samples)
            self._take_findings(findings, at_the_end=True)
            not_before_samples = self._exchange.now_samples() + round(self._plan.rate_hz / 2)
            for device in doubtful if findings.faults else ():
                self._lose_unconfirmed(device, findings.faults[0])

    @property
    def _retry_due(self) -> bool:
        return 0 < self._retry_at_slot <= self._slot

    def _hold(self, held: Pass) -> None:
        reception, active = held.reception, held.frame.active
        held.present, held.unconfirmed = active.copy(), active & self._plan.watches_pilots
        self._held.append(held)
        self._slot = max(self._slot, held.frame.notice.slot or 0)
        if self._exchange.gap:
            held.faults.append(Fault(OVERFLOW, FC))
        elif reception.data_disturbed:
            held.faults.append(Fault(INTERFERENCE))
        if reception.clipped and not reception.disturbed:
            self._warn("FC clipped in some slots, which are scored as they are. Its gain was cut")
            self._clipped = True
        # Data is known to have gone out if the pilot after it came, or if its sender outlived it.
        unseen = active & ~_seen_after_data(held)
        if unseen.any():
            held.faults += [Fault(WENT_DOWN, d) for d in _listed(unseen & ~self._roster.active)]
            self._exchange.call(reception.trip, _listed(unseen & self._roster.active))

    def _watch_pilots(self, reception: Reception, carried: Pass | None) -> None:
        for pilot, heard in zip((reception.own, reception.following), reception.heard, strict=True):
            if pilot is not None:
                self._confirm(heard, pilot.time_samples)
                self._patience_frames[heard & (pilot.snr > _STRONG_SNR)] = _PATIENCE_FRAMES
        unheard = reception.frame.active & ~np.any(reception.heard, axis=0)
        self._unheard_frames += unheard * (_DISTURBED_FRAME if reception.disturbed else 1)
        if carried is not None and reception.own is not None and unheard.any():
            power = np.mean(np.abs(carried.forecast.gains[0]) ** 2, axis=1)
            strong = power * reception.own.gain.shape[1] > _STRONG_SNR * reception.own.error_var
            vanished = unheard & strong & (carried.forecast.error_var[0] < _SURE_WITHIN * power)
            self._unheard_frames[vanished & ~self._silent] = np.inf

    def _confirm(self, devices: BoolArray, time_samples: float) -> None:
        """A slip lasts, so a device that is heard in its place was there in every pass before."""
        for held in self._held:
            if held.data_end_samples <= time_samples:
                held.unconfirmed &= ~devices
        self._unheard_frames[devices] = 0
        for device in _listed(devices & self._silent):
            self._silent[device] = self._steady[device] = False
            self._warn_of_fade(device)

    def _take_findings(
        self, findings: Findings, cause: Fault | None = None, at_the_end: bool = False
    ) -> None:
        """Settle the passes that waited on a search. A slip may have its `cause` elsewhere."""
        self.watch_nodes()
        for device in findings.sought:
            if device in findings.slips:
                self._lose_unconfirmed(device, cause or Fault(SLIP, device, findings.slips[device]))
            if device in findings.found:
                self._confirm(np.arange(self._plan.devices) == device, np.inf)
            elif findings.faults:
                self._warn(f"a search was spoilt, as on a busy host: {describe(findings.faults)}")
            elif self._roster.active[device]:
                self._judge_silence(device, at_the_end)
            self._unheard_frames[device] = 0
            doubled = 2 * self._patience_frames[device]
            self._patience_frames[device] = min(doubled, _MOST_PATIENCE_FRAMES)

    def _judge_silence(self, device: int, at_the_end: bool) -> None:
        waiting = [held for held in self._held if held.unconfirmed[device]]
        if not self._steady[device]:
            self._confirm(np.arange(self._plan.devices) == device, np.inf)
            self._warn_of_fade(device)
            return
        self._silent[device] = True
        if not waiting:
            return
        silent_s = (self._exchange.now_samples() - waiting[0].data_end_samples) / self._plan.rate_hz
        too_long = silent_s >= _LONGEST_FADE_S and (at_the_end or len(waiting) in _FADE_SLOTS)
        if not too_long and len(waiting) < _FADE_SLOTS.stop:
            return
        gone = f"{node_name(device)} can no longer be heard"
        if not self._plan.survives_device_loss:
            raise NodeError(f"{gone}; check its antenna or cable")
        self._warn(f"{gone}; the run goes on without it")
        self._roster.leave_out(device)
        self._silent[device], self._retry_at_slot = False, self._slot + _RETRY_SLOTS
        for held in waiting:
            if held.reception.heard[0][device]:
                held.faults.append(Fault(VANISHED, device))
            held.present[device] = held.unconfirmed[device] = False

    def _lose_unconfirmed(self, device: int, cause: Fault) -> None:
        for held in self._held:
            if held.unconfirmed[device]:
                # A device out of its place looks like an interferer.
                others = [f for f in held.faults if f != cause and f.kind != INTERFERENCE]
                held.faults, held.unconfirmed[device] = [*others, cause], False

    def watch_nodes(self) -> None:
        for device, cause in self._roster.newly_fallen().items():
            self._warn(f"{node_name(device)} {cause}; the run goes on without it")
        for device in _listed(self._roster.left_out):
            self._unheard_frames[device], self._silent[device] = 0, False
            self._lose_unconfirmed(device, Fault(WENT_DOWN, device))

    def _take_back(self) -> None:
        roster = self._roster
        if roster.restarted:
            roster.set_restarted_clocks()
            self._levels.back_off(self._levels.backoff_db)
        elif not self._retry_due:
            return
        returning = _listed(roster.left_out & ~roster.down)
        for device in self._finder.find(returning).found if self._plan.tracked else returning:
            roster.left_out[device] = False
            self._tracker.gain_changed()
            self._warn(f"{node_name(device)} rejoined at slot {self._slot + 1}")
        unheard = (roster.left_out & ~roster.down).any()
        self._retry_at_slot = self._slot + _RETRY_SLOTS if unheard else 0

    def _warn_of_fade(self, device: int) -> None:
        self._warn(f"{node_name(device)} was too faint to be heard in some slots, which are scored")


def _seen_after_data(held: Pass) -> BoolArray:
    if (pilot := held.reception.following) is None:
        return np.zeros(held.present.size, bool)
    power, forecast = (np.abs(each[:, 0]) ** 2 for each in (pilot.gain, held.forecast.gains[0]))
    return (pilot.snr > HEARD_SNR) & (power > _SEEN_SHARE * forecast)


def _listed(devices: BoolArray) -> list[int]:
    return np.flatnonzero(devices).tolist()
