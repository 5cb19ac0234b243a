"""aircomp sweep."""

from __future__ import annotations

import shlex
from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from aircomp_sdr.errors import AirCompError, InputError

from . import options
from .options import option, switch

if TYPE_CHECKING:
    from ..studies.sweeps.sweep import Outcome, Sweep


def sweep(
    experiment: options.ExperimentFile = None,
    vary: Annotated[
        list[str] | None,
        option(
            "KEY=VALUES",
            "Any setting, over V1,V2,... or START:STOP:STEP with STOP included. Several make a "
            "grid. Default snr_db=0:20:5 (dB).",
        ),
    ] = None,
    theory: Annotated[bool, switch("--theory", "Calculate; needs no GNU Radio.")] = False,
    devices: options.Devices = None,
    snr_db: options.SnrDb = None,
    policy: options.Policies = None,
    channel: options.Channel = None,
    radio: options.Radio = None,
    waveform: options.Waveform = None,
    slots: options.Slots = None,
    symbols: options.Symbols = None,
    values_per_symbol: options.ValuesPerSymbol = None,
    passes: options.Passes = None,
    target_mse: options.TargetMse = None,
    unbiased: options.Unbiased = False,
    seed: options.Seed = None,
    centre: options.Centre = None,
    scale: options.Scale = None,
    transmit: options.Transmit = False,
    simulate: options.Simulate = False,
    assignments: options.Assignments = None,
    out: Annotated[
        Path | None, option("DIR", "The sweep's folder. Default sweeps/KEYS-HASH.")
    ] = None,
    resume: Annotated[
        Path | None, option("DIR", "Finish the sweep in this folder, with its own settings.")
    ] = None,
    jobs: Annotated[int, option("N", "Simulate this many points at once. Default 1.")] = 1,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Send the points to the Dask cluster at this address.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Vary settings, and plot the error. The same command again finishes an interrupted sweep.

    \b
    Examples:
      aircomp sweep --vary snr_db=0:20:5 --devices 4
      aircomp sweep --theory --vary devices=2:20:2 --vary snr_db=0,10 --slots 10000
      aircomp sweep --policy mine.py --vary policy_parameters.margin=1,2,4 --jobs 3
      aircomp sweep --resume sweeps/snr_db-1a2b3c4d
    """
    from ..studies.sweeps.grid import DEFAULT_AXIS, make_points, parse_axis
    from ..studies.sweeps.manifest import FILE, FORMAT, new_manifest, read_manifest
    from ..studies.sweeps.sweep import Sweep
    from ..studies.sweeps.workers import Workers
    from .display import RunDisplay
    from .own_code import confirm_code

    workers = Workers(jobs, scheduler)
    given = options.overrides_among(locals())
    axes = []
    if resume is None:
        axes = [parse_axis(text) for text in vary or [DEFAULT_AXIS]]
        manifest = new_manifest(make_points(experiment, given, axes), theory)
    elif experiment or vary or theory or given or out:
        raise InputError("--resume takes the settings from its folder; give no others")
    else:
        manifest = read_manifest(resume)
    source, named = (resume / FILE, []) if resume else (experiment, [*given, *manifest.keys])
    confirm_code([point.settings for point in manifest.points], source, named)
    job = Sweep(manifest, resume or out or manifest.default_folder(), transmit, workers)
    again = f"aircomp sweep --resume {shlex.quote(str(job.folder))}" + " --transmit" * transmit
    if scheduler:
        again += f" --scheduler {shlex.quote(scheduler)}"
    elif jobs > 1:
        again += f" --jobs {jobs}"
    with RunDisplay() as display:
        for doubt in filter(None, (axis.doubt for axis in axes)):
            display.warn(doubt)
        try:
            outcome = job.execute(display)
        except BaseException as error:
            if not isinstance(error, InputError) and (job.folder / FILE).exists():
                display.note(f"The finished points are kept: {again}")
            raise
    if json:
        head = {"format": FORMAT, "folder": str(job.folder), "theory": manifest.theory}
        print(dumps(head | asdict(outcome), indent=2))
    else:
        _print(job, outcome)
    for warning in outcome.warnings:
        display.warn(warning)
    display.note(f"Saved in {job.folder}")
    if outcome.failures:
        raise AirCompError(f"{job.describe_failures(outcome)}\nTo try them again: {again}")


def _print(job: Sweep, outcome: Outcome) -> None:
    from ..studies.sweeps.grid import value_text
    from ..studies.sweeps.pooling import pooled_keys
    from .tables import number, print_table

    keys = pooled_keys(job.manifest.keys) if outcome.pooled else job.manifest.keys
    keys = [key for key in keys if key != "policy"]
    columns = {"MSE": ("mse", ".3e"), "95% from": ("mse_low", ".2e"), "to": ("mse_high", ".2e")}
    if not job.manifest.theory:
        columns |= {"loss, dB": ("loss_db", "+z.2f"), "unscored": ("slots_unscored", "d")}
    rows = [
        [
            *(value_text(row.values[key]) for key in keys),
            Path(row.policy).name + " (OVER budget)" * row.over_budget,
            *(number(getattr(row, name), spec) for name, spec in columns.values()),
        ]
        for row in outcome.pooled or outcome.rows
    ]
    print_table([*keys, "policy", *columns], rows, labels=len(keys) + 1)
