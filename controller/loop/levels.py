"""The radios' gains, and the scale between the paper's units and the converters'."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.modem.waveform import CREST, Waveform

from ..network.rig import Rig
from ..settings.nodes import FC
from ..settings.plan import Plan
from .sources import Batch, Statistics

CLIPPING_PEAK = 0.98
# A peak between these suits the ADC. They are further apart than a step, so ranging settles.
_HIGH_PEAK, _LOW_PEAK = 0.7, 0.1
_RANGING_STEP_DB = 12.0  # two of the ADC's bits
# A Gaussian sum passes this many times its rms in 5 samples of a million.
_RECEIVE_CREST = 3.5
_RECEIVE_CEILING = 0.9  # of full scale, which leaves 1 dB for an error in the gain
# A change of gain costs the tracker its phases, and the crest has this much to spare.
_NOTABLE_LOAD_DB = 1.5


@dataclass(frozen=True)
class Scale:
    """A weight √p reaches the DAC times `amplitude`; the ADC's symbols are divided by `receive`."""

    amplitude: FloatArray  # [K]
    receive: float = 1.0


class Levels:
    """Those of radios without converters, which have no gain to set and nothing to clip."""

    def __init__(self, devices: int) -> None:
        self.scale = Scale(np.ones(devices))
        self.backoff_db: FloatArray = np.zeros(devices)
        self.gain_db = np.zeros(devices + 1)

    def start(self, top_power: FloatArray) -> None:
        """`top_power` [K] is the most that any policy may ask of a device."""

    def back_off(self, backoff_db: FloatArray) -> None:
        """Put each device this far below its limit."""

    def range_for(self, peak: float) -> bool:
        """Move the gains so that such a signal fits the ADC well. True if they moved."""
        return False

    def make_room(self, statistics: Statistics) -> None:
        """Leave the ADC room for the sum of such values, and no more."""

    def ease_receiver(self) -> None:
        """After clipping in a run: 6 dB less, with the paper's units kept."""

    def clips(self, peak: float) -> bool:
        return False

    def excess(self, batch: Batch, waveform: Waveform, power: FloatArray) -> float:
        """The batch's peak power over what the fullest DAC has room for."""
        return 0.0


class ConverterLevels(Levels):
    """Each device's back-off is analogue as far as it can be, which spares the DAC's few bits."""

    def __init__(self, plan: Plan, rig: Rig, on_change: Callable[[], None]) -> None:
        super().__init__(plan.devices)
        self._plan, self._control, self._on_change = plan, rig.control, on_change
        self._devices, self._fc = rig.connections[:FC], rig.connections[FC]

    def start(self, top_power: FloatArray) -> None:
        self._top_power = np.maximum(top_power, self._plan.pilot_power)
        low_db, high_db, _ = self._fc.description["gain_range_db"]
        given_db = self._plan.nodes[FC].radio.gain_db
        self._set_receive_gain((low_db + high_db) / 2 if given_db is None else given_db)
        self.back_off(self.backoff_db)

    def back_off(self, backoff_db: FloatArray) -> None:
        self.backoff_db, requests = backoff_db, []
        for device, below_db in zip(self._devices, backoff_db, strict=True):
            low_db, limit_db, step_db = device.description["gain_range_db"]
            gain_db = max(limit_db - math.floor(below_db / step_db) * step_db, low_db)
            requests.append(self._control.send(device, "gain", {"gain_db": gain_db}))
        self._control.wait(requests)
        for index, request in enumerate(requests):
            if request.reply is not None:
                self.gain_db[index] = request.reply.number("gain_db")
        limits_db = np.array([device.description["gain_range_db"][1] for device in self._devices])
        digital_db = np.maximum(backoff_db - (limits_db - self.gain_db[:FC]), 0)
        limits = np.array([device.description["max_amplitude"] for device in self._devices])
        # Both waveforms spread a symbol's energy over four samples.
        peak = CREST * np.sqrt(self._top_power / SAMPLES_PER_SYMBOL)
        peak *= self._plan.emulated_peak or 1.0
        self.scale = replace(self.scale, amplitude=limits / peak * 10 ** (-digital_db / 20))
        self._on_change()

    def range_for(self, peak: float) -> bool:
        if peak < _LOW_PEAK:
            rise_db = min(20 * math.log10(_HIGH_PEAK / 2 / max(peak, 1e-9)), 2 * _RANGING_STEP_DB)
            return self._set_receive_gain(self.gain_db[FC] + rise_db)
        if peak > _HIGH_PEAK and not self._set_receive_gain(self.gain_db[FC] - _RANGING_STEP_DB):
            self.back_off(self.backoff_db + _RANGING_STEP_DB)
        return peak > _HIGH_PEAK

    def fit_receiver(
        self, snr: FloatArray, fading: float, noise_var: float, statistics: Statistics
    ) -> None:
        """For links of this `snr` [K], whose powers swing by `fading`. `noise_var` is the ADC's."""
        # The sum of few fading links swings further from its mean than that of many.
        self._arrivals = np.sqrt(snr * (1 + 6 * fading / snr.size**0.5))
        self._load_db = self._load_of(statistics)
        room_db = 20 * math.log10(_RECEIVE_CEILING / _RECEIVE_CREST / noise_var**0.5)
        self._set_receive_gain(self.gain_db[FC] + room_db - self._load_db)

    def calibrate(self, receive_scale: float) -> None:
        self.scale = replace(self.scale, receive=receive_scale)

    def make_room(self, statistics: Statistics) -> None:
        louder_db = self._load_of(statistics) - self._load_db
        if abs(louder_db) > _NOTABLE_LOAD_DB:
            self._load_db -= self._shift_receiver(-louder_db)

    def ease_receiver(self) -> None:
        self._shift_receiver(-6)

    def clips(self, peak: float) -> bool:
        return peak > CLIPPING_PEAK

    def excess(self, batch: Batch, waveform: Waveform, power: FloatArray) -> float:
        return float(np.max(batch.peak_power(waveform, power) / self._top_power))

    def _load_of(self, statistics: Statistics) -> float:
        """The ADC's power over the noise, in dB, with all devices at their budgets and in phase."""
        arrivals = self._arrivals
        signal = arrivals @ np.abs(statistics.correlations) @ arrivals + arrivals @ arrivals
        return 10 * math.log10(1 + signal / SAMPLES_PER_SYMBOL)

    def _shift_receiver(self, step_db: float) -> float:
        """With the paper's units kept. Returns the step that it could take."""
        before_db = self.gain_db[FC]
        self._set_receive_gain(before_db + step_db)
        step_db = float(self.gain_db[FC] - before_db)
        self.calibrate(self.scale.receive * 10 ** (step_db / 20))
        return step_db

    def _set_receive_gain(self, gain_db: float) -> bool:
        low_db, high_db, step_db = self._fc.description["gain_range_db"]
        gain_db = min(max(math.floor(gain_db / step_db) * step_db, low_db), high_db)
        before_db = self.gain_db[FC]
        self.gain_db[FC] = self._control.ask(self._fc, "gain", gain_db=gain_db).number("gain_db")
        if moved := bool(self.gain_db[FC] != before_db):
            self._on_change()
        return moved
