"""What a run shows in the terminal. Progress and notes go to standard error."""

from __future__ import annotations

import math
from collections.abc import Iterable
from importlib import import_module

from rich import box
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from aircomp_sdr.spelling import counted

from ..experiment import Observer
from ..results.report.standings import (
    Standing,
    heading,
    pace,
    standings,
    too_short,
)
from ..results.summary import Summary
from .loading import few_collections
from .tables import number, plain_console

# The MSE of this many scatters by 0.2 dB.
_FEW_VALUES = 1000
_DATA_ERRORS = {"rms_error": "RMS error", "rms_error_without_air": "without air"}


class RunDisplay(Observer):
    def __init__(self, preloads_report: bool = False) -> None:
        self._preloads_report = preloads_report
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

    def idle(self) -> None:
        if self._preloads_report:
            with few_collections():
                for needed_at_the_end in "scipy.special", "..results.report.pages":
                    import_module(needed_at_the_end, __package__)


def print_summary(summary: Summary) -> None:
    console = plain_console()
    console.print(heading(summary), soft_wrap=True)
    ranked = standings(summary)
    console.print(_policy_table(ranked))
    if summary["data"]:
        console.print(_data_table(ranked))
    for line in _remarks(summary, ranked):
        console.print(line, soft_wrap=True)


def _table_of_policies(titles: Iterable[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("policy", overflow="fold")
    for title in titles:
        table.add_column(title, justify="right", no_wrap=True)
    return table


def _policy_table(ranked: list[Standing]) -> Table:
    titles = ["MSE", "from\npilots", "theory", "loss\n(dB)", "vs best\n(dB)", "power /\nbudget"]
    table = _table_of_policies([*titles, "air µs\na value"])
    for standing in ranked:
        scores = standing.scores
        air_s = scores["air_time_per_value_s"]
        table.add_row(
            standing.label,
            *(number(scores[key], ".2e") for key in ("mse", "mse_predicted", "mse_theory")),
            number(scores["loss_db"], "+.2f"),
            number(standing.behind_db, "+.2f"),
            f"{standing.budget_share:.2f}" + " OVER" * bool(scores["over_budget"]),
            number(air_s and 1e6 * air_s, ".3g"),
        )
    return table


def _data_table(ranked: list[Standing]) -> Table:
    table = _table_of_policies(_DATA_ERRORS.values())
    for each in ranked:
        table.add_row(each.label, *(number(each.scores.get(key), ".4g") for key in _DATA_ERRORS))
    return table


def _intervals(ranked: list[Standing]) -> str | None:
    spans = [
        "{} {:.2e} to {:.2e}".format(each.label, *each.scores["mse_interval"])
        for each in ranked
        if each.scores["mse_interval"]
    ]
    return f"95% interval of the MSE: {'; '.join(spans)}." if spans else None


def _remarks(summary: Summary, ranked: list[Standing]) -> list[str]:
    lines = [_intervals(ranked), too_short(summary), pace(summary), summary["limit"]]
    if summary["data"]:
        lines.append(
            "RMS error is in the data's own units, as is the error without air: that of a "
            "receiver that hears nothing. MSE and theory are normalised."
        )
    if 0 < summary["values_scored"] < _FEW_VALUES:
        values = counted(summary["values_scored"], "value")
        # The standard error of a mean of Gaussian squares.
        chance_db = 10 * math.log10(1 + math.sqrt(2 / summary["values_scored"]))
        lines.append(f"With only {values}, chance moves the loss by about {chance_db:.1f} dB.")
    if summary["target_mse"] is not None and summary["slots"]:
        took = ", ".join(f"{each.label} {each.scores['passes']:.2f}" for each in ranked)
        lines.append(f"Passes a slot: {took}.")
    if summary["passes_lost"]:
        lines.append(f"Passes lost and sent again: {summary['passes_lost']}.")
    for standing in ranked:
        if devices := ", ".join(map(str, standing.scores["over_budget"])):
            lines.append(f"{standing.label} is over budget on device {devices}.")
    if summary["slots_lost"]:
        causes = "; ".join(f"{cause} ({n})" for cause, n in summary["lost_causes"].items())
        lines.append(f"Slots lost and not scored: {summary['slots_lost']}. {causes}")
    if partial := summary["slots_partial"]:
        lines.append(f"Slots with devices missing, marked and not scored: {partial}.")
    return [line for line in lines if line]
