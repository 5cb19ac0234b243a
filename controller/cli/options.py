"""The options that several commands share. One that is left out takes the file's value."""

from __future__ import annotations

import shlex
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from aircomp_sdr.errors import InputError
from aircomp_sdr.wire.radio_kinds import KINDS

from .lists import POLICIES


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


ExperimentFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[EXPERIMENT.toml]", help="Settings; a flag overrides them.", show_default=False
    ),
]
HoldMb = Annotated[
    float, option("MB", "The most of submissions that a device holds. Default 1000.")
]
Devices = Annotated[int | None, option("K", "Number of devices. Default 8.")]
SnrDb = Annotated[float | None, option("DB", "SNR per device and symbol, in dB. Default 10.")]
Policies = Annotated[
    str | None,
    option("A,B", f"{POLICIES}, or your own FILE.py. Default threshold,full-power,inversion."),
]
Channel = Annotated[
    str | None,
    option(
        "NAME|FILE",
        "rayleigh (default), static, rician, awgn, room, office, walking, a file of gains, "
        "or a trace.npz.",
    ),
]
Radio = Annotated[str | None, option("NAME", f"Virtual radio: {', '.join(KINDS)}. Default ideal.")]
Slots = Annotated[int | None, option("N", "Slots to run. Default 200.")]
Symbols = Annotated[
    int | None, option("M", "Complex data symbols in a slot. Default 1024; OFDM sizes them.")
]
Waveform = Annotated[
    str | None,
    option("NAME", "single-carrier, ofdm, or auto (default): OFDM but for the paper's own case."),
]
ValuesPerSymbol = Annotated[
    str | None, option("1|2", "Default auto: 1 on OFDM where a device's clock is free, else 2.")
]
Passes = Annotated[
    int | None, option("N", "How often each value crosses the air. Default 1, or 8 with a target.")
]
TargetMse = Annotated[float | None, option("MSE", "A slot gets passes until it expects no more.")]
Unbiased = Annotated[bool, switch("--unbiased", "Scale so that the devices' mean gain is 1.")]
Seed = Annotated[int | None, option("S", "Seed of channels, values and noise. Default 0.")]
Centre = Annotated[
    float | None, option("X", "The readings' usual value, if known. Default: from the data.")
]
Scale = Annotated[
    float | None, option("X", "Their standard deviation about it. Default: from the data.")
]
Assignments = Annotated[
    list[str] | None,
    option("KEY=VALUE", "Any setting of an experiment file, such as sync.phase=false.", "--set"),
]
Transmit = Annotated[bool, switch("--transmit", "Allow real radios to radiate.")]
Simulate = Annotated[bool, switch("--simulate", "Run a hardware experiment on virtual radios.")]
Json = Annotated[bool, switch("--json", "Print the result alone, as JSON.")]


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def overrides(assignments: Sequence[str] | None, simulate: bool, **flags: Any) -> dict[str, Any]:
    """What the command line says, in the form that `load_settings` takes."""
    given = {}
    for assignment in assignments or ():
        _, equals, text = assignment.partition("=")
        if not equals or not key_of(assignment):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set sync.phase=false")
        given[key_of(assignment)] = parse_value(text.strip())
    if simulate:
        given["hardware"] = False
    return given | {key: value for key, value in flags.items() if value is not None}


def overrides_among(arguments: dict[str, Any]) -> dict[str, Any]:
    """`overrides` from a command's `locals()`, in which a flag has the name of its setting."""
    from ..settings.model import Settings

    flags = {key: value for key, value in arguments.items() if key in Settings.model_fields}
    # A switch or a list that was left out leaves its setting to the file.
    flags = {key: value for key, value in flags.items() if value is not False and value != []}
    return overrides(arguments["assignments"], arguments["simulate"], **flags)


def run_command(
    experiment: Path | None, simulate: bool, assignments: Sequence[str], **flags: Any
) -> str:
    """An `aircomp run` for the user to copy. Of two assignments to one key, the last is kept."""
    words = ["aircomp", "run", *([str(experiment)] if experiment else [])]
    words += ["--simulate"] * simulate
    for name, value in flags.items():
        if value is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    for assignment in {key_of(each): each for each in assignments}.values():
        words += ["--set", assignment]
    return shlex.join(words)


def key_of(assignment: str) -> str:
    return assignment.partition("=")[0].strip().replace("-", "_")
