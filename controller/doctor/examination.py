"""Examining a rig: bring it up, probe its links, try a few slots, and name what is wrong."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass, field, replace

import numpy as np

from aircomp_sdr.errors import InputError, NodeError

from ..experiment import Observer
from ..launch import Experiment, Launch, resolve
from ..loop.loop import Loop
from ..loop.sources import GaussianSource, Statistics
from ..settings.model import Settings
from ..settings.readings import load_readings
from .causes import diagnose
from .findings import Finding
from .host_lead import HostLead
from .links import Link, measure_link, uncommon_share
from .probing import AFTER, BEFORE, Probes, probe
from .trial import Trial, phase_loss_db, run_trial
from .wide_search import search_widely


@dataclass(frozen=True)
class RigReport:
    radios: list[str]
    hardware: bool
    waveform: str
    devices: list[Link]
    findings: list[Finding]
    failure: str | None = None  # the error that a run would end with
    latency_s: float | None = None  # from a pilot to the data that rests on it
    trial_slots: int = 0
    loss_db: dict[str, float | None] = field(default_factory=dict)  # predicted, for each policy
    phase_loss_db: float | None = None  # what the phase errors alone would cost `threshold`
    limit: str | None = None  # as a run would say it, with what to do
    limited_by: list[str] = field(default_factory=list)
    rehearsal: bool = False
    lead: HostLead | None = None  # the trial's
    warnings: list[str] = field(default_factory=list)  # of the boards and their driver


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
        settings = settings.model_copy(update={"record": False, "on_device_loss": "stop"})
        self._experiment = resolve(settings, readings, transmit)
        plan = self._experiment.plan
        self._untracked = None if plan.tracked else self._experiment
        if not plan.tracked:
            # Ideal radios are measured only on request, and with pilots that have room for it.
            sync = settings.sync.model_copy(update={"drop_interference": True})
            probing = {"sync": sync, "pilot_symbols": None}
            self._experiment = resolve(settings.model_copy(update=probing), readings)
        self._slots = slots
        self._statistics = Statistics.gaussian(plan.devices, settings.correlation)
        moments = self._statistics.second_moments
        self._new_policies = functools.partial(plan.make_policies, moments)
        self._new_policies()  # a fault in them shows before any node starts
        rehearsal = settings.rehearsal and not plan.hardware
        self._report = RigReport(
            plan.radio_names, plan.hardware, plan.first_waveform.name, [], [], rehearsal=rehearsal
        )

    def execute(self, observer: Observer) -> RigReport:
        observer.stage("Starting the nodes")
        with self._launch(self._experiment) as launch:
            self._experiment, rig, loop = launch.experiment, launch.rig, launch.loop
            warnings = rig.cautions() + [f"UHD: {text}" for text in rig.driver_warnings()]
            self._report = replace(self._report, warnings=self._experiment.warnings + warnings)
            observer.stage("Finding the devices")
            failure = self._bring_up(loop)
            if failure is None:
                observer.stage("Probing the links")
                probes = probe(loop)
                noise_var = loop.tracker.noise.noise_var
                observer.stage("Trying some slots")
                trial = self._try(loop)
        if failure is not None:
            observer.stage("The rig did not come up: searching more widely")
            with self._launch(self._experiment) as launch:
                links, findings = search_widely(launch.loop)
            return replace(self._report, devices=links, findings=findings, failure=failure)
        if self._untracked is not None:
            # What limits a run shows only with its own pilots, and without the corrections.
            with self._launch(self._untracked) as launch:
                failure = self._bring_up(launch.loop)
                run_like = self._try(launch.loop) if failure is None else Trial(failure=failure)
            trial.limit, trial.loss_db = run_like.limit, run_like.loss_db
            trial.failure = trial.failure or run_like.failure
        return self._judge(probes, noise_var, trial)

    def _launch(self, experiment: Experiment) -> contextlib.closing[Launch]:
        """With policies that have learnt nothing. The findings take the place of the warnings."""
        return contextlib.closing(Launch(experiment, self._new_policies(), lambda _: None))

    def _bring_up(self, loop: Loop) -> str | None:
        """Returns why it failed, if it did."""
        try:
            loop.bring_up(self._statistics)
        except NodeError as error:
            return str(error)
        return None

    def _try(self, loop: Loop) -> Trial:
        try:
            loop.warm_up()
        except NodeError as error:
            return Trial(failure=str(error))
        settings, devices = self._experiment.settings, loop.plan.devices
        source = GaussianSource(
            devices, self._slots, loop.shape, settings.correlation, settings.seed
        )
        return run_trial(loop, source)

    def _judge(self, probes: Probes, noise_var: float, trial: Trial) -> RigReport:
        plan = self._experiment.plan
        links = [measure_link(plan, probes, device, noise_var) for device in range(plan.devices)]
        phase_db = latency_s = None
        if trial.gains:
            error_deg = np.array([link.phase_error_deg or 0 for link in links], float)
            if plan.combines:
                error_deg *= uncommon_share(probes) ** 0.5
            phase_db = phase_loss_db(plan, np.hstack(trial.gains).T, noise_var, error_deg)
        if probes.pilots:
            spans = [each[AFTER].time_samples - each[BEFORE].time_samples for each in probes.pilots]
            latency_s = float(np.mean(spans)) / plan.rate_hz
        moves = self._experiment.expects_motion
        return replace(
            self._report,
            devices=links,
            findings=diagnose(plan, moves, links, probes, trial, phase_db or 0.0),
            failure=trial.failure,
            latency_s=latency_s,
            lead=trial.lead,
            trial_slots=trial.slots,
            loss_db=trial.loss_db,
            phase_loss_db=phase_db,
            limit=None if trial.limit is None else trial.limit.sentence,
            limited_by=[] if trial.limit is None else trial.limit.causes,
        )
