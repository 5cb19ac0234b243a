"""`aircomp solve`."""

import json
import math
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES

_Number = TypeVar("_Number", float, complex)
_EXAMPLE_GAINS = "0.2,0.5,1,2"


def solve(
    gains: Annotated[
        list[str] | None,
        typer.Argument(
            help="One channel for each device, as a magnitude or like 0.3-0.4j. "
            "Put -- before a first one that starts with a minus.",
            show_default=_EXAMPLE_GAINS,
        ),
    ] = None,
    channel: Annotated[
        Path | None,
        typer.Option(help="A channel file (.npy or CSV) of equally likely states, for GAINS."),
    ] = None,
    policy: Annotated[
        str, typer.Option(help="A policy's name, or a Python file of your own.")
    ] = "optimal",
    budget: Annotated[
        str, typer.Option(help="Average power (linear): one value, or one a device with commas.")
    ] = "1",
    peak_power: Annotated[
        str | None, typer.Option(help="The most power in any one state, given like --budget.")
    ] = None,
    snr_db: Annotated[
        float | None,
        typer.Option(help="Mean budget over noise variance, in dB.", show_default="10"),
    ] = None,
    noise_var: Annotated[
        float | None, typer.Option(help="Noise variance σ² (linear), in place of --snr-db.")
    ] = None,
    correlation: Annotated[
        float, typer.Option(help="c: the data of devices i and j correlate by c^|i-j|.")
    ] = 0.0,
    csi_error_var: Annotated[
        float, typer.Option(help="Take the channels as estimates with this error variance.")
    ] = 0.0,
    inversion_threshold: Annotated[
        float, typer.Option(help="ξ: inversion silences a device with |h|² below it.")
    ] = 0.1,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON alone; an infinite η is null.")
    ] = False,
) -> None:
    """Print the powers, η and MSE that a policy gives for your channels. Needs no GNU Radio.

    Example: aircomp solve 0.2 0.5 1 2 --budget 1 --noise-var 0.1
    """
    from ..studies.theory.solving import solve_report

    if "," in policy and not Path(policy).is_file():
        raise InputError(f"--policy {policy}: solve takes one policy, so run it once for each")
    report = solve_report(
        _channels(gains, channel),
        policy,
        budget=_numbers(budget, "--budget", float),
        peak_power=None if peak_power is None else _numbers(peak_power, "--peak-power", float),
        noise_var=noise_var,
        snr_db=snr_db,
        correlation=correlation,
        csi_error_var=csi_error_var,
        inversion_threshold=inversion_threshold,
    )
    if as_json:
        typer.echo(json.dumps(report, allow_nan=False))
    else:
        _print(report)


def _channels(gains: list[str] | None, channel: Path | None) -> Any:
    if channel is None:
        inline = _numbers(",".join(gains or [_EXAMPLE_GAINS]), "GAINS", complex)
        if len(inline) > MAX_DEVICES:
            raise InputError(f"GAINS has {len(inline)} devices; the limit is {MAX_DEVICES}")
        return inline
    if gains:
        raise InputError("give the channels as GAINS or as --channel FILE, not both")
    from ..inputs.channel_file import read_channel_file

    read = read_channel_file(channel)
    for warning in read.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    return read.gains


def _numbers(text: str, name: str, kind: Callable[[str], _Number]) -> list[_Number]:
    values = []
    for word in text.replace(",", " ").split():
        try:
            # MATLAB writes i for Python's j.
            values.append(kind(word[:-1] + "j" if word.endswith("i") else word))
        except ValueError:
            hint = "; a file goes after --channel" if name == "GAINS" else ""
            raise InputError(f"{name}: {word!r} is not a number{hint}") from None
    if not values:
        raise InputError(f"{name} needs at least one number")
    return values


def _print(report: dict[str, Any]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    fading = report["states"] > 1
    columns = {"|h|": "rms_gain", "budget": "power_budget", "power": "power_used"}
    if fading:
        columns = {
            "rms |h|": "rms_gain",
            "budget": "power_budget",
            "mean power": "power_used",
            "largest power": "largest_power",
        }
    if "mu" in report:
        columns["μ"] = "mu"
    table = Table(box=box.SIMPLE_HEAD)
    for title in ("device", *columns):
        table.add_column(title, justify="right")
    for device in range(report["devices"]):
        table.add_row(str(device + 1), *(_show(report[key][device]) for key in columns.values()))

    states = f"{report['states']} channel states" if fading else "one channel state"
    typer.echo(f"{report['policy']} on {states}, noise variance {_show(report['noise_var'])}")
    Console().print(table)
    if fading:
        etas = [math.inf if eta is None else eta for eta in report["eta"]]
        low, middle, high = min(etas), statistics.median(etas), max(etas)
        typer.echo(f"η   = {_show(middle)} (median; from {_show(low)} to {_show(high)})")
    else:
        typer.echo(f"η   = {_show(report['eta'])}")
    gap = f" (duality gap {report['gap']:.1e})" if "gap" in report else ""
    typer.echo(f"MSE = {_show(report['mse'])}{gap}")
    spending = zip(report["power_used"], report["power_budget"], strict=True)
    over = [str(k) for k, (used, budget) in enumerate(spending, 1) if used > budget * (1 + 1e-6)]
    if over:
        typer.echo(f"Above budget: device {', '.join(over)}")


def _show(value: float | None) -> str:
    return "inf" if value is None else f"{value:.6g}"
