"""The `aircomp` command: its subcommands, and how errors become exit statuses."""

from __future__ import annotations

import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

import aircomp_sdr
from aircomp_sdr.errors import AirCompError, InputError
from aircomp_sdr.spelling import spelling_flags

from .device import device
from .doctor import doctor
from .fc import fc
from .figures import figures
from .grc import grc
from .keys import keys
from .lists import ListCommand
from .replay import replay
from .report import report
from .run import run
from .solve import solve
from .sound import sound
from .sweep import sweep

_AGAIN_AFTER_S = 0.2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in run, solve, sweep, figures, report, replay, doctor, sound, device, fc, keys, grc:
    app.command(cls=ListCommand)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(aircomp_sdr.__version__)
        raise typer.Exit


@app.callback()
def _aircomp(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Over-the-air computation with optimal power control, on GNU Radio.

    Exit status: 0 done, 1 failed, 2 bad input, 130 interrupted.

    \b
    Example:
      aircomp run --devices 20 --snr-db 10 --policy threshold,regularized
    """
    context.with_resource(spelling_flags())


def _interrupt(*_: object) -> NoReturn:
    # A destructor, or a Cython module as it loads, swallows any exception that it meets.
    signal.signal(signal.SIGALRM, _interrupt_again)
    signal.setitimer(signal.ITIMER_REAL, _AGAIN_AFTER_S, _AGAIN_AFTER_S)
    raise KeyboardInterrupt


def _interrupt_again(*_: object) -> None:
    """Unless the first one is on its way out, and the command is tidying up."""
    error = sys.exc_info()[1]
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    if error is None:
        raise KeyboardInterrupt


def main() -> None:
    # The controller's arrays are small, and idle BLAS threads would spin on the nodes' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, _interrupt)
    try:
        app()
    except AirCompError as error:
        print(f"aircomp: error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
