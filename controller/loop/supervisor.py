"""Keeps the rig in step during a run, and holds each slot back until it is known good or lost.

A slot is judged by the radios' reports and by pilots, never by the size of its error.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from aircomp_sdr.arrays import BoolArray
from aircomp_sdr.errors import NodeError

from ..settings.nodes import node_name
from .levels import CLIPPING_PEAK, Levels
from .search import SLIP_SAMPLES, search
from .slots import SlotRecord
from .transceiver import Reception, Transceiver

# A pilot this strong cannot sink into the noise within its own fading block.
_STRONG_SNR = 100.0
# A device unheard for this long is searched for. The wait doubles while it stays faint.
_PATIENCE_SLOTS = 3
_MOST_PATIENCE_SLOTS = 24
_SEARCH_ATTEMPTS = 3
_RETRY_SLOTS = 50
_MAX_UNREPORTED_SLOTS = 32


class Supervisor:
    def __init__(
        self, transceiver: Transceiver, levels: Levels | None, warn: Callable[[str], None]
    ) -> None:
        self._transceiver = transceiver
        self._rig = transceiver.exchange.rig
        self._levels = levels
        self._warn = warn
        self._pending: deque[SlotRecord] = deque()
        devices = transceiver.experiment.devices
        self._unheard_slots = np.zeros(devices, int)
        self._patience_slots = np.full(devices, _PATIENCE_SLOTS)
        self._was_strong = np.zeros(devices, bool)
        self._known_down: set[int] = set()
        self._slot = 0

    @property
    def watches_pilots(self) -> bool:
        """With a correction switched off, pilots miss their place on purpose."""
        return self._transceiver.corrects_timing and self._transceiver.corrects_frequency

    def sound(self, block: int) -> Reception:
        """A sounding with no fault in it."""
        for _ in range(_SEARCH_ATTEMPTS):
            reception = self._transceiver.sound(block)
            if not reception.frame.trip.overflowed:
                return reception
            self._refind(_listed(self._transceiver.active), block, blame=False)
        raise NodeError("FC overflows again and again; lower rate_hz, or give it a faster host")

    def review(self, record: SlotRecord) -> Reception | None:
        """Take in a slot. Returns its reception if the next slot may rest on its opening pilot."""
        self._pending.append(record)
        self._slot = record.block.slot
        usable = not record.trip.faults()
        if record.trip.overflowed:
            # The sample grid, or on a HackRF the count itself, may have moved under all devices.
            self._refind(_listed(record.active), self._slot + 1, blame=False)
        elif usable and record.reception.closing is not None:
            usable = self._track(record)
        if self._levels is not None and record.reception.peak > CLIPPING_PEAK:
            self._warn("FC clipped in some slots, which are scored as they are. Its gain was cut")
            usable &= not self._levels.ease_receiver()
        return None if self._muster() or not usable else record.reception

    def settled(self, finish: bool = False) -> Iterator[SlotRecord]:
        """The slots whose fate is known, in order; with `finish`, all of them."""
        if finish and self._pending:
            doubtful = np.any([record.unconfirmed for record in self._pending], axis=0)
            self._refind(_listed(doubtful & self._transceiver.active), self._slot)
        while self._pending:
            record = self._pending[0]
            trips = record.sounding_trip, record.trip
            if finish or len(self._pending) > _MAX_UNREPORTED_SLOTS:
                self._transceiver.exchange.await_reports(record.trip)
            if not all(trip.reported for trip in trips):
                return
            faults = [fault for trip in trips for fault in trip.faults()]
            if not faults and not record.causes and record.unconfirmed.any():
                gone = _listed(record.unconfirmed & ~self._transceiver.active)
                if not gone:
                    return
                faults = [f"{node_name(device)}: went down" for device in gone]
            # A pilot that a reported fault wiped out needs no second explanation.
            record.causes = list(dict.fromkeys(faults)) or record.causes
            yield self._pending.popleft()

    def _track(self, record: SlotRecord) -> bool:
        transceiver, reception = self._transceiver, record.reception
        assert reception.closing is not None
        opening = record.estimate.sounding
        closed = transceiver.delays.update(reception.closing)
        transceiver.frequencies.update(opening, reception.closing, closed)
        heard = closed | transceiver.delays.update(reception.opening)
        if not self.watches_pilots:
            return True
        strong = opening.snr > _STRONG_SNR
        self._was_strong |= strong
        self._patience_slots[strong] = _PATIENCE_SLOTS
        # A slip lasts, so a device heard in place now was in place in every slot before.
        self._confirm(heard | ~record.active)
        vanished = strong & ~closed & record.active
        for device in _listed(vanished):
            record.causes.append(f"{node_name(device)}: pilot vanished")
        suspects = _listed(vanished | (self._unheard_slots >= self._patience_slots))
        self._refind(suspects, self._slot + 1, vanished=vanished)
        return not suspects

    def _confirm(self, devices: BoolArray) -> None:
        self._unheard_slots = np.where(devices, 0, self._unheard_slots + 1)
        for record in self._pending:
            record.unconfirmed &= ~devices

    def _find(self, devices: Sequence[int], block: int) -> dict[int, float]:
        moved: dict[int, float] = {}
        for _ in range(_SEARCH_ATTEMPTS):
            if missing := [device for device in devices if device not in moved]:
                moved |= search(self._transceiver, missing, block).moved_samples
                block = next(self._transceiver.spare_blocks)
        return moved

    def _refind(
        self,
        devices: Sequence[int],
        block: int,
        blame: bool = True,
        vanished: BoolArray | None = None,
    ) -> None:
        """Search for devices, and settle the slots that waited on them."""
        moved = self._find(devices, block)
        for device in devices:
            name, cause = node_name(device), None
            if device not in moved:
                cause = self._judge_unheard(device, vanished is not None and vanished[device])
            elif abs(moved[device]) > SLIP_SAMPLES:
                cause = f"{name}: slip of {moved[device]:.0f} samples" if blame else "FC: overflow"
            self._patience_slots[device] = min(
                2 * self._patience_slots[device], _MOST_PATIENCE_SLOTS
            )
            self._unheard_slots[device] = 0
            for record in self._pending:
                if cause and record.unconfirmed[device]:
                    others = [c for c in record.causes if not c.startswith(f"{name}:")]
                    record.causes = list(dict.fromkeys([*others, cause]))
                record.unconfirmed[device] = False

    def _judge_unheard(self, device: int, vanished: bool) -> str | None:
        """A search found nothing. Returns why its slots are lost, or None if that is a fade."""
        link, fading = self._rig.links[device], self._transceiver.experiment.fading.varies
        if link.down is not None:
            return f"{link.name}: went down"
        # Emulated fading spares the preamble.
        may_fade = fading and not self._transceiver.emulates_fading
        if not vanished and (may_fade or not self._was_strong[device]):
            self._warn(f"{link.name} was too faint to be heard in some slots, which are scored")
            return None
        if not link.dispensable:
            raise NodeError(f"{link.name} can no longer be heard; check its antenna or cable")
        self._warn(f"{link.name} can no longer be heard; the run goes on without it")
        self._transceiver.active[device] = False
        return f"{link.name}: pilot vanished"

    def _muster(self) -> bool:
        """Note who is down, and take back who has returned. True if the devices changed."""
        transceiver, links = self._transceiver, self._rig.links
        down = {device for device, link in enumerate(links) if link.down is not None}
        if not down and transceiver.active.all():
            return False
        newly_down, self._known_down = down - self._known_down, down
        for device in sorted(newly_down):
            transceiver.active[device] = False
            self._warn(f"{links[device].name} {links[device].down}; the run goes on without it")
        if not transceiver.active.any():
            raise NodeError("no device is left")
        returned = self._rig.revive()
        if returned:
            self._known_down -= set(returned)
            transceiver.exchange.clock.join([links[device] for device in returned])
            if self._levels is not None:
                self._levels.apply_backoff()
        elif self._slot % _RETRY_SLOTS == 0:
            returned = [d for d in _listed(~transceiver.active) if d not in down]
        if transceiver.experiment.tracked:
            returned = list(self._find(returned, self._slot + 1))
        for device in returned:
            transceiver.active[device] = True
            self._warn(f"{links[device].name} rejoined at slot {self._slot + 1}")
        return bool(newly_down or returned)


def _listed(devices: BoolArray) -> list[int]:
    return np.flatnonzero(devices).tolist()
