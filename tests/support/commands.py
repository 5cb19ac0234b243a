"""The command line inside the test's own process, which spares its start-up."""

import contextlib
import io
from unittest import mock

import typer

from aircomp_sdr.controller.cli.main import app


def in_process(*arguments, status=0, cwd=".", plots=True):
    """Its standard output. Errors are raised. Without `plots`, a run writes no report."""
    with contextlib.chdir(cwd), contextlib.ExitStack() as stack:
        output = stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        if not plots:
            stack.enter_context(
                mock.patch("aircomp_sdr.controller.results.report.pages.write_report")
            )
        ended = typer.main.get_command(app).main(list(map(str, arguments)), standalone_mode=False)
    assert (ended or 0) in (status if isinstance(status, tuple) else [status]), output.getvalue()
    return output.getvalue()
