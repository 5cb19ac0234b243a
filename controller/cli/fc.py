"""aircomp fc."""

from __future__ import annotations

from typing import Annotated

from aircomp_sdr.limits import DEFAULT_HOLD_MB

from . import options
from .options import option, switch


def fc(
    experiment: options.ExperimentFile = None,
    listen: Annotated[
        str | None,
        option("ENDPOINT", "Default: the file's endpoint, or else tcp://127.0.0.1:5600."),
    ] = None,
    transmit: Annotated[
        bool, switch("--transmit", "Allow the devices that share its USRP to radiate.")
    ] = False,
    hold_mb: options.HoldMb = DEFAULT_HOLD_MB,
    simulate: options.Simulate = False,
    assignments: options.Assignments = None,
) -> None:
    """Run the fusion centre beside its radio, for a controller elsewhere, until Ctrl-C.

    Devices that share its USRP start with it.

    \b
    Example:
      aircomp fc rig.toml --listen tcp://0.0.0.0:5600
    """
    from ..network.hosting import host_nodes, serve
    from ..settings.loading import load_settings
    from ..settings.nodes import FC

    settings = load_settings(experiment, options.overrides(assignments, simulate))
    serve(host_nodes(settings, FC, listen, transmit, experiment, hold_mb))
