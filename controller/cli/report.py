"""aircomp report."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from .options import option, switch


def report(
    runs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RUN]...",
            help="Run folders; several are compared. Default: the newest under runs/.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[
        Path | None,
        option("FILE", "The page. Default RUN/report.html, or comparison.html for several runs."),
    ] = None,
    json: Annotated[bool, switch("--json", "Print the summary alone; a list for several.")] = False,
) -> None:
    """Rebuild a run's plots and HTML report, or compare runs.

    It also opens a run that was interrupted or killed, or is still going.

    \b
    Examples:
      aircomp report
      aircomp report runs/ideal runs/usrp --out radios.html
    """
    from ..results.report.pages import newest_run, write_comparison, write_report
    from ..results.summary import read_summary, summary_json

    folders = runs or [newest_run(Path("runs"))]
    if len(folders) == 1:
        page = write_report(folders[0], out)
    else:
        page = write_comparison(folders, out or Path("comparison.html"))
    typer.echo(f"Report: {typer.format_filename(page)}", err=json)
    if json:
        summaries = [read_summary(folder) for folder in folders]
        print(summary_json(summaries if len(summaries) > 1 else summaries[0]))
