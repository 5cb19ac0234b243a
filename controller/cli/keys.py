"""aircomp keys."""

from __future__ import annotations

from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES

from . import options


def keys(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="[FOLDER]", help="Where to put them. Default keys.", show_default=False
        ),
    ] = Path("keys"),
    devices: Annotated[int, options.option("K", "Number of devices. Default 8.")] = 8,
    json: options.Json = False,
) -> None:
    """Make the CURVE keys that nodes on other hosts need. Existing keys are kept.

    \b
    Example:
      aircomp keys lab-keys --devices 4
    """
    from ..network.keys import CONTROLLER, make_keys

    if not 1 <= devices <= MAX_DEVICES:
        raise InputError(f"--devices {devices}: allowed are 1 to {MAX_DEVICES}")
    nodes = ["fc", *(f"device-{number}" for number in range(1, devices + 1))]
    made = make_keys(folder, [CONTROLLER, *nodes])
    if not made:
        raise InputError(
            f"{folder} already holds these keys, which are never overwritten; give another folder"
        )
    copies = {
        CONTROLLER: [f"{CONTROLLER}.key_secret", *(f"{node}.key" for node in nodes)],
        **{node: [f"{node}.key_secret", f"{CONTROLLER}.key"] for node in nodes},
    }
    if json:
        print(dumps({"folder": str(folder), "made": made, "copy": copies}, indent=2))
        return
    kept = len(copies) - len(made)
    print(f"Key pairs made in {folder}: {len(made)}" + f"; kept as they were: {kept}" * bool(kept))
    print("Copy to each host only its own files:")
    for host, files in copies.items():
        print(f"  {host:<11} {' '.join(files)}")
    print(
        f"Then write keys = {dumps(folder.name or '.')} in the experiment file beside that folder."
    )
