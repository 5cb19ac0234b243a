"""aircomp doctor."""

from __future__ import annotations

from json import dumps
from typing import Annotated

import typer

from aircomp_sdr.errors import InputError

from . import options
from .options import option, switch

_DEFAULT_SLOTS, _MAX_SLOTS = 60, 10_000


def doctor(
    experiment: options.ExperimentFile = None,
    find_radios: Annotated[
        bool, switch("--find-radios", "Look for radios; UHD's search broadcasts on the LAN.")
    ] = False,
    radio: options.Radio = None,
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
) -> None:
    """Check the installation and, given an experiment or its settings, measure the rig.

    Exits with 1 if a needed part is missing or the rig has a fault.

    \b
    Examples:
      aircomp doctor
      aircomp doctor --radio hackrf --devices 4
      aircomp doctor rig.toml --transmit
    """
    from ..doctor import discovery
    from ..doctor.examination import Examination
    from ..doctor.installation import check_installation
    from ..settings.loading import load_settings
    from . import doctor_display
    from .display import RunDisplay

    flags = {"devices": devices, "snr_db": snr_db, "channel": channel, "policy": policy}
    given = options.overrides(assignments, simulate, radio=radio, seed=seed, slots=slots, **flags)
    examination = None
    if experiment is not None or given:
        settings = load_settings(experiment, given)
        slots = settings.slots if "slots" in given else _DEFAULT_SLOTS
        if slots > _MAX_SLOTS:
            raise InputError(f"--slots {slots}: a trial has at most {_MAX_SLOTS:,}")
        examination = Examination(settings, slots, transmit)

    checks = check_installation()
    radios = discovery.find_radios() if find_radios else None
    if not json:
        doctor_display.print_checks(checks + (radios or []))
    healthy = all(check.status != "failed" for check in checks + (radios or []))
    rig = None
    if healthy and examination is not None:
        with RunDisplay() as display:
            rig = examination.execute(display)
        healthy = not rig.findings and rig.failure is None
    if json:
        print(dumps(doctor_display.as_json(checks, radios, rig, healthy), indent=2))
    elif rig is not None:
        doctor_display.print_rig(rig)
    raise typer.Exit(0 if healthy else 1)
