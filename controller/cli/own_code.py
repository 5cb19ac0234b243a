"""A file of settings may be somebody else's, so code that it names never runs unannounced."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable
from pathlib import Path

import typer

from aircomp_sdr.errors import InputError

from ..settings.loading import code_files
from ..settings.model import Settings


def confirm_code(loaded: Iterable[Settings], source: Path | None, given: Collection[str]) -> None:
    """Name the Python files that `source` brought in and, at a terminal, ask before they run.

    The keys in `given` came from the command line, so their files are the user's own choice.
    """
    files = {file: key for settings in loaded for file, key in code_files(settings, given).items()}
    for file, key in files.items():
        print(f"{source} names Python code to run, as a {key}: {file!r}", file=sys.stderr)
    if not files or not all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr)):
        return
    if not typer.confirm("It can do all that you can do on this computer. Run it?", err=True):
        raise InputError(
            "nothing was run. Read the code first; you are not asked about a file that the "
            "command line names"
        )
