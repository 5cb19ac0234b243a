"""What a run shows in the terminal. Progress and notes go to standard error."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from ..experiment import Observer
from ..results.summary import Summary


def plain_console(stderr: bool = False) -> Console:
    """Users' names for columns and files are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


class RunDisplay(Observer):
    def __init__(self) -> None:
        self._console = plain_console(stderr=True)
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._console.is_terminal,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("", total=None, count="")
        self._done, self._slots = 0, 0

    def __enter__(self) -> RunDisplay:
        self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def warn(self, text: str) -> None:
        self._console.print(f"Warning: {text}", style="yellow", soft_wrap=True)

    def stage(self, text: str, slots: int | None = None) -> None:
        self._progress.remove_task(self._task)
        self._task = self._progress.add_task(text, total=slots, count="")
        self._done, self._slots = 0, slots or 0

    def slot_done(self) -> None:
        self._done += 1
        self._progress.update(self._task, completed=self._done, count=f"{self._done}/{self._slots}")


def print_summary(summary: Summary) -> None:
    console = plain_console()
    radios = " and ".join(summary["radios"])
    where = f"on air, {radios} radios" if summary["hardware"] else f"simulated {radios} radios"
    console.print(
        f"K = {summary['devices']}, SNR {summary['snr_db']:g} dB, {summary['channel']} channel, "
        f"{where}, {summary['slots']} slots",
        soft_wrap=True,
    )
    console.print(_policy_table(summary))
    for line in _remarks(summary):
        console.print(line, soft_wrap=True)


def _policy_table(summary: Summary) -> Table:
    """Best first."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("policy", overflow="fold")
    titles = ["MSE", "theory", "loss\n(dB)", "vs best\n(dB)", "top power\n/ budget"]
    for title in titles + ["RMS\nerror"] * bool(summary["data"]):
        table.add_column(title, justify="right", no_wrap=True)
    ranked = sorted(summary["policies"].items(), key=lambda item: item[1]["mse"] or 0)
    # A policy that overspends is no fair yardstick.
    best = next((scores["mse"] for _, scores in ranked if not scores["over_budget"]), None)
    for name, scores in ranked:
        limits = zip(scores["power_used"], summary["power_budget"], scores["budgeted"], strict=True)
        share = max((used / budget for used, budget, kept in limits if budget and kept), default=0)
        table.add_row(
            Path(name).name,
            _number(scores["mse"], ".3e"),
            _number(scores["mse_theory"], ".3e"),
            _number(scores["loss_db"], "+.2f"),
            _number(_ratio_db(scores["mse"], best), "+.2f"),
            f"{share:.2f}" + " OVER" * bool(scores["over_budget"]),
            *[_number(scores.get("rms_error"), ".4g")] * bool(summary["data"]),
        )
    return table


def _remarks(summary: Summary) -> list[str]:
    lines = []
    if summary["data"]:
        lines.append("RMS error is in the data's own units; MSE and theory are normalised.")
    for name, scores in summary["policies"].items():
        if scores["over_budget"]:
            devices = ", ".join(map(str, scores["over_budget"]))
            lines.append(f"{Path(name).name} is over budget on device {devices}.")
    if summary["slots_lost"]:
        causes = "; ".join(f"{cause} ({n})" for cause, n in summary["lost_causes"].items())
        lines.append(f"Slots lost and not scored: {summary['slots_lost']}. {causes}")
    if summary["slots_partial"]:
        lines.append(
            f"Slots with devices missing, marked and not scored: {summary['slots_partial']}."
        )
    return lines


def _ratio_db(value: float | None, reference: float | None) -> float | None:
    return 10 * math.log10(value / reference) if value and reference else None


def _number(value: Any, spec: str) -> str:
    return "-" if value is None else format(value, spec)
