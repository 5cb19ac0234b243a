"""Examining a rig: bring it up, probe its links, try a few slots, and name what is wrong."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field

import numpy as np

from aircomp_sdr.errors import InputError, NodeError

from ..experiment import Observer
from ..loop.slot_loop import SlotLoop
from ..loop.sources import GaussianSource
from ..network.rig import Rig
from ..settings.experiment import resolve
from ..settings.model import Settings
from ..settings.readings import load_readings
from .causes import diagnose
from .findings import Finding
from .links import Link, measure_link
from .probing import probe
from .roll_call import roll_call
from .trial import phase_loss_db, run_trial


@dataclass(frozen=True)
class RigReport:
    radios: list[str]
    hardware: bool
    devices: list[Link]
    findings: list[Finding]
    failure: str | None = None  # the error that a run would end with
    latency_s: float | None = None  # from a pilot to the data that rests on it
    trial_slots: int = 0
    loss_db: dict[str, float | None] = field(default_factory=dict)  # predicted, for each policy
    phase_loss_db: float | None = None  # what the phase errors alone would cost `threshold`


class Examination:
    """Making one checks the input; no node starts until `execute`."""

    def __init__(self, settings: Settings, slots: int, transmit: bool) -> None:
        if settings.hardware and not transmit:
            raise InputError(
                "measuring real radios makes them radiate, so it needs --transmit; "
                "--simulate examines virtual ones"
            )
        if settings.csi_error_var:
            raise InputError(
                "csi_error_var weakens the pilots until nothing can be measured by them; "
                "add --set csi_error_var=0"
            )
        readings = load_readings(settings)
        sensors = None if readings is None else len(readings.table.names)
        settings = settings.model_copy(update={"record": False, "on_device_loss": "stop"})
        self._experiment = resolve(settings, sensors, transmit)
        self._corrects = self._experiment.tracked
        if not self._corrects:
            # Ideal radios are measured only on request.
            sync = settings.sync.model_copy(update={"timing": True})
            self._experiment = resolve(settings.model_copy(update={"sync": sync}), sensors)
        self._source = GaussianSource(
            self._experiment.devices, slots, settings.symbols, settings.correlation, settings.seed
        )
        self._policies = self._experiment.make_policies(self._source.second_moments, slots)
        self._radios = sorted({node.radio.name for node in self._experiment.nodes})

    def execute(self, observer: Observer) -> RigReport:
        experiment = self._experiment
        observer.stage("Starting the nodes")
        with contextlib.closing(Rig(experiment)) as rig:
            observer.stage("Finding the devices")
            try:
                loop = SlotLoop(rig, self._policies, self._source.second_moments, lambda _: None)
            except NodeError as error:
                failure = str(error)
            else:
                return self._measure(loop, observer)
        observer.stage("The rig did not come up: searching more widely")
        with contextlib.closing(Rig(experiment)) as rig:
            links, findings = roll_call(rig)
        return RigReport(self._radios, experiment.settings.hardware, links, findings, failure)

    def _measure(self, loop: SlotLoop, observer: Observer) -> RigReport:
        experiment, transceiver = self._experiment, loop.transceiver
        observer.stage("Probing the links")
        probes = probe(transceiver)
        noise_var = transceiver.noise.noise_var
        links = [measure_link(experiment, probes, d, noise_var) for d in range(experiment.devices)]
        observer.stage("Trying some slots")
        transceiver.corrects_timing &= self._corrects
        transceiver.corrects_frequency &= self._corrects
        trial = run_trial(loop, self._source)
        phase_db = latency_s = None
        if trial.gains:
            error_deg = np.array([link.phase_error_deg or 0 for link in links])
            phase_db = phase_loss_db(experiment, np.array(trial.gains), noise_var, error_deg)
        if probes.pilots:
            spans = [pilots[4].time_samples - pilots[3].time_samples for pilots in probes.pilots]
            latency_s = float(np.mean(spans)) / experiment.rate_hz
        return RigReport(
            self._radios,
            experiment.settings.hardware,
            links,
            diagnose(experiment, links, probes, trial, phase_db or 0.0),
            trial.failure,
            latency_s,
            trial.slots,
            trial.loss_db,
            phase_db,
        )
