"""Asking before code runs that only a file of settings names."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable
from pathlib import Path

import typer

from aircomp_sdr.errors import InputError

from ..settings.model import Settings
from ..settings.own_code import announce_code


def confirm_code(loaded: Iterable[Settings], source: Path | None, given: Collection[str]) -> None:
    """At a terminal, ask before it runs. The keys in `given` came from the command line."""
    at_a_terminal = all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))
    if not (announce_code(loaded, source, given) and at_a_terminal):
        return
    if not typer.confirm("It can do all that you can do on this computer. Run it?", err=True):
        raise InputError(
            "nothing was run. Read the code first; you are not asked about a file that the "
            "command line names"
        )
