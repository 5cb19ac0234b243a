"""aircomp grc."""

from __future__ import annotations

import shlex
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from .options import option, switch


class Flowgraph(str, Enum):
    loopback = "loopback"
    device = "device"
    fc = "fc"


def grc(
    flowgraph: Annotated[
        Flowgraph,
        typer.Argument(
            metavar="[loopback|device|fc]",
            help="Which one to open. Default loopback.",
            show_default=False,
        ),
    ] = Flowgraph.loopback,
    out: Annotated[
        Path, option("DIR", "Folder for your copies; files there are kept. Default aircomp-grc.")
    ] = Path("aircomp-grc"),
    run: Annotated[bool, switch("--run", "Run its window, without the editor.")] = False,
    copy_only: Annotated[bool, switch("--copy-only", "Write the files and open nothing.")] = False,
) -> None:
    """Open the flowgraphs in GNU Radio Companion, with live views.

    It prints the `aircomp run` command that drives them from a second terminal.

    \b
    Examples:
      aircomp grc
      aircomp grc loopback --run
    """
    from ..network import companion

    written = companion.copy_flowgraphs(out)
    graph, experiment = (out / f"{flowgraph.value}{end}" for end in (".grc", ".toml"))
    state = "" if graph.name in written else ", kept as you left it"
    typer.echo(f"Your flowgraph: {typer.format_filename(graph)}{state}")
    command = None
    if not copy_only:
        command = companion.window_command(graph) if run else companion.editor_command(graph)
    when = "Once its window is open" if run else "Start it in the editor with F6. Then"
    typer.echo(f"{when}, in a second terminal:")
    typer.echo(f"  aircomp run {shlex.quote(typer.format_filename(experiment.absolute()))}")
    if command is not None:
        companion.hand_over(command, out)
