"""aircomp sound."""

from __future__ import annotations

from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from aircomp_sdr.spelling import counted

from . import options
from .options import option

if TYPE_CHECKING:
    from ..sounder.session import RoomReport

FORMAT = 1
_ROOM = "air", "channel_sheet", "channel_variable"


def sound(
    experiment: options.ExperimentFile = None,
    seconds: Annotated[float, option("S", "The trace's length. Default 10.")] = 10.0,
    out: Annotated[Path, option("FILE", "The new trace. Default room.npz.")] = Path("room.npz"),
    devices: options.Devices = None,
    snr_db: options.SnrDb = None,
    policy: options.Policies = None,
    channel: Annotated[
        str | None,
        option("NAME|FILE", "The simulated room: office (default), room, walking, or a trace."),
    ] = None,
    radio: options.Radio = None,
    slots: Annotated[int | None, option("N", "Slots of the rehearsal. Default 200.")] = None,
    seed: options.Seed = None,
    transmit: options.Transmit = False,
    simulate: options.Simulate = False,
    assignments: options.Assignments = None,
    json: options.Json = False,
) -> None:
    """Measure a room's links with pilots, and keep them as a trace for --channel.

    It then rehearses the experiment in that trace, to give the loss to expect.

    \b
    Examples:
      aircomp sound --radio usrp --devices 4 --seconds 5 --out office.npz
      aircomp sound rig.toml --transmit --out room.npz
      aircomp run rig.toml --simulate --channel room.npz
    """
    from ..settings.loading import load_settings
    from ..settings.model import Settings
    from ..sounder.session import RoomSounding
    from .display import RunDisplay
    from .own_code import confirm_code

    flags = {"devices": devices, "snr_db": snr_db, "channel": channel, "policy": policy}
    given = options.overrides(assignments, simulate, radio=radio, seed=seed, slots=slots, **flags)
    settings = load_settings(experiment, given)
    confirm_code([settings], experiment, given)
    slots = (settings if "slots" in given else Settings()).slots
    job = RoomSounding(settings, seconds, slots, out, transmit)
    with RunDisplay() as display:
        report = job.execute(display)
    if json:
        print(dumps({"format": FORMAT, **asdict(report)}, indent=2))
        return
    measured = settings.hardware or settings.realtime or settings.sync.lead_s
    _print(report, "a" if measured else "an assumed")
    changes = report.rehearsed_with
    flags |= {"channel": str(out), "devices": None, "radio": radio, "seed": seed}
    flags |= {"slots": report.slots, "snr_db": changes.get("snr_db", snr_db)}
    # The trace takes the place of the simulated room.
    kept = [each for each in assignments or () if not options.key_of(each).startswith(_ROOM)]
    kept += [f"{key}={_as_toml(value)}" for key, value in changes.items() if key not in flags]
    command = options.run_command(experiment, settings.is_rig, kept, **flags)
    print("To rehearse any policy there:", command)


def _as_toml(value: object) -> str:
    return value if isinstance(value, str) else dumps(value)


def _print(report: RoomReport, which_lead: str) -> None:
    from .tables import number, print_table

    print(
        f"{'Real' if report.hardware else 'Simulated'} {' and '.join(report.radios)} radios: "
        f"{report.seconds:.1f} s of the room, from a pilot every {1000 * report.step_s:.0f} ms"
    )
    links = {str(n): figures for n, figures in enumerate(report.devices, 1)} | {"all": report.room}
    print_table(
        ["device", "gain, dB", "delay spread, ns", "moving share, dB", "coherence time, ms"],
        [
            [
                name,
                number(link.gain_db, "z.1f"),
                number(1e9 * link.delay_spread_s, ".0f"),
                "still" if link.moving_db is None else number(link.moving_db, "z.1f"),
                number(link.coherence_time_s and 1000 * link.coherence_time_s, ".0f"),
            ]
            for name, link in links.items()
        ],
    )
    print(
        f"The loss to expect, from {counted(report.slots, 'slot')} on virtual radios in this "
        f"trace, at {report.snr_db:g} dB and {which_lead} lead of {1000 * report.lead_s:.0f} ms:"
    )
    print_table(
        ["policy", "MSE", "loss, dB"],
        [
            [Path(name).name, number(scores["mse"], ".2e"), number(scores["loss_db"], "+z.2f")]
            for name, scores in report.policies.items()
        ],
    )
