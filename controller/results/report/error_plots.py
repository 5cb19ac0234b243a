"""The measured error: against theory, by cause, and over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from . import canvas
from .canvas import ALARM, INK, MUTED, Plot, key, label, patch_key
from .reading import History
from .standings import Standing, error_shares
from .style import policy_style

_HEADLINE_WIDTH_IN = 8.4
_ROW_IN = 0.42
# Beyond this ratio the shortest bar could not be read.
_LINEAR_RANGE = 40
_THEORY_MARK: dict[str, Any] = {
    "marker": "D",
    "markersize": 5.5,
    "markerfacecolor": "white",
    "color": INK,
}
_PARTS = {
    "noise": "#ccbb44",
    "misalignment": "#4477aa",
    "ageing": "#cc3311",
    "timing": "#228833",
    "distortion": "#aa3377",
    "rest": "#777777",
}
_PREDICTED_MARK: dict[str, Any] = {"marker": "x", "markersize": 5.5, "color": INK}


def headline(ranking: Sequence[Standing], subtitle: str, basis: str) -> Plot | None:
    scored = [each for each in ranking if each.scores["mse"] is not None]
    if not scored:
        return None
    names = [_row_name(each) for each in scored]
    left = max(_names_width_in(names), 0.9)
    height = _ROW_IN * max(len(scored), 2.5)
    figure = canvas.new_figure(_HEADLINE_WIDTH_IN, height + 1.75)
    title = "Error of the average computed through GNU Radio"
    canvas.heading(figure, title, 0.27, size=12)
    size = 9 * min(1, (_HEADLINE_WIDTH_IN - 0.4) / canvas.text_width_in(subtitle))
    canvas.heading(figure, subtitle, 0.49, size=size, weight="normal", color=MUTED)
    errors = canvas.add_axes(figure, left, 0.85, 5.2 - left, height)
    losses = canvas.add_axes(figure, 6.15, 0.85, 1.6, height)
    _draw_errors(errors, scored)
    _draw_losses(losses, scored)
    _name_rows(errors, scored, names)
    losses.set(ylim=errors.get_ylim(), yticks=[])
    losses.spines["left"].set_visible(False)
    keys = [
        patch_key("measured", color="#9aa4af"),
        key(f"theory: perfect knowledge of the {basis}", linestyle="", **_THEORY_MARK),
    ]
    if any(each.scores["mse_predicted"] for each in scored):
        keys.insert(1, key("predicted from pilots", linestyle="", **_PREDICTED_MARK))
    if any(each.scores["mse_interval"] for each in scored):
        keys.insert(1, key("95% interval", color=INK, linewidth=1.1))
    canvas.legend(figure, keys, 4)
    caption = (
        "If links fade, the MSE depends on which fades the run happens to meet. Theory is worked "
        "out on the same links and values, so the loss is known better than the MSE."
    )
    return canvas.finish("mse", title, caption, figure)


def _draw_errors(axes: Axes, scored: Sequence[Standing]) -> None:
    sizes = [
        size
        for scores in (each.scores for each in scored)
        for size in (
            scores["mse"],
            scores["mse_theory"],
            scores["mse_predicted"],
            *(scores["mse_interval"] or ()),
        )
        if size
    ] or [1.0]
    logarithmic = max(sizes) > _LINEAR_RANGE * min(sizes)
    for row, each in enumerate(scored):
        scores, colour = each.scores, policy_style(each.policy)["color"]
        if logarithmic:
            # A bar's length would mean nothing on this scale.
            axes.plot(scores["mse"] or np.nan, row, "s", color=colour, markersize=11, alpha=0.8)
        else:
            axes.barh(row, scores["mse"], 0.62, color=colour, alpha=0.8)
        _whisker(axes, row, scores["mse_interval"])
        if scores["mse_theory"] is not None:
            axes.plot(scores["mse_theory"], row, **_THEORY_MARK)
        if scores["mse_predicted"]:
            axes.plot(scores["mse_predicted"], row - 0.24, **_PREDICTED_MARK)
        _value(axes, row, f"{scores['mse']:.3g}")
    if logarithmic:
        axes.set_xscale("log")
        axes.set_xlim(canvas.log_scale(axes.xaxis, min(sizes), max(sizes)))
    else:
        axes.set_xlim(0, 1.03 * max(sizes))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_title("Mean squared error")
    axes.set_xlabel(f"normalised{', log scale' * logarithmic}; lower is better")


def _draw_losses(axes: Axes, scored: Sequence[Standing]) -> None:
    # A least span keeps hundredths of a decibel from looking large.
    reach = [-0.25, 0.25]
    axes.axvline(0, color=MUTED, linewidth=0.8)
    for row, each in enumerate(scored):
        loss_db, interval = each.scores["loss_db"], each.scores["loss_db_interval"]
        if loss_db is not None:
            axes.plot(loss_db, row, "o", color=policy_style(each.policy)["color"], markersize=6)
            _whisker(axes, row, interval)
            reach += interval or [loss_db]
        _value(axes, row, "n/a" if loss_db is None else f"{loss_db:+.2f}".replace("-", "−"))
    margin = 0.08 * (max(reach) - min(reach))
    axes.set(xlim=(min(reach) - margin, max(reach) + margin), xlabel="measured / theory, dB")
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.set_title("Loss")


def error_split(ranking: Sequence[Standing]) -> Plot | None:
    scored = [each for each in ranking if each.scores["mse"]]
    if not scored:
        return None
    names, title = [_row_name(each) for each in scored], "What the error is made of"
    shares = [error_shares(each.scores) for each in scored]
    parts = {part: c for part, c in _PARTS.items() if any(part in each for each in shares)}
    keys = [patch_key(part, color=colour) for part, colour in parts.items()]
    height = max(2.35, 0.34 * len(scored))
    axes = canvas.panel(title, "share of the error", "", keys, _names_width_in(names), height)
    rows, start = np.arange(len(scored)), np.zeros(len(scored))
    for part, colour in parts.items():
        share = np.array([each.get(part, 0.0) for each in shares])
        axes.barh(rows, share, 0.6, np.where(share < 0, 0, start), color=colour)
        for row in rows[share > 0.1]:
            ink = INK if part == "noise" else "white"
            middle = start[row] + share[row] / 2
            axes.text(middle, row, f"{share[row]:.0%}", ha="center", va="center", color=ink)
        start += np.maximum(share, 0)
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    _name_rows(axes, scored, names)
    caption = (
        "Noise comes from the receiver, and misalignment from arrivals of the wrong size or "
        "phase. Ageing is what the links changed after their pilots, timing is symbols that "
        "met their neighbours, and distortion is the converters' and amplifiers'. A part that is "
        "too small to measure can come out slightly negative."
    )
    if "rest" in parts:
        caption += " A run of format 1 has the last three together, as the rest."
    return canvas.finish("error-split", title, caption, axes)


def error_over_time(ranking: Sequence[Standing], history: History) -> Plot | None:
    positive = history.mse[history.mse > 0]
    if not positive.size:
        return None
    title = "Error over time"
    keys = canvas.policy_keys(ranking) + canvas.unscored_keys(history)
    axes = canvas.panel(title, "slot", "measured MSE, normalised", keys)
    for each in reversed(ranking):
        mse = history.mse[:, each.column]
        style = {"linewidth": 0.7, "markersize": 2, **policy_style(each.policy)}
        axes.plot(history.slots, np.where(mse > 0, mse, np.nan), **style)
    axes.set_yscale("log")
    axes.set_ylim(canvas.log_scale(axes.yaxis, positive.min(), positive.max()))
    canvas.slot_axis(axes, history)
    point = "one slot" if history.stride == 1 else f"the mean of {history.stride:,} slots"
    caption = f"Each point is {point}. All policies meet the same channels and the same values."
    return canvas.finish("error-over-time", title, caption, axes)


def error_by_pass(ranking: Sequence[Standing]) -> Plot | None:
    ranking = [each for each in ranking if each.scores["mse_by_pass"]]
    if not ranking:
        return None
    title, paper = "The error after each pass", ranking[0].scores["mse_paper"]
    line: dict[str, Any] = {"color": MUTED, "linestyle": "--", "linewidth": 1}
    keys = [*canvas.policy_keys(ranking), key("the paper's optimum, in one pass", **line)]
    axes = canvas.panel(title, "passes", "measured MSE, normalised", keys)
    errors = [paper]
    for each in reversed(ranking):
        by_pass = each.scores["mse_by_pass"]
        errors += by_pass
        axes.plot(np.arange(len(by_pass)) + 1, by_pass, markersize=4, **policy_style(each.policy))
    axes.axhline(paper, **line)
    axes.set_yscale("log")
    axes.set_ylim(canvas.log_scale(axes.yaxis, max(min(errors), 1e-30), max(errors)))
    canvas.whole_ticks(axes.xaxis)
    caption = (
        "Each pass takes as much air time as the first. A slot that needed no more passes keeps "
        "its last error."
    )
    return canvas.finish("error-by-pass", title, caption, axes)


def _row_name(each: Standing) -> str:
    second_line = [label(each.run)] * bool(each.run)
    second_line += ["over budget"] * bool(each.scores["over_budget"])
    return f"{label(each.label)}\n{', '.join(second_line)}".strip()


def _names_width_in(names: Sequence[str]) -> float:
    lines = [line for name in names for line in name.split("\n")]
    return min(max(map(canvas.text_width_in, lines)) + 0.25, 3.2)


def _name_rows(axes: Axes, scored: Sequence[Standing], names: Sequence[str]) -> None:
    axes.set_yticks(range(len(scored)), names)
    spare = max(2.5 - len(scored), 0) / 2
    axes.set_ylim(len(scored) - 0.5 + spare, -0.5 - spare)
    axes.tick_params("y", length=0)
    axes.grid(False, axis="y")
    for text, each in zip(axes.get_yticklabels(), scored, strict=True):
        text.set_color(ALARM if each.scores["over_budget"] else INK)


def _whisker(axes: Axes, row: int, interval: list[float] | None) -> None:
    if interval:
        axes.plot(interval, [row, row], color=INK, linewidth=1.1, marker="|", markersize=8)


def _value(axes: Axes, row: int, text: str) -> None:
    place = axes.get_yaxis_transform()
    axes.annotate(text, (1, row), (6, 0), place, "offset points", va="center", color=INK)
