"""The radios' gains, and the scale between the paper's units and the converters'."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.modem.waveform import CREST

from ..network.control import Connection, Control
from ..settings.nodes import FC
from ..settings.plan import Plan

CLIPPING_PEAK = 0.98
_HIGH_PEAK, _LOW_PEAK = 0.7, 0.1
_RANGING_STEP_DB = 12.0
_RECEIVE_CREST = 3.5
_RECEIVE_CEILING = 0.9


@dataclass(frozen=True)
class Scale:
    """A weight √p reaches the DAC times `amplitude`; the ADC's symbols are divided by `receive`."""

    amplitude: FloatArray  # [K]
    receive: float = 1.0


class Levels:
    """Each device's back-off is analogue as far as it can be, which spares the DAC's few bits.

    Radios without converters need none of this, and keep a scale of 1.
    """

    def __init__(self, plan: Plan, control: Control, connections: Sequence[Connection]) -> None:
        self._plan, self._control = plan, control
        self._devices, self._fc = connections[:FC], connections[FC]
        self.scale = Scale(np.ones(plan.devices))
        self.top_power = np.full(plan.devices, np.inf)  # what the DACs have room for
        self.backoff_db: FloatArray = np.zeros(plan.devices)
        self.gain_db = np.zeros(plan.devices + 1)

    def start(self, top_power: FloatArray) -> None:
        """`top_power` [K] is the most that any policy may ask of a device."""
        self.top_power = np.maximum(top_power, self._plan.pilot_power)
        low_db, high_db, _ = self._fc.description["gain_range_db"]
        given_db = self._plan.nodes[FC].radio.gain_db
        self._set_receive_gain((low_db + high_db) / 2 if given_db is None else given_db)
        self.back_off(self.backoff_db)

    def back_off(self, backoff_db: FloatArray) -> None:
        """Put each device this far below its limit."""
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
        peak = (
            CREST * (self._plan.emulated_peak or 1.0) * np.sqrt(self.top_power / SAMPLES_PER_SYMBOL)
        )
        self.scale = replace(self.scale, amplitude=limits / peak * 10 ** (-digital_db / 20))

    def range_for(self, peak: float) -> bool:
        """Move the gains so that such a signal fits the ADC well. True if they moved."""
        if peak < _LOW_PEAK:
            rise_db = min(20 * math.log10(_HIGH_PEAK / 2 / max(peak, 1e-9)), 2 * _RANGING_STEP_DB)
            return self._set_receive_gain(self.gain_db[FC] + rise_db)
        if peak > _HIGH_PEAK and not self._set_receive_gain(self.gain_db[FC] - _RANGING_STEP_DB):
            self.back_off(self.backoff_db + _RANGING_STEP_DB)
        return peak > _HIGH_PEAK

    def make_room(self, signal_over_noise: float, noise_var: float) -> None:
        """Leave the ADC room for a sum of this power. `noise_var` is in its own units."""
        peak = _RECEIVE_CREST * math.sqrt(noise_var * (1 + signal_over_noise / SAMPLES_PER_SYMBOL))
        self._set_receive_gain(self.gain_db[FC] + 20 * math.log10(_RECEIVE_CEILING / peak))

    def calibrate(self, receive_scale: float) -> None:
        self.scale = replace(self.scale, receive=receive_scale)

    def ease_receiver(self) -> bool:
        """After clipping in a run: 6 dB less, with the paper's units kept. True if it could."""
        before_db = self.gain_db[FC]
        moved = self._set_receive_gain(before_db - 6)
        self.calibrate(self.scale.receive * 10 ** ((self.gain_db[FC] - before_db) / 20))
        return moved

    def _set_receive_gain(self, gain_db: float) -> bool:
        low_db, high_db, step_db = self._fc.description["gain_range_db"]
        gain_db = min(max(math.floor(gain_db / step_db) * step_db, low_db), high_db)
        before_db = self.gain_db[FC]
        self.gain_db[FC] = self._control.ask(self._fc, "gain", gain_db=gain_db).number("gain_db")
        return bool(self.gain_db[FC] != before_db)
