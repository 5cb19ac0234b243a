"""Gain ranging: converters kept in range, and the SNR reached by backing the devices off."""

from __future__ import annotations

import math

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.modem.estimation import NoiseEstimator
from aircomp_sdr.modem.waveform import SAMPLES_PER_SYMBOL

from ..settings.nodes import FC
from .transceiver import Transceiver

# Peak over rms that the DAC has room for. Gaussian samples pass it once in 10^11.
CREST = 5.0
CLIPPING_PEAK = 0.98
_HIGH_PEAK, _LOW_PEAK = 0.7, 0.1
_RANGING_STEP_DB = 12.0
_RECEIVE_CREST = 3.5
_RECEIVE_CEILING = 0.9
_ROUNDS = 3
_FADING_DRAWS = 400


class Levels:
    """Each device's back-off is analogue as far as it can be, which spares the DAC's few bits."""

    def __init__(self, transceiver: Transceiver, top_power: FloatArray) -> None:
        """`top_power` [K] is the most that any policy may ask of a device."""
        self._transceiver = transceiver
        self._experiment = experiment = transceiver.experiment
        self._rig = transceiver.exchange.rig
        self.top_power = np.maximum(top_power, experiment.pilot_power)
        fade = experiment.fading.peak_magnitude if experiment.settings.emulate_fading else 1.0
        limits = np.array([link.description["max_amplitude"] for link in self._rig.links[:FC]])
        # A unit-energy pulse spreads a symbol over its samples.
        headroom = CREST * fade * np.sqrt(self.top_power / SAMPLES_PER_SYMBOL)
        self._full_amplitude = limits / headroom
        self._backoff_db = np.zeros(experiment.devices)
        self.gain_db = np.zeros(experiment.devices + 1)
        self.snr_db = np.full(experiment.devices, np.nan)  # as last measured, for each device

    def start(self) -> None:
        low_db, high_db, _ = self._rig.fc.description["gain_range_db"]
        given_db = self._experiment.nodes[FC].radio.gain_db
        self._set_receive_gain((low_db + high_db) / 2 if given_db is None else given_db)
        self.apply_backoff()

    def apply_backoff(self) -> None:
        board, links = self._rig.board, self._rig.links[:FC]
        tickets = []
        for link, backoff_db in zip(links, self._backoff_db, strict=True):
            low_db, limit_db, step_db = link.description["gain_range_db"]
            gain_db = max(limit_db - math.floor(backoff_db / step_db) * step_db, low_db)
            tickets.append(board.send(link, "gain", {"gain_db": gain_db}))
        board.wait(tickets)
        for device, ticket in enumerate(tickets):
            if ticket.reply is not None:
                self.gain_db[device] = ticket.reply.number("gain_db")
        limits_db = np.array([link.description["gain_range_db"][1] for link in links])
        digital_db = np.maximum(self._backoff_db - (limits_db - self.gain_db[:FC]), 0)
        self._transceiver.amplitude = self._full_amplitude * 10 ** (-digital_db / 20)

    def range_for(self, peak: float) -> bool:
        """Move the gains so that such a signal fits the ADC well. True if they moved."""
        if peak < _LOW_PEAK:
            rise_db = min(20 * math.log10(_HIGH_PEAK / 2 / max(peak, 1e-9)), 2 * _RANGING_STEP_DB)
            return self._set_receive_gain(self.gain_db[FC] + rise_db)
        if peak > _HIGH_PEAK and not self._set_receive_gain(self.gain_db[FC] - _RANGING_STEP_DB):
            self._backoff_db += _RANGING_STEP_DB
            self.apply_backoff()
        return peak > _HIGH_PEAK

    def ease_receiver(self) -> bool:
        """After clipping in a run: 6 dB less, with the paper's units kept."""
        before_db, noise = self.gain_db[FC], self._transceiver.noise
        moved = self._set_receive_gain(before_db - 6)
        self._transceiver.receive_scale *= 10 ** ((self.gain_db[FC] - before_db) / 20)
        self._transceiver.noise = noise
        return moved

    def reach_snr(self, second_moments: FloatArray) -> float:
        """Back off until the mean SNR is the experiment's. Returns the dB that are missing."""
        experiment, transceiver = self._experiment, self._transceiver
        emulated = experiment.settings.emulate_fading
        # Emulated fading is off until now, and brings its own mean gain.
        wanted = (1.0 if emulated else experiment.fading.mean_gain) / experiment.nominal_noise_var
        fading = experiment.fading.varies and not emulated
        for remaining in reversed(range(_ROUNDS)):
            soundings = max(_FADING_DRAWS // experiment.devices, 8) if fading else 8
            gain_over_noise = self._measure(4 if remaining else soundings)
            # Emulation needs equal links beneath it. Otherwise their spread is the channel.
            measured = gain_over_noise if emulated else np.mean(gain_over_noise)
            before_db = self._backoff_db
            needed_db = before_db + 10 * np.log10(measured / wanted)
            self._backoff_db = np.maximum(needed_db, 0)
            self.apply_backoff()
            gain_over_noise *= 10 ** ((before_db - self._backoff_db) / 10)
            if remaining:
                self._range_for_data(gain_over_noise, second_moments)
        # An SNR that is out of reach shows as more noise, so that |h| keeps its meaning.
        reached = np.mean(gain_over_noise) / wanted
        transceiver.receive_scale = math.sqrt(
            reached * transceiver.noise.noise_var / experiment.nominal_noise_var
        )
        transceiver.noise = NoiseEstimator()
        self.snr_db = 10 * np.log10(gain_over_noise * experiment.pilot_power)
        return float(max(-needed_db.min(), 0))

    def _measure(self, soundings: int) -> FloatArray:
        """Each link's mean |h|² over the noise variance."""
        transceiver = self._transceiver
        total = np.zeros(self._experiment.devices)
        for _ in range(soundings):
            sounding = transceiver.sound(next(transceiver.spare_blocks)).opening
            total += np.maximum(np.abs(sounding.gain) ** 2 - sounding.error_var, sounding.error_var)
        return total / soundings / transceiver.noise.noise_var

    def _range_for_data(self, gain_over_noise: FloatArray, second_moments: FloatArray) -> None:
        """Leave the ADC room for all devices at their budgets, in phase."""
        experiment, fading = self._experiment, self._experiment.fading
        level = np.sqrt(gain_over_noise * experiment.pilot_power)
        if experiment.settings.emulate_fading:
            level = level * fading.mean_gain**0.5
        signal = level @ np.abs(second_moments) @ level + np.sum(level**2)
        # The sum of few fading links swings further from its mean than that of many.
        swing = 1 + 6 / experiment.devices**0.5 if fading.varies else 1.0
        noise_var = self._transceiver.noise.noise_var
        peak = _RECEIVE_CREST * math.sqrt(noise_var * (1 + swing * signal / SAMPLES_PER_SYMBOL))
        self._set_receive_gain(self.gain_db[FC] + 20 * math.log10(_RECEIVE_CEILING / peak))

    def _set_receive_gain(self, gain_db: float) -> bool:
        low_db, high_db, step_db = self._rig.fc.description["gain_range_db"]
        gain_db = min(max(math.floor(gain_db / step_db) * step_db, low_db), high_db)
        before_db = self.gain_db[FC]
        reply = self._rig.board.ask(self._rig.fc, "gain", gain_db=gain_db)
        self.gain_db[FC] = reply.number("gain_db")
        self._transceiver.noise = NoiseEstimator()
        return bool(self.gain_db[FC] != before_db)
