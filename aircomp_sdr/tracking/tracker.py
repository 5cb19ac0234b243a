"""The one place where pilots become knowledge of the links."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray
from ..modem.acquisition import Detection
from ..modem.sounding import Sounding
from ..modem.waveform import Waveform
from .clocks import DelayTracker, FrequencyTracker
from .echoes import EchoBasis
from .holder import Holder
from .link_state import LinkState, Offsets
from .noise import NoiseMonitor
from .predictor import Predictor

_SOUNDINGS_KEPT = 1024  # far more than can be in flight
# How many of a slot's baselines a frequency looks back: a free oscillator's soon moves on.
_HOLD_MEMORY, _FREE_MEMORY, _SHARED_MEMORY = 10.0, 4.0, 100.0
_PILOTS_TO_PREDICT = 8
_LEAST_CHANGE = 2e-4  # of a link's power: less is no fading, however clean the pilots
_VANISHED = 0.02  # of a link's power
_SLIP_SAMPLES = 1.0
_HELD_DELAY_SLACK_SAMPLES = 4.0


class BlockFadingTest:
    """Finds out whether the channel changes with the slot, as the paper's does, and not with time.

    Then two pilots of one slot are alike though a lead apart, and those of one frame are not.
    """

    _MEMORY_FRAMES = 32

    def __init__(self) -> None:
        self._within_slot = self._within_frame = 0.0
        self._frames = 0

    @property
    def found(self) -> bool:
        return self._within_frame > 3 * self._within_slot + _LEAST_CHANGE

    def take(self, within_slot: float, within_frame: float) -> None:
        """Each is the change between two pilots, over their power."""
        self._frames = min(self._frames + 1, self._MEMORY_FRAMES)
        self._within_slot += (within_slot - self._within_slot) / self._frames
        self._within_frame += (within_frame - self._within_frame) / self._frames
        if within_frame > 20 * max(within_slot, self._within_slot) + _LEAST_CHANGE:
            self._within_frame = max(within_frame, self._within_frame)


class LinkTracker:
    """Takes in pilots, and gives out link states. It is never told how the channel behaves."""

    def __init__(
        self, waveform: Waveform, rate_hz: float, free_clocks: BoolArray, predicts: bool
    ) -> None:
        """`free_clocks` [K] marks the devices that share no reference with the fusion centre."""
        self._waveform = waveform
        self._rate_hz = rate_hz
        self._free_clocks = free_clocks
        self._predicts = predicts
        memory = np.where(free_clocks, _FREE_MEMORY, _SHARED_MEMORY)
        self._frequencies = FrequencyTracker(
            memory if predicts else np.full(len(memory), _HOLD_MEMORY),
            rate_hz,
            free_clocks & predicts,
        )
        self._delays = DelayTracker(free_clocks)
        self._held_delay_samples = np.full(waveform.devices, np.nan)
        self._follows_frequency = True
        self._own: Sounding | None
        self.noise = NoiseMonitor()
        self._restart_gains()

    @property
    def fades_by_slot(self) -> bool:
        return self._block_fading.found

    @property
    def predicting(self) -> bool:
        return self._predictor.trained and not self.fades_by_slot

    def ignore_frequency(self) -> None:
        """Take every carrier for exact from now on, to show what that costs."""
        self._follows_frequency = False
        self._frequencies.cycles_per_sample[:] = 0

    def offsets(self, time_samples: float) -> Offsets:
        held = self._held_delay_samples
        delay_samples = np.where(np.isnan(held), self._delays.at(time_samples), held)
        return Offsets(delay_samples, self._frequencies.cycles_per_sample.copy())

    def can_predict(self, block: int) -> bool:
        return bool(self._predictor.pilots) if self.predicting else block in self._soundings

    def pilots_missing(self, since_samples: float) -> int:
        """How many more recent pilots a good prediction needs."""
        if not self.predicting:
            return 0
        return max(_PILOTS_TO_PREDICT - self._predictor.pilots.since(since_samples), 0)

    def state(self, times_samples: FloatArray, block: int) -> LinkState:
        """The links as `block` meets them at these times: a forecast, until its frame is in."""
        if self.predicting:
            frequencies = self._frequencies.cycles_per_sample
            gains, error_var, phase_var = self._predictor.at(times_samples, frequencies)
        else:
            own = self._own if self._own is not None and self._own.block == block else None
            gains, error_var = self._holder.at(times_samples, self._soundings[block], own)
            phase_var = np.zeros(error_var.shape)
        offsets = self.offsets(float(times_samples[0]))
        return LinkState(times_samples, gains, error_var, phase_var, offsets, self.noise.noise_var)

    def take(
        self, own: Sounding | None, following: Sounding | None, active: BoolArray
    ) -> list[BoolArray]:
        """One frame's sound pilots. Returns for each of the two who was heard in place."""
        heard = [self._take_delay(own), self._take_delay(following)]
        if own is not None and (first := self._soundings.get(own.block)) is not None:
            if following is not None and self._predicts:
                self._compare(first, own, following)
            self._holder.take_pair(first, own, active)
            self._frequencies.update(first, own, heard[0] & self._follows_frequency)
        self._own = own
        if following is not None:
            self._soundings.pop(following.block, None)
            self._soundings[following.block] = following
            if len(self._soundings) > _SOUNDINGS_KEPT:
                del self._soundings[next(iter(self._soundings))]
        pilots = [pilot for pilot in (own, following) if pilot is not None]
        if self._predicts and not self.fades_by_slot:
            self._predictor.take(pilots, active, self._frequencies.cycles_per_sample)
        else:
            self._predictor.forget()
            for pilot in pilots[-1:]:
                self._basis.take(pilot, active)
        return heard

    def take_frequency(self, first: Sounding, second: Sounding, heard: BoolArray) -> FloatArray:
        """From two pilots of one slot. Returns the phase [K] that was missed, in radians."""
        return self._frequencies.update(first, second, heard)

    def take_preamble(
        self, device: int, found: Detection, time_samples: float, delay_samples: float
    ) -> bool:
        """True if the device was out of its place. It then has a new phase too."""
        expected_samples = self._delays.at(time_samples)[device]
        slack_samples = _SLIP_SAMPLES + 3 * self._delays.spread_samples[device]
        slipped = bool(abs(delay_samples - expected_samples) > slack_samples)
        self._delays.restart(device, time_samples, delay_samples)
        if self._follows_frequency:
            self._frequencies.observe(
                device, found.cycles_per_sample, found.snr, found.duration_samples
            )
        if slipped:
            if not np.isnan(self._held_delay_samples[device]):
                self._held_delay_samples[device] = delay_samples
            self._basis.restart(np.arange(self._waveform.devices) == device)
            self._forget_phases()
        return slipped

    def paused(self) -> None:
        """Nobody has followed the frequencies for a while, and the free ones have wandered off."""
        self._frequencies.doubt(self._free_clocks)

    def gain_changed(self) -> None:
        """A radio's gain was set. No phase survives that, and the noise may be another."""
        self._forget_phases()
        self.noise = NoiseMonitor()

    def gap(self) -> None:
        """Samples were lost. The rest may lie on another grid, which tilts every link's phase."""
        self._basis.restart(np.ones(self._waveform.devices, bool))
        self._forget_phases()

    def frame_spoilt(self, start_samples: float, end_samples: float) -> None:
        """A radio's report shows that the pilots of this stretch were spoilt."""
        self._predictor.retract(start_samples, end_samples)

    def brought_up(self, time_samples: float) -> None:
        """The levels are final, so the gains are learned anew."""
        self._restart_gains()
        if self._waveform.carriers > 1:
            # A clock on the shared reference does not drift, and the cyclic prefix has room.
            # Following its delay would only pass the echoes' fading on as jitter.
            delay_samples = self._delays.at(time_samples)
            self._held_delay_samples = np.where(self._free_clocks, np.nan, delay_samples)

    def train(self, lead_samples: int, between_steps: Callable[[], None]) -> None:
        """Learn the speed of change from the pilots so far."""
        self._basis.refresh()
        if self._predicts:
            self._predictor.train(self._frequencies.cycles_per_sample, lead_samples, between_steps)

    def _forget_phases(self) -> None:
        self._predictor.forget()
        self._soundings.clear()

    def _restart_gains(self) -> None:
        self._basis = EchoBasis(self._waveform.interpolation)
        self._predictor = Predictor(self._basis, self._rate_hz, self._free_clocks)
        self._holder = Holder(self._basis, self._frequencies)
        self._block_fading = BlockFadingTest()
        self._soundings: dict[int, Sounding] = {}
        self._own = None
        self._vanished = np.zeros(self._waveform.devices, bool)

    def _take_delay(self, sounding: Sounding | None) -> BoolArray:
        if sounding is None or not self._waveform.tracked:
            return np.zeros(self._waveform.devices, bool)
        heard = self._delays.update(sounding)
        delay_samples = self._delays.at(sounding.time_samples)
        slack = _HELD_DELAY_SLACK_SAMPLES + 3 * self._delays.spread_samples
        drifted = np.abs(delay_samples - self._held_delay_samples) > slack
        self._held_delay_samples[drifted] = delay_samples[drifted]
        return heard

    def _compare(self, first: Sounding, own: Sounding, following: Sounding) -> None:
        def power(gain: ComplexArray) -> FloatArray:
            return np.einsum("kp,kp->k", gain, gain.conj()).real

        own_power = power(own.gain)

        def change(other: Sounding) -> FloatArray:
            turn = self._frequencies.turn(own.time_samples - other.time_samples)
            moved = power(own.gain - other.gain * turn[:, None])
            return moved / np.maximum(own_power + power(other.gain), 1e-300)

        # A link that vanishes only once has lost the end of its burst.
        before, self._vanished = self._vanished, power(following.gain) < _VANISHED * own_power
        counts = before | ~self._vanished
        # A moving channel changes the more between a frame's pilots, the longer the frame.
        baseline = own.time_samples - first.time_samples
        longer = max((following.time_samples - own.time_samples) / baseline, 1)
        self._block_fading.take(
            float(np.mean(change(first))), float(np.mean(change(following) * counts)) / longer**2
        )
