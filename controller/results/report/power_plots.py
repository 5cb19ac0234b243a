"""What the devices spent, and how each policy chose it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from aircomp_sdr.arrays import FloatArray

from ..carriers import Carriers
from ..summary import Summary
from . import canvas
from .canvas import ALARM, INK, Plot, key
from .reading import History
from .standings import Standing
from .style import policy_style

_MAX_POINTS = 800
_GUIDE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}
_OVER_MARK: dict[str, Any] = {
    "marker": "o",
    "markersize": 10,
    "fillstyle": "none",
    "color": ALARM,
    "linestyle": "",
}


def power_used(summary: Summary, ranking: Sequence[Standing]) -> Plot | None:
    if not summary["slots"]:
        return None
    title, budget = "Power against the budget", np.array(summary["power_budget"])
    keys = [*canvas.policy_keys(ranking), key("budget", **_GUIDE)]
    if any(each.scores["over_budget"] for each in ranking):
        keys.append(key("over budget", **_OVER_MARK))
    axes = canvas.panel(title, "device", "mean power sent", keys)
    devices = np.arange(1, budget.size + 1)
    size = 5 if budget.size <= 32 else 2
    for place, each in enumerate(ranking):
        across = devices + 0.5 * ((place + 0.5) / len(ranking) - 0.5)
        used, over = np.array(each.scores["power_used"]), np.array(each.scores["over_budget"], int)
        axes.plot(across, used, linestyle="", markersize=size, **policy_style(each.policy))
        axes.plot(across[over - 1], used[over - 1], **{**_OVER_MARK, "markersize": 2 * size})
    axes.stairs(budget, np.arange(budget.size + 1) + 0.5, baseline=None, **_GUIDE)
    axes.set(xlim=(0.5, budget.size + 0.5), ylim=(0, 1.05 * axes.get_ylim()[1]))
    canvas.whole_ticks(axes.xaxis)
    caption = "Measured from the data samples that each device sent, over all slots."
    return canvas.finish("power", title, caption, axes)


def _states(
    summary: Summary, each: Standing, history: History, carriers: Carriers | None
) -> tuple[FloatArray, FloatArray]:
    """The quality indicator over η, and the power over the budget, for each state and device."""
    budget = np.array(summary["power_budget"])[:, None]
    if carriers is not None:
        gain, power, eta = (
            carriers.quantities[n] for n in ("gain", f"power:{each.policy}", f"eta:{each.policy}")
        )
        budget = budget[: gain.shape[1]]
    else:
        good = history.good
        gain = np.abs(history.phasors("gain")[good])[..., None]
        power = history.power(each.column)[good][..., None]
        etas = [history.rows[span].policies[each.column].eta for span in good]
        eta = np.array(etas)[:, None, None]
    return budget * gain**2 / eta, power / budget


def threshold(
    summary: Summary, ranking: Sequence[Standing], history: History, carriers: Carriers | None
) -> Plot | None:
    clouds = []
    for each in (each for each in ranking if not each.scores["takes_turns"]):
        quality, share = _states(summary, each, history, carriers)
        quality_db = 10 * np.log10(quality)
        known = np.isfinite(quality_db) & np.isfinite(share)
        if known.any():
            kept = np.random.default_rng(0).permutation(known.sum())[:_MAX_POINTS]
            clouds.append((each, quality_db[known][kept], share[known][kept]))
    if not clouds:
        return None
    title = "Power against the threshold"
    keys = [*canvas.policy_keys([each for each, _, _ in clouds]), key("Theorem 1", **_GUIDE)]
    axes = canvas.panel(title, "quality indicator P|ĥ|² over η, dB", "power / budget", keys)
    for each, quality_db, share in reversed(clouds):
        axes.plot(quality_db, share, **canvas.dots(share.size), **policy_style(each.policy))
    low, high = axes.get_xlim()
    curve_db = np.linspace(min(low, -3), max(high, 3), 300)
    axes.plot(curve_db, np.minimum(1, 10 ** (-curve_db / 10)), **_GUIDE)
    axes.axvline(0, color=INK, linewidth=0.7)
    top = axes.get_ylim()[1]
    axes.set(xlim=(curve_db[0], curve_db[-1]), ylim=(-0.04 * top, top))
    caption = (
        "A point is one device in one slot, with P its budget and ĥ its estimated gain. Under "
        "Theorem 1 a device below the threshold, at 0 dB, sends at full power, and one above it "
        "inverts its channel. Slots in which η is infinite have no point."
    )
    if carriers is not None:
        caption += " With OFDM, each subcarrier has a point of its own."
    elif summary["data"]:
        caption += (
            " The power is measured, so it is the policy's times the mean square of the slot's "
            "values, which for a file can be far from 1."
        )
    return canvas.finish("threshold", title, caption, axes)
