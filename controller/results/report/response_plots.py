"""Each link's response over frequency and time, with the powers that the policy put on it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..carriers import Carriers
from . import canvas
from .canvas import INK, MUTED, Plot, label
from .standings import Standing
from .style import policy_style

_MOST_DEVICES = 4
_ROW_IN, _GAP_IN = 0.66, 0.1
_DEEPEST_DB = 30
_FREQUENCY_LABEL = "kHz above the tuned frequency"


def responses(carriers: Carriers | None, ranking: Sequence[Standing]) -> list[Plot]:
    if carriers is None:
        return []
    gain_db = 20 * np.log10(np.maximum(carriers.quantities["gain"][:, :_MOST_DEVICES], 1e-30))
    best = next((each for each in ranking if not each.scores["takes_turns"]), ranking[0])
    return [_over_time(carriers, gain_db, best), _one_slot(carriers, gain_db, ranking)]


def _over_time(carriers: Carriers, gain_db: np.ndarray, best: Standing) -> Plot:
    title, devices = "The links over frequency and time", gain_db.shape[1]
    height = devices * (_ROW_IN + _GAP_IN)
    figure = canvas.new_figure(canvas.WIDTH_IN, height + 1.55)
    canvas.heading(figure, title)
    power = carriers.quantities[f"power:{best.policy}"][:, :devices]
    top_db = gain_db.max()
    # A least span keeps a flat link from looking rough.
    low_db = np.clip(gain_db.min(), top_db - _DEEPEST_DB, top_db - 3)
    columns = (
        (0.85, gain_db, (low_db, top_db), "viridis", "|ĥ|, dB"),
        (3.05, power, (0, max(power.max(), 1e-30)), "magma", f"power of {label(best.label)}"),
    )
    for left, values, (low, high), colours, unit in columns:
        for device in range(devices):
            bottom = 1.2 + height - (device + 1) * (_ROW_IN + _GAP_IN)
            axes = canvas.add_axes(figure, left, bottom, 2.0, _ROW_IN)
            mesh = axes.pcolormesh(
                _edges(carriers.slots),
                _edges(carriers.frequencies_hz / 1e3),
                values[:, device].T,
                cmap=colours,
                vmin=low,
                vmax=high,
            )
            axes.grid(False)
            axes.locator_params("y", nbins=3)
            canvas.whole_ticks(axes.xaxis)
            axes.tick_params(labelleft=left < 1, labelbottom=device == devices - 1)
            axes.set_ylabel(f"device {device + 1}\nkHz" if left < 1 else "")
        axes.set_xlabel("slot", labelpad=1)
        bar = figure.colorbar(
            mesh, canvas.add_axes(figure, left, 0.5, 2.0, 0.1), orientation="horizontal"
        )
        bar.set_label(unit)
    caption = (
        "On the left, each link's gain as it was forecast for the data: echoes make it differ "
        "across the band, and motion from slot to slot. On the right, the power put on each "
        "subcarrier. Up to four devices are shown."
    )
    return canvas.finish("response", title, caption, figure)


def _one_slot(carriers: Carriers, gain_db: np.ndarray, ranking: Sequence[Standing]) -> Plot:
    device = int(np.ptp(gain_db[-1], axis=1).argmax())
    title = f"Device {device + 1} across the band, in slot {carriers.slots[-1]:.0f}"
    keys = [canvas.patch_key("gain", color=MUTED, alpha=0.3), *canvas.policy_keys(ranking)]
    axes = canvas.panel(title, _FREQUENCY_LABEL, "power, and gain |ĥ|", keys)
    khz = carriers.frequencies_hz / 1e3
    axes.fill_between(khz, 10 ** (gain_db[-1, device] / 20), color=MUTED, alpha=0.3, linewidth=0)
    for each in reversed(ranking):
        power = carriers.quantities[f"power:{each.policy}"][-1, device]
        axes.plot(khz, power, linewidth=1, markersize=2.5, **policy_style(each.policy))
    axes.set(xlim=(khz[0], khz[-1]), ylim=(0, None))
    axes.spines["bottom"].set_color(INK)
    caption = (
        "The link that varies most across the band. A policy that inverts the channel spends "
        "more where the gain is low, as far as its budget lets it."
    )
    return canvas.finish("response-slot", title, caption, axes)


def _edges(middles: np.ndarray) -> np.ndarray:
    halves = np.diff(middles) / 2 if len(middles) > 1 else np.array([0.5])
    return np.r_[middles[0] - halves[0], middles[:-1] + halves, middles[-1] + halves[-1]]
