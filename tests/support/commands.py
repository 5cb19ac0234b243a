"""The command line inside the test's own process, which spares its start-up."""

import contextlib
import io
from types import SimpleNamespace
from unittest import mock

import typer

from aircomp_sdr.controller.cli.main import app


def in_process(*arguments, status=0, cwd=".", plots=True):
    """Errors are raised, not printed. Without `plots`, a run writes no report."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(cwd))
        stack.enter_context(contextlib.redirect_stdout(out))
        stack.enter_context(contextlib.redirect_stderr(err))
        if not plots:
            stack.enter_context(mock.patch("aircomp_sdr.controller.report.pages.write_report"))
        ended = typer.main.get_command(app).main(list(map(str, arguments)), standalone_mode=False)
    assert (ended or 0) == status, out.getvalue() + err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())
