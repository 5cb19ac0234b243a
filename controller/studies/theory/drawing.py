"""Drawing the paper's result figures. Each function returns the figure and its numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from aircomp_sdr.arrays import ComplexArray
from aircomp_sdr.power.static import root_stationary_points, solve_static
from aircomp_sdr.power.water_filling import solve_water_filling

from ...results.report.style import policy_style
from .comparisons import Panel, Point

_AXIS_LABELS = {"devices": "Number of devices $K$", "snr_db": "Average receive SNR (dB)"}
_BLUE, _ORANGE = policy_style("threshold")["color"], policy_style("inversion")["color"]


class Drawing(NamedTuple):
    figure: Figure
    columns: Sequence[str]
    rows: list[Sequence[Any]]


def threshold_structure(channels: ComplexArray) -> Drawing:
    """Theorem 1 and Lemma 3 on the first draw, for K = 20 and P̄ = σ² = 1."""
    gain = np.sort(np.abs(channels[0, :20]))
    solution = solve_static(gain, 1.0, 1.0)
    stationary = root_stationary_points(gain[None], 1.0)[:, 0] ** 2
    index, last_full = np.arange(1, len(gain) + 1), int(stationary.argmin()) + 1

    figure = Figure(figsize=(7.2, 3.1))
    left, right = figure.subplots(1, 2)
    left.semilogy(index, gain**2, "o-", color=_BLUE, label=r"quality indicator $\bar P_k|h_k|^2$")
    left.semilogy(index, stationary, "^--", color=_ORANGE, label=r"stationary point $\tilde\eta_k$")
    left.axhline(solution.eta, color="black", linewidth=0.8, label=r"threshold $\eta^*$")
    left.axvline(last_full, color="black", linewidth=0.8, linestyle=":")
    left.set(ylabel="Received power (W)", title=f"The threshold falls at $k^* = {last_full}$")
    left.legend(loc="upper right", frameon=True, edgecolor="none", framealpha=1)
    left.margins(y=0.1)
    full = index <= last_full
    right.bar(index[full], solution.power[full], color=_BLUE, label="full power")
    right.bar(index[~full], solution.power[~full], color=_ORANGE, label="channel inversion")
    right.set(ylabel="Transmit power $p_k$ (W)", ylim=(0, 1.2))
    right.set_title(r"Optimal powers, $\bar P_k = 1$ W, $\sigma^2 = 1$")
    right.legend(loc="upper center", ncols=2)
    for axes in (left, right):
        axes.set(xlabel="Device $k$, by quality indicator", xticks=[1, 5, 10, 15, 20])
    rows = zip(index, gain**2, stationary, solution.power, strict=True)
    return Drawing(figure, ("device", "quality", "stationary_eta", "power"), list(rows))


def water_filling(channels: ComplexArray) -> Drawing:
    """Theorem 4 for the limited device, with P̄ = σ² = 1."""
    solution = solve_water_filling(channels[:, :1], 1.0, 1.0)
    level = float(np.sqrt(solution.mu[0]))
    gain = np.linspace(0, 3, 601)
    curve = solution.apply(gain[:, None])

    figure = Figure(figsize=(4.6, 3.5))
    left = figure.subplots()
    right = left.twinx()
    lines = left.plot(gain, curve.power[:, 0], color=_BLUE, label="power $p_1$ (left)")
    lines += right.plot(gain, curve.eta, "--", color=_ORANGE, label=r"$\eta$ (right)")
    for position, text in (
        (level, r"$\sqrt{\mu_1\sigma^2}$"),
        (2 * level, r"$2\sqrt{\mu_1\sigma^2}$"),
    ):
        left.axvline(position, color="black", linewidth=0.8, linestyle=":")
        left.text(position, 1.01, text, transform=left.get_xaxis_transform(), ha="center", size=7.5)
    left.set(xlabel="Channel gain $|h_1|$", ylabel="Transmit power $p_1$ (W)", xlim=(0, 3))
    left.set_ylim(0, 1.6)
    left.set_yticks(np.linspace(0, 1.6, 5))
    left.set_title(r"Water-filling, $\bar P_1 = 1$ W, $\sigma^2 = 1$", pad=18)
    right.set(ylabel=r"Denoising factor $\eta$", ylim=(0, 16), yticks=range(0, 17, 4))
    right.grid(False)
    right.spines["right"].set_visible(True)
    figure.legend(handles=lines, loc="outside lower center", ncols=2)
    rows = zip(gain, curve.power[:, 0], curve.eta, strict=True)
    return Drawing(figure, ("gain", "power", "eta"), list(rows))


def comparison(panels: Sequence[Panel], points: list[Point], inversion_threshold: float) -> Drawing:
    """MSE curves, with any measured points over them."""
    figure = Figure(figsize=(4.6, 3.7) if len(panels) == 1 else (7.2, 3.5))
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, panel in zip(all_axes, panels, strict=True):
        _draw_panel(axes, panel, [point for point in points if point.panel == panel])
    _label_mse_axis(all_axes[0])
    handles, labels = all_axes[0].get_legend_handles_labels()
    labels[labels.index("inversion")] += f" (ξ = {inversion_threshold:g})"
    if any(point.source == "measured" for point in points):
        handles.append(Line2D([], [], color="black", marker="o", ms=8, mfc="none", linestyle=""))
        labels.append("measured, 95% interval")
    columns = len(labels) if len(panels) > 1 or len(labels) == 3 else (len(labels) + 1) // 2
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
    header = ("panel", "policy", panels[0].axis, "source", "mse", "mse_low", "mse_high")
    return Drawing(figure, header, [(point.panel.title, *point[1:]) for point in points])


def _draw_panel(axes: Axes, panel: Panel, points: list[Point]) -> None:
    for policy in panel.policies:
        style = policy_style(policy)
        own = [point for point in points if point.policy == policy]
        theory = [point for point in own if point.source == "theory"]
        axes.plot([p.x for p in theory], [p.mse for p in theory], label=policy, **style)
        for point in own:
            if point.source == "measured":
                axes.plot(point.x, point.mse, markersize=9, markerfacecolor="none", **style)
            if point.low is not None and point.high is not None:
                axes.plot([point.x] * 2, [point.low, point.high], "_-", color=style["color"], lw=1)
    axes.set(title=panel.title, xlabel=_AXIS_LABELS[panel.axis])
    axes.set_yscale("log")


def _label_mse_axis(axes: Axes) -> None:
    axes.set_ylabel("MSE")
    low, high = axes.get_ylim()
    if high / low < 200:
        axes.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high / low > 10 else (1, 2, 3, 4, 6, 8))
        )
        axes.yaxis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
    axes.yaxis.set_minor_formatter(NullFormatter())
