"""Whether the devices arrived in step."""

from __future__ import annotations

import math

import numpy as np

from aircomp_sdr.arrays import FloatArray

from . import canvas
from .canvas import MUTED, Plot
from .reading import History

_MAX_PHASORS = 1500
# With so few, each is drawn from the origin.
_MAX_RAYS = 40


def phasors(history: History) -> Plot | None:
    good = history.good
    if not good:
        return None
    devices = history.devices.shape[1]
    good = good[:: math.ceil(len(good) * devices / _MAX_PHASORS)]
    sides = {"before": history.phasors("gain")[good], "after": history.phasors("aligned")[good]}
    sizes = np.abs([*sides.values()])
    reach = 1.1 * np.max(sizes, initial=0, where=np.isfinite(sizes)) or 1
    title = "Phasors before and after pre-compensation"
    colours = canvas.device_colours(devices)
    figure = canvas.new_figure(canvas.WIDTH_IN, 3.5)
    canvas.heading(figure, title)
    canvas.legend(figure, canvas.device_keys(devices), 5)
    for left, (side, gains) in zip((0.68, 2.98), sides.items(), strict=True):
        axes = canvas.add_axes(figure, left, 0.92, 2.1, 2.1)
        points = gains.ravel()
        axes.scatter(points.real, points.imag, 7, np.tile(colours, (len(good), 1)), linewidths=0)
        if devices <= _MAX_RAYS:
            for gain, colour in zip(gains[0], colours, strict=True):
                axes.plot([0, gain.real], [0, gain.imag], color=colour, linewidth=1.1)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="in phase")
        axes.text(0.03, 0.97, side, transform=axes.transAxes, va="top", color=MUTED, weight="bold")
        axes.locator_params(nbins=4)
        axes.tick_params(labelleft=side == "before")
        axes.set_ylabel("quadrature" if side == "before" else "")
    caption = (
        "Each device's channel gain as its pilot found it, and as its data met it once the phase "
        "was turned back. The values add up only when all lie on the positive real axis. "
    )
    if devices <= _MAX_RAYS:
        caption += "The rays are one slot's."
    return canvas.finish("phasors", title, caption, figure)


def synchronisation(history: History) -> list[Plot]:
    if not history.rows:
        return []
    delay, frequency = history.column("delay_samples"), history.column("frequency_hz")
    aligned, amplitude = history.phasors("aligned"), np.abs(history.phasors("gain"))
    plots = [
        _over_time(
            history,
            np.where(aligned != 0, np.angle(aligned, deg=True), np.nan),
            ("sync-phase", "Phase error", "degrees"),
            "The phase left after pre-compensation: measured by the pilots beside the data "
            "where there are any, and else against the true channel. A deep fade makes it large.",
        ),
        _over_time(
            history,
            20 * np.log10(np.where(amplitude > 0, amplitude, np.nan)),
            ("sync-amplitude", "Pilot amplitude", "|ĥ|, dB"),
            "The gain that each device's pilot found. A device that is out of step seems to fade.",
        ),
    ]
    # Ideal radios are not tracked, and two flat lines would say nothing.
    if delay.any() or frequency.any():
        plots += [
            _over_time(
                history,
                delay - delay[0],
                ("sync-delay", "Delay", "change since slot 0, samples"),
                "The timing advance given to each device. A slope is a sample clock that runs "
                "apart from the fusion centre's, and a step is a slip.",
            ),
            _over_time(
                history,
                frequency - np.median(frequency, axis=0),
                ("sync-frequency", "Frequency offset", "about the device's median, Hz"),
                "The carrier correction given to each device. The table has the medians.",
            ),
        ]
    return plots


def _over_time(
    history: History, values: FloatArray, names: tuple[str, str, str], caption: str
) -> Plot:
    name, title, unit = names
    devices = values.shape[1]
    keys = canvas.device_keys(devices) + canvas.unscored_keys(history)
    axes = canvas.panel(title, "slot", unit, keys, left_in=0.9)
    colours = np.tile(canvas.device_colours(devices), (len(values), 1))
    size = 7 if values.size < 2000 else 3
    axes.scatter(np.repeat(history.slots, devices), values.ravel(), size, colours, linewidths=0)
    canvas.slot_axis(axes, history)
    if history.stride > 1:
        caption += f" One slot in {history.stride:,} is shown."
    return canvas.finish(name, title, caption, axes)
