"""aircomp run."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from aircomp_sdr.errors import AirCompError

from ..network.interpreter import search_ahead
from . import options
from .loading import few_collections
from .options import option, switch


def run(
    experiment: options.ExperimentFile = None,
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
    correlation: Annotated[
        float | None, option("C", "Gaussian values correlate as C^|i-j|, 0 to 1. Default 0.")
    ] = None,
    data: Annotated[
        Path | None, option("FILE", "Sensor table to send once. It sets the devices and slots.")
    ] = None,
    columns: Annotated[
        str | None,
        option("A,B", "The devices' columns: names, numbers from 1, or a word in the names."),
    ] = None,
    device_column: Annotated[
        str | None, option("NAME", "In a file with a row per reading: who took it; or none.")
    ] = None,
    time_column: Annotated[
        str | None, option("NAME", "Column to carry into the output; or none.")
    ] = None,
    encoding: Annotated[str | None, option("NAME", "The file's encoding, such as cp1252.")] = None,
    decimal: Annotated[str | None, option(".|,", "The file's decimal mark.")] = None,
    missing: Annotated[
        list[str] | None,
        option("TEXT", "A further marker for no reading, such as -999. Repeatable."),
    ] = None,
    header_line: Annotated[
        int | None, option("N", "The line with the columns' names; 0 if there is none.")
    ] = None,
    where: Annotated[
        list[str] | None,
        option(
            "COLUMN=VALUE",
            "Keep only these rows; != leaves them out. Values of one column are alternatives.",
        ),
    ] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of an .xlsx data file.")] = None,
    variable: Annotated[str | None, option("NAME", "The array in a .mat or .npz file.")] = None,
    function: Annotated[
        str | None,
        option(
            "NAME",
            "mean (default), sum, weighted-mean, geometric-mean, rms, variance, majority, "
            "histogram, max, or your own FILE.py.",
        ),
    ] = None,
    weights: Annotated[str | None, option("A,B", "For weighted-mean: one a device.")] = None,
    bins: Annotated[
        str | None, option("N|EDGES", "For histogram: a count, or edges in the data's units.")
    ] = None,
    sharpness: Annotated[float | None, option("X", "For max: less bias, more noise.")] = None,
    centre: options.Centre = None,
    scale: options.Scale = None,
    realtime: Annotated[bool, switch("--realtime", "Pace a simulation by the wall clock.")] = False,
    record: Annotated[bool, switch("--record", "Keep the FC's samples, as SigMF.")] = False,
    transmit: options.Transmit = False,
    simulate: options.Simulate = False,
    assignments: options.Assignments = None,
    out: Annotated[Path | None, option("DIR", "New run folder. Default runs/DATE-TIME.")] = None,
    json: options.Json = False,
) -> None:
    """Compute through the flowgraphs, and measure the error.

    \b
    Examples:
      aircomp run --devices 20 --snr-db 10 --policy threshold,regularized
      aircomp run --data sensors.csv --columns north,south,roof
      aircomp run rig.toml --transmit
    """
    search_ahead()
    with few_collections():
        from ..experiment import Run
        from ..results.summary import summary_json
        from ..settings.loading import load_settings, with_yardstick
        from ..settings.own_code import code_files
        from .display import RunDisplay, print_summary
        from .own_code import confirm_code

    given = options.overrides_among(locals())
    settings = load_settings(experiment, given)
    confirm_code([settings], experiment, given)
    job = Run(with_yardstick(settings), out, transmit)
    with RunDisplay(preloads_report=not code_files(settings)) as display:
        try:
            summary = job.execute(display)
        except BaseException:
            if job.folder is not None:
                display.note(f"The finished slots are kept: aircomp report {job.folder}")
            raise
    if json:
        print(summary_json(summary))
    else:
        print_summary(summary)
    assert job.folder is not None
    display.note(f"Saved in {job.folder}")

    from ..results.report.pages import write_report

    display.note(f"Report: {write_report(job.folder)}")
    if not summary["values_scored"]:
        raise AirCompError("no slot could be scored; slots.csv gives each one's cause")
