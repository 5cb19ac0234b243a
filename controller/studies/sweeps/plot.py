"""A sweep's plot: the first key along the axis, and a panel for each value of the others."""

from __future__ import annotations

import io
import math
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...results.report.conditions import phrase
from ...results.report.style import RC_PARAMS, policy_style
from ...storage import replacing
from .caption import conditions, medium
from .folder import Result
from .grid import value_text
from .manifest import Manifest
from .pooling import SEED, SEEDS, pooled
from .table import Row, all_rows, column_of

_COLUMNS, _MAX_PANELS = 3, 12
_LOG_SPAN = 30
_LABEL_CHARACTERS = 28
_CHARACTERS_AN_INCH, _LINE_IN = 14, 0.17
_OVER_BUDGET: dict[str, Any] = {
    "marker": "o",
    "ms": 11,
    "mfc": "none",
    "color": "#cc0000",
    "ls": "",
}


def write_plots(folder: Path, manifest: Manifest, results: list[Result | None]) -> None:
    with matplotlib.rc_context(RC_PARAMS):
        figure = draw(manifest, results)
        # With no date in it, the same sweep gives the same file.
        for kind, metadata in ("png", None), ("pdf", {"CreationDate": None}):
            with replacing(folder / f"sweep.{kind}") as stream:
                figure.savefig(stream.buffer, format=kind, metadata=metadata)


def as_png(manifest: Manifest, results: list[Result | None]) -> bytes:
    stream = io.BytesIO()
    with matplotlib.rc_context(RC_PARAMS):
        draw(manifest, results).savefig(stream, format="png")
    return stream.getvalue()


def draw(manifest: Manifest, results: list[Result | None]) -> Figure:
    """Seeds are pooled, unless nothing else varies."""
    keys, rows, title = manifest.keys, all_rows(manifest.points, results), medium(manifest)
    if len(keys) > 1 and (over_seeds := pooled(rows)):
        keys, rows = [key for key in keys if key != SEED], over_seeds
        title += ", " + phrase("seeds", *(row.values[SEEDS] for row in rows))
    with_interval = [bool(row.mse_low) for row in rows]
    if any(with_interval):
        title += ", with 95% intervals" + " where known" * (not all(with_interval))
    figure = _draw(keys, rows, manifest.theory, title)
    _write_below_title(figure, conditions(manifest, results))
    return figure


def _write_below_title(figure: Figure, phrases: list[str]) -> None:
    """The figure grows by the lines that these take."""
    width_in, height_in = figure.get_size_inches()
    text = ", ".join(each.replace(" ", "\u00a0") for each in phrases)
    lines = textwrap.wrap(text, int(width_in * _CHARACTERS_AN_INCH), break_on_hyphens=False)
    title = figure.get_suptitle()
    height_in += _LINE_IN * len(lines)
    figure.set_size_inches(width_in, height_in)
    figure.suptitle(title + "\n" * len(lines))
    top = 1 - _LINE_IN * (title.count("\n") + 1.5) / height_in
    figure.text(0.5, top, "\n".join(lines), ha="center", va="top", size=8.5, parse_math=False)


def _draw(keys: list[str], rows: list[Row], theory: bool, title: str) -> Figure:
    # Each policy has its own line anyway, so it gets neither the axis nor a panel.
    along, *others = [key for key in keys if key != "policy"] or keys
    panels = defaultdict(list)
    for row in rows:
        panels["\n".join(f"{key} = {_text(row.values[key])}" for key in others)].append(row)
    shown = list(panels.items())[:_MAX_PANELS]
    columns, tiers = min(len(shown), _COLUMNS), 1 if theory else 2
    bands = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(max(3.3 * columns, 6), 0.8 + bands * (3 if theory else 4.2)))
    grid = figure.subplots(
        bands * tiers, columns, squeeze=False, height_ratios=[2, 1][:tiers] * bands
    )
    for tier, line in enumerate(grid):
        for axes in line:
            if axes is not grid[tier % tiers, 0]:
                axes.sharey(grid[tier % tiers, 0])
            axes.tick_params(labelleft=axes is line[0], which="both")
    scale = _Scale([row.values[along] for row in rows])
    for index in range(bands * columns):
        band, column = divmod(index, columns)
        stack = list(grid[band * tiers : (band + 1) * tiers, column])
        if index < len(shown):
            _draw_panel(stack, shown[index][1], along, scale)
            stack[0].set_title(shown[index][0])
            stack[-1].set_xlabel(along)
        else:
            for axes in stack:
                axes.set_visible(False)
    for index, axes in enumerate(grid[:, 0]):
        axes.set_ylabel("Loss (dB)" if index % tiers else "MSE")
    figure.align_ylabels()
    if len(panels) > len(shown):
        title += f"\n{len(shown)} of {len(panels)} panels; the CSV has all"
    figure.suptitle(title)
    names = dict.fromkeys(row.policy for row in rows)
    handles = [Line2D([], [], **policy_style(name)) for name in names]
    labels = [_text(name) for name in names]
    if not theory:
        mark: dict[str, Any] = {"linestyle": "--"} if scale.numeric else {"marker": "_", "ls": ""}
        handles.append(Line2D([], [], color="grey", linewidth=0.9, **mark))
        labels.append("theory")
    if any(row.over_budget for row in rows):
        handles.append(Line2D([], [], **_OVER_BUDGET))
        labels.append("over budget")
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return figure


def _draw_panel(stack: list[Axes], rows: list[Row], along: str, scale: _Scale) -> None:
    names = list(dict.fromkeys(row.policy for row in rows))
    for index, name in enumerate(names):
        own = sorted((r for r in rows if r.policy == name), key=lambda r: scale.at(r.values[along]))
        x = np.array([scale.at(row.values[along]) for row in own])
        style = policy_style(name)
        if not scale.numeric and along != "policy":
            x = x + 0.4 * (index - (len(names) - 1) / 2) / len(names)
        joined = "-" if scale.numeric else ""
        _bars(stack[0], x, own, "mse", linestyle=joined if len(stack) == 1 else "", **style)
        if any(over := [row.over_budget for row in own]):
            stack[0].plot(x[over], column_of(own, "mse")[over], **_OVER_BUDGET)
        if len(stack) > 1:
            mark = {"linestyle": "--"} if scale.numeric else {"marker": "_", "ms": 14, "ls": ""}
            stack[0].plot(x, column_of(own, "mse_theory"), color=style["color"], lw=0.9, **mark)
            _bars(stack[1], x, own, "loss_db", linestyle=joined, **style)
    if any(row.mse for row in rows):
        stack[0].set_yscale("log")
    for axes in stack:
        scale.apply(axes)
    if len(stack) > 1:
        stack[1].axhline(0, color="black", linewidth=0.6)
        stack[0].tick_params(labelbottom=False)


def _bars(axes: Axes, x: np.ndarray, rows: list[Row], name: str, **style: Any) -> None:
    middle, low, high = (column_of(rows, name + end) for end in ("", "_low", "_high"))
    spans = np.abs([middle - low, high - middle]) if np.isfinite(low).any() else None
    axes.errorbar(x, middle, spans, capsize=2, elinewidth=0.8, **style)


class _Scale:
    """Where the values lie along the axis. Those that are no numbers stand in a row."""

    def __init__(self, values: list[Any]) -> None:
        self._values = list({value_text(value): value for value in values}.values())
        self.numeric = all(type(value) in (int, float) for value in values)

    def at(self, value: Any) -> float:
        return value if self.numeric else self._values.index(value)

    def apply(self, axes: Axes) -> None:
        values = self._values
        if not self.numeric:
            labels = [_text(value) for value in values]
            crowded = len("".join(labels)) > 30
            slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
            axes.set_xticks(range(len(values)), labels, **slant)
            axes.set_xlim(-0.5, len(values) - 0.5)
            return
        evenly = len(values) > 2 and np.allclose(np.diff(sorted(values), 2), 0)
        if min(values) > 0 and max(values) > _LOG_SPAN * min(values) and not evenly:
            axes.set_xscale("log")
        elif all(type(value) is int for value in values):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _text(value: Any) -> str:
    """Short, and never read as mathtext."""
    text = Path(value).name if isinstance(value, str) else value_text(value)
    text = text if len(text) <= _LABEL_CHARACTERS else f"{text[: _LABEL_CHARACTERS - 1]}…"
    return text.replace("$", r"\$")
