"""aircomp replay."""

from __future__ import annotations

from json import dumps
from pathlib import Path
from typing import Annotated, Any

import typer

from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import counted

from . import options
from .options import option


def replay(
    recording: Annotated[
        Path | None,
        typer.Argument(
            metavar="[RUN_FOLDER|RECORDING]",
            help="Default: the newest recorded run under runs/.",
            show_default=False,
        ),
    ] = None,
    data: Annotated[Path | None, option("FILE", "The run's sensor table, if it has moved.")] = None,
    function: Annotated[
        Path | None, option("FILE.py", "The run's own function; it runs only if named here.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Recompute a run's errors from its recorded samples. Needs no GNU Radio.

    \b
    Example:
      aircomp run --record --out recorded
      aircomp replay recorded
    """
    from ..results.recording.replay import replay as recompute
    from .tables import plain_console

    result = recompute(recording or _newest(), data, function)
    for warning in result["warnings"]:
        plain_console(stderr=True).print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    if json:
        print(dumps(result, indent=2))
    else:
        _print(result)


def _newest() -> Path:
    found = list(Path("runs").glob("*/*.sigmf-meta"))
    if not found:
        raise InputError("runs/ holds no recording; name one, or make one: aircomp run --record")
    return max(found, key=lambda path: path.stat().st_mtime).parent


def _print(result: dict[str, Any]) -> None:
    from .tables import number, print_table

    policies = result["policies"]
    columns = {"MSE": ("mse", ".4e"), "run's": ("mse_run", ".4e")}
    columns["difference, dB"] = "difference_db", "z.4f"
    if any("rms_error" in scores for scores in policies.values()):
        columns |= {"RMS error": ("rms_error", ".4g"), "run's RMS": ("rms_error_run", ".4g")}
    print(
        f"{result['recording']}: {counted(result['slots'], 'slot')}, of which "
        f"{result['slots_lost']} lost and {result['slots_partial']} partial are not scored"
    )
    print_table(
        ["policy", *columns],
        [
            [Path(name).name, *(number(scores[key], spec) for key, spec in columns.values())]
            for name, scores in policies.items()
        ],
    )
    if all(scores["mse"] is None for scores in policies.values()):
        print("There is no good slot to score.")
    elif all(scores["agrees"] for scores in policies.values()):
        print("The samples give the run's MSE.")
    else:
        print("The samples do NOT give the run's MSE.")
