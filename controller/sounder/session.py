"""Sounding a rig's room, writing its trace, and rehearsing the experiment in it."""

from __future__ import annotations

import contextlib
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL
from aircomp_sdr.modem.waveform import CREST
from aircomp_sdr.simulation.trace import MAX_TRACE_GAINS, Trace
from aircomp_sdr.spelling import counted
from aircomp_sdr.wire.usrp_address import is_mini

from ..experiment import Observer, measure
from ..inputs.trace_file import write_trace
from ..launch import Launch, resolve, virtual_gains
from ..loop.loop import Loop
from ..loop.sources import Statistics
from ..settings.loading import load_settings
from ..settings.model import PAPER_CHANNELS, AirSettings, Settings
from ..settings.nodes import FC
from ..settings.readings import DATA_KEYS, load_readings
from ..storage import writing
from .capture import STEP_S, Capture, on_a_grid, send_pilots
from .figures import Figures, band_response, describe
from .fitting import MOST_PATHS, fit_trace, overlap_s

_LEAST_SECONDS, _MOST_SECONDS = 0.5, 600.0
# The devices' gain limits still hold. A higher SNR would measure the radios' distortion.
_SOUNDING_SNR_DB = 30.0
_LEAST_PILOT_SYMBOLS = 256
_LEAST_STEPS_IN_COHERENCE = 2  # with fewer pilots than this, the motion is undersampled
_MOST_LINK_SNR_DB = 120.0  # the top of that setting's range
_PLAIN_AIR: dict[str, Any] = {"emulate_fading": False, "csi_error_var": 0.0}
# The rehearsal runs on this host, and the trace takes the place of the room.
_NOT_REHEARSED = {"keys", "channel_endpoint", "air", "channel_sheet", "channel_variable"}


@dataclass(frozen=True)
class RoomReport:
    trace: str
    hardware: bool
    radios: list[str]
    seconds: float
    step_s: float
    room: Figures
    devices: list[Figures]
    snr_db: float  # of the rehearsal
    lead_s: float
    slots: int
    policies: dict[str, dict[str, float | None]]  # the rehearsal's mse and loss_db
    warnings: list[str]
    rehearsed_with: dict[str, Any]  # the settings that it changed, beside `channel`


class RoomSounding:
    """Making one checks the input; no node starts until `execute`."""

    def __init__(
        self, settings: Settings, seconds: float, slots: int, out: Path, transmit: bool
    ) -> None:
        if settings.hardware and not transmit:
            raise InputError(
                "sounding a room makes real radios radiate, so it needs --transmit; "
                "--simulate rehearses on virtual ones"
            )
        _check_out(out)
        self._given = settings
        settings = _in_real_air(settings)
        planned = resolve(settings, load_readings(settings), transmit)
        if planned.fades_by_slot:
            raise InputError(
                f"channel = {Path(settings.channel).name!r} changes with the slots, and a sounding "
                "has none. Choose room, office, walking or a trace"
            )
        plan = planned.plan
        most_s = min(MAX_TRACE_GAINS // (plan.devices * MOST_PATHS) * STEP_S, _MOST_SECONDS)
        if not _LEAST_SECONDS <= seconds <= most_s:
            raise InputError(
                f"--seconds {seconds:g}: allowed are {_LEAST_SECONDS:g} to {most_s:.0f} with "
                f"{counted(plan.devices, 'device')}"
            )
        self._seconds, self._slots, self._out = seconds, slots, out
        self._settings = settings.model_copy(update={"devices": plan.devices})
        plan.make_policies(np.eye(plan.devices))  # a fault in them shows before the sounding
        ofdm_pilot_symbols = plan.first_waveform.pilot_symbols if plan.ofdm else 0
        louder = {
            "snr_db": max(settings.snr_db, _SOUNDING_SNR_DB - 10 * math.log10(plan.link_gain)),
            "waveform": "ofdm",
            "pilot_symbols": max(ofdm_pilot_symbols, _LEAST_PILOT_SYMBOLS),
            "sync": settings.sync.model_copy(update={"predict": False}),
        }
        self._experiment = resolve(self._settings.model_copy(update=louder), transmit=transmit)
        self._warnings: list[str] = []

    def execute(self, observer: Observer) -> RoomReport:
        def warn(text: str) -> None:
            self._warnings.append(text)
            observer.warn(text)

        observer.stage("Starting the nodes")
        with contextlib.closing(Launch(self._experiment, {}, warn)) as launch:
            self._experiment = launch.experiment
            plan, loop, pilots = launch.experiment.plan, launch.loop, []
            observer.stage("Finding the devices")
            loop.bring_up(Statistics.gaussian(plan.devices))
            duration_s = self._seconds + overlap_s(self._seconds)
            observer.stage("Sounding", round(duration_s / STEP_S) + 1)
            for pilot in send_pilots(loop, duration_s):
                pilots.append(pilot)
                observer.slot_done()
            survey, lead_s = loop.survey, loop.lead_s
        capture = on_a_grid(pilots, plan.rate_hz, plan.free_clocks, warn)
        trace = fit_trace(self._without_radios(capture), self._seconds)
        mean_gain = float(np.mean(np.abs(band_response(trace, plan.rate_hz)) ** 2))
        if plan.converters:
            # A run sets the devices' gains for a mean SNR, so only the links' ratios count.
            trace = replace(trace, gains=trace.gains * math.sqrt(plan.link_gain / mean_gain))
        self._write(trace)
        observer.note(f"Saved in {self._out}")

        response = band_response(trace, plan.rate_hz)
        room, *devices = (
            describe(links, trace.step_s, plan.rate_hz)
            for links in (response, *np.split(response, plan.devices, axis=1))
        )
        if (room.coherence_time_s or math.inf) < _LEAST_STEPS_IN_COHERENCE * trace.step_s:
            warn(f"the links change too fast for a pilot every {1000 * trace.step_s:.0f} ms")
        snr_db = self._settings.snr_db
        if survey and survey.falls_short and (top_db := plan.snr_db - survey.missing_db) < snr_db:
            warn(f"snr_db = {snr_db:g} is out of reach here: rehearse with --snr-db {top_db:.0f}")
            snr_db = round(top_db)
        changes = self._changes(snr_db, lead_s, _link_snr_db(loop, mean_gain))
        observer.stage("Rehearsing in the trace")
        return RoomReport(
            str(self._out),
            plan.hardware,
            plan.radio_names,
            len(trace.gains) * trace.step_s,
            trace.step_s,
            room,
            devices,
            snr_db,
            changes.get("sync.lead_s", lead_s),
            self._slots,
            self._rehearse(changes),
            self._warnings,
            changes,
        )

    def _without_radios(self, capture: Capture) -> Capture:
        """Divide out what a rehearsal's virtual radios will apply again."""
        plan, frequencies = self._experiment.plan, capture.frequencies
        response = virtual_gains(self._experiment, frequencies)
        if plan.converters:
            # A device's highest power fills its DAC up to max_amplitude.
            limits = np.array([node.radio.max_amplitude for node in plan.nodes[:-1]])
            response = response * (limits / np.sqrt(plan.pilot_power))[:, None]
        return replace(
            capture,
            response=capture.response / response,
            noise_var=capture.noise_var * np.mean(response**-2, axis=1),
        )

    def _write(self, trace: Trace) -> None:
        with writing(self._out):
            self._out.touch(exist_ok=False)
            try:
                write_trace(self._out, trace)
            except BaseException:
                self._out.unlink()
                raise

    def _changes(self, snr_db: float, lead_s: float, link_snr_db: float) -> dict[str, Any]:
        """What a run must set, beyond the user's settings, to meet the rig as it was sounded."""
        given, plan = self._given, self._experiment.plan
        changes: dict[str, Any] = {"slots": self._slots, "snr_db": snr_db, **_PLAIN_AIR}
        changes["realtime"] = False
        changes = {key: value for key, value in changes.items() if value != getattr(given, key)}
        if not plan.lockstep:
            changes["sync.lead_s"] = math.ceil(round(1000 * lead_s, 6)) / 1000
        if given.is_rig:
            changes["link_snr_db"] = round(link_snr_db, 1)
        elif given.air.gains_db:
            changes["air.gains_db"] = 0
        for node in plan.nodes:
            if plan.hardware and is_mini(node.model):
                table = "fc" if node.index == FC else f"device.{node.index + 1}"
                changes[f"{table}.model"] = node.model
        return changes

    def _rehearse(self, changes: dict[str, Any]) -> dict[str, dict[str, float | None]]:
        """On Gaussian values."""
        given = self._settings
        fields: dict[str, Any] = given.model_dump(exclude=_NOT_REHEARSED | DATA_KEYS)
        fields |= {"hardware": False, "rehearsal": given.is_rig}
        fields["channel"] = str(self._out.absolute())
        fields["fc"], *fields["device"] = (
            table.model_dump(exclude={"endpoint"}) for table in (given.fc, *given.device)
        )
        summary = measure(load_settings(None, fields | changes))
        return {
            name: {key: scores[key] for key in ("mse", "loss_db")}
            for name, scores in summary["policies"].items()
        }


def _link_snr_db(loop: Loop, mean_gain: float) -> float:
    """The setting that gives a rehearsal the level of these links.

    `mean_gain` is theirs without the radios, in the loop's units and at its back-off.
    """
    room_for_peaks = CREST**2 / SAMPLES_PER_SYMBOL
    snr = mean_gain * room_for_peaks / max(loop.tracker.noise.noise_var, 1e-30)
    return min(10 * math.log10(snr) + float(loop.levels.backoff_db.mean()), _MOST_LINK_SNR_DB)


def _in_real_air(settings: Settings) -> Settings:
    """Without what only a run has: emulated fading, weakened pilots and a recording."""
    plain = _PLAIN_AIR | {"record": False}
    if settings.hardware or (settings.emulate_fading and settings.channel in PAPER_CHANNELS):
        plain |= {"channel": "static", "air": AirSettings()}
    elif "channel" not in settings.model_fields_set:
        plain["channel"] = "office"
    return settings.model_copy(update=plain | {"on_device_loss": "stop"})


def _check_out(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError(f"{out} already exists and is never overwritten; give another --out")
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK | os.X_OK)):
        raise InputError(f"cannot create {out.name} in {out.parent}; give another --out")
