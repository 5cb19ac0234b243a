"""aircomp doctor."""

from __future__ import annotations

import shlex
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aircomp_sdr.errors import InputError

from . import options
from .options import option, switch

if TYPE_CHECKING:
    from aircomp_sdr.wire.specs import RadioSpec

    from ..settings.model import Settings

_DEFAULT_SLOTS, _MAX_SLOTS = 60, 10_000


def doctor(
    experiment: options.ExperimentFile = None,
    find_radios: Annotated[
        bool, switch("--find-radios", "Look for radios; UHD's search broadcasts on the LAN.")
    ] = False,
    radio: options.Radio = None,
    waveform: options.Waveform = None,
    devices: options.Devices = None,
    snr_db: options.SnrDb = None,
    channel: options.Channel = None,
    policy: options.Policies = None,
    slots: Annotated[int | None, option("N", "Trial slots. Default 60.")] = None,
    seed: options.Seed = None,
    transmit: options.Transmit = False,
    simulate: options.Simulate = False,
    assignments: options.Assignments = None,
    json: options.Json = False,
    node: Annotated[
        str | None, option("N|fc", "Listen on this node's board alone, which is on this host.")
    ] = None,
) -> None:
    """Check the installation and, given an experiment or its settings, measure the rig.

    Without --transmit, real radios only listen. For a rig's file, it also measures the lead
    that this host can hold, which needs no radio.
    Exits with 1 if a needed part is missing or the rig has a fault.

    \b
    Examples:
      aircomp doctor
      aircomp doctor --radio hackrf --devices 4
      aircomp doctor rig.toml
      aircomp doctor rig.toml --transmit
    """
    from ..doctor import discovery
    from ..doctor.examination import Examination
    from ..doctor.host_lead import measure_lead
    from ..doctor.installation import check_installation
    from ..doctor.listening import listen
    from ..settings.loading import load_settings
    from . import doctor_display
    from .display import RunDisplay
    from .own_code import confirm_code

    flags = {"devices": devices, "snr_db": snr_db, "channel": channel, "policy": policy}
    flags |= {"radio": radio, "waveform": waveform, "seed": seed, "slots": slots}
    given = options.overrides(assignments, simulate, **flags)
    settings, examination, listeners = None, None, []
    if experiment is not None or given:
        settings = load_settings(experiment, given)
        slots = settings.slots if "slots" in given else _DEFAULT_SLOTS
        if slots > _MAX_SLOTS:
            raise InputError(f"--slots {slots}: a trial has at most {_MAX_SLOTS:,}")
        if settings.hardware and not transmit:
            listeners = _real_nodes(settings)
        else:
            confirm_code([settings], experiment, given)
            examination = Examination(settings, slots, transmit)
    only = None if node is None else _node_named(node, [name for name, _, _ in listeners])

    checks = check_installation()
    radios = discovery.find_radios() if find_radios else None
    if not json:
        doctor_display.print_checks(checks + (radios or []))
    healthy = all(check.status != "failed" for check in checks + (radios or []))
    rig = boards = lead = None
    # With --node, this host is not the controller's.
    wants_lead = healthy and settings is not None and not (settings.sync.lead_s or only)
    if healthy and listeners:
        with RunDisplay() as display:
            display.stage("Listening")
            boards = listen(listeners, lambda name: _command_for(name, experiment), only)
        healthy = all(check.status != "failed" for board in boards for check in board.checks)
    if healthy and examination is not None:
        with RunDisplay() as display:
            rig = examination.execute(display)
        healthy = not rig.findings and rig.failure is None
    if wants_lead and settings is not None:
        if rig is not None and (settings.hardware or settings.realtime):
            lead = rig.lead
        elif settings.is_rig:
            with RunDisplay() as display:
                display.stage("Measuring this host's lead")
                lead = measure_lead(settings)
    if json:
        print(dumps(doctor_display.as_json(checks, radios, boards, rig, lead, healthy), indent=2))
    elif boards is not None:
        doctor_display.print_boards(boards)
    elif rig is not None:
        doctor_display.print_rig(rig)
    if lead is not None and settings is not None and not json:
        kept = [each for each in assignments or () if options.key_of(each) != "realtime"]
        kept.append(f"sync.lead_s={lead.rehearsal_lead_s}")
        del flags["slots"]  # those of the trial, and not of a run
        command = options.run_command(experiment, settings.is_rig, kept, **flags)
        doctor_display.print_lead(lead, rig, command)
    raise typer.Exit(0 if healthy else 1)


def _real_nodes(settings: Settings) -> list[tuple[str, RadioSpec, str | None]]:
    """Data, channel and policy files play no part, and need not be on this host."""
    from ..settings.nodes import plan_nodes

    if not settings.device:
        raise InputError("hardware = true needs a [[device]] table for each device")
    nodes = plan_nodes(settings, len(settings.device), transmit=False)
    return [(node.name, node.radio, node.endpoint) for node in nodes]


def _flag_value(name: str) -> str:
    return name.removeprefix("device ").lower()


def _node_named(value: str, names: list[str]) -> str:
    if not names:
        raise InputError("--node is for listening to real radios: give a rig, without --transmit")
    choices = {_flag_value(name): name for name in names}
    if value.lower() not in choices:
        raise InputError(f"--node {value}: the rig has {', '.join(choices)}")
    return choices[value.lower()]


def _command_for(name: str, experiment: Path | None) -> str:
    file = "rig.toml" if experiment is None else experiment.name
    return shlex.join(["aircomp", "doctor", file, "--node", _flag_value(name)])
