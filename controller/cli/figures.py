"""`aircomp figures`."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_SLOTS


def figures(
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder for the files.", show_default="figures/DATE-TIME"),
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(
            help="Figures to draw, with commas: threshold-structure, water-filling, "
            "static-devices, static-snr, fading-devices, fading-snr, imperfect-csi, "
            "static-correlated, fading-correlated.",
            show_default="all",
        ),
    ] = None,
    draws: Annotated[
        int, typer.Option(min=100, max=1_000_000, help="Rayleigh channel draws for each point.")
    ] = 10_000,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the channel draws.")] = 0,
    inversion_threshold: Annotated[
        float, typer.Option(min=0, help="ξ: inversion silences a device with |h|² below it.")
    ] = 0.1,
    measured: Annotated[
        bool,
        typer.Option(
            "--measured", help="Add points measured through the flowgraphs (takes minutes)."
        ),
    ] = False,
    slots: Annotated[
        int, typer.Option(min=10, max=MAX_SLOTS, help="Slots for each measured point.")
    ] = 500,
    as_json: Annotated[bool, typer.Option("--json", help="Print the file list as JSON.")] = False,
) -> None:
    """Redraw the paper's result figures as PNG, PDF and CSV.

    Example: aircomp figures --only static-snr,fading-snr --measured --out my-figures
    """
    from ..storage import new_folder
    from ..studies.theory.figures import choose_figures, write_figures

    names = choose_figures(only)
    if not math.isfinite(inversion_threshold):
        raise InputError(f"--inversion-threshold must be finite, got {inversion_threshold}")
    folder = new_folder(out, "figures")
    drawn = write_figures(
        folder,
        names,
        draws=draws,
        seed=seed,
        inversion_threshold=inversion_threshold,
        measured_slots=slots if measured else None,
    )
    written = {}
    for name, files in zip(names, drawn, strict=True):
        written[name] = [str(file) for file in files]
        typer.echo(f"[{len(written)}/{len(names)}] {name}", err=True)
    if as_json:
        typer.echo(json.dumps({"folder": str(folder), "figures": written}, indent=2))
    else:
        typer.echo(f"The figures are in {folder}")
