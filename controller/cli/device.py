"""aircomp device."""

from __future__ import annotations

from typing import Annotated

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import DEFAULT_HOLD_MB, MAX_DEVICES

from . import options
from .options import option


def device(
    experiment: options.ExperimentFile = None,
    number: Annotated[int, option("N", "Which device, from 1. Default 1.")] = 1,
    listen: Annotated[
        str | None,
        option("ENDPOINT", "Default: the file's endpoint, or else tcp://127.0.0.1:(5600 + N)."),
    ] = None,
    hold_mb: options.HoldMb = DEFAULT_HOLD_MB,
    transmit: options.Transmit = False,
    simulate: options.Simulate = False,
    assignments: options.Assignments = None,
) -> None:
    """Run a device beside its radio, for a controller elsewhere, until Ctrl-C.

    Nodes that share its USRP start with it. Its limits come from this host's file.

    \b
    Example:
      aircomp device rig.toml --number 2 --transmit
    """
    from ..network.hosting import host_nodes, serve
    from ..settings.loading import load_settings

    if not 1 <= number <= MAX_DEVICES:
        raise InputError(f"--number {number}: allowed are 1 to {MAX_DEVICES}")
    settings = load_settings(experiment, options.overrides(assignments, simulate))
    serve(host_nodes(settings, number - 1, listen, transmit, experiment, hold_mb))
