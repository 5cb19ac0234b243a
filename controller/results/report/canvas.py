"""Figures with fixed margins. Automatic layout and mathtext would double the time of a report."""

from __future__ import annotations

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from .reading import History
from .standings import Standing
from .style import RC_PARAMS, policy_style

INK, MUTED, ALARM = "#1c2128", "#59636e", "#c62828"
WIDTH_IN, _PLOT_HEIGHT_IN = 5.2, 2.35
_LEGEND_ROW_IN = 0.19
_LONGEST_LABEL = 30
_NAMED_DEVICES = 10
_RC_PARAMS = {
    **RC_PARAMS,
    "figure.constrained_layout.use": False,
    "savefig.dpi": 160,
    "text.parse_math": False,  # users' names are text
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
}


@dataclass(frozen=True)
class Plot:
    name: str  # of its file, without the suffix
    title: str
    caption: str
    png: bytes


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says."""
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_RC_PARAMS)
        # The page has each name in full, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


def new_figure(width_in: float, height_in: float) -> Figure:
    figure = Figure((width_in, height_in))
    FigureCanvasAgg(figure)
    return figure


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """All in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def panel(
    title: str,
    x_label: str,
    y_label: str,
    keys: Sequence[Any] = (),
    left_in: float = 0.78,
    height_in: float = _PLOT_HEIGHT_IN,
) -> Axes:
    """One plot, with a legend of the labelled artists `keys` beneath it."""
    widest_in = max((text_width_in(key.get_label()) for key in keys), default=0) + 0.42
    columns = max(int((WIDTH_IN - 0.1) / widest_in), 1)
    below_in = 0.6 + _LEGEND_ROW_IN * max(math.ceil(len(keys) / columns), 1)
    figure = new_figure(WIDTH_IN, below_in + height_in + 0.35)
    axes = add_axes(figure, left_in, below_in, WIDTH_IN - left_in - 0.22, height_in)
    axes.set(xlabel=x_label, ylabel=y_label)
    heading(figure, title)
    if keys:
        legend(figure, keys, columns)
    return axes


def heading(figure: Figure, text: str, down_in: float = 0.2, **style: Any) -> None:
    across, up = figure.get_size_inches()
    style = {"weight": "bold", "size": 10, "color": INK, **style}
    figure.text(0.1 / across, 1 - down_in / up, text, **style)


def legend(figure: Figure, keys: Sequence[Any], columns: int) -> None:
    # The space keeps Matplotlib from hiding a name that starts with an underscore.
    labels = [f" {key.get_label()}" for key in keys]
    spacing = {"handlelength": 1.4, "handletextpad": 0.2, "columnspacing": 1.2}
    figure.legend(keys, labels, loc="lower center", ncols=columns, borderaxespad=0.2, **spacing)


def finish(name: str, title: str, caption: str, drawn: Axes | Figure) -> Plot:
    figure = drawn if isinstance(drawn, Figure) else drawn.figure
    assert isinstance(figure, Figure)
    png = io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    return Plot(name, title, caption, png.getvalue())


def label(text: str) -> str:
    """A user's name, short enough for a plot."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def text_width_in(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(), False)[0] / 72


def key(text: str, **style: Any) -> Line2D:
    return Line2D([], [], label=text, **style)


def patch_key(text: str, **style: Any) -> Line2D:
    """For a bar or a shaded area."""
    return key(text, linewidth=7, solid_capstyle="butt", **style)


def dots(count: int) -> dict[str, Any]:
    size, alpha = (4.5, 0.9) if count <= 100 else (2.6, 0.6)
    return {"linestyle": "", "markersize": size, "markeredgewidth": 0, "alpha": alpha}


def policy_keys(ranking: Sequence[Standing]) -> list[Line2D]:
    return [key(label(each.label), linestyle="", **policy_style(each.policy)) for each in ranking]


def device_colours(devices: int) -> np.ndarray:
    if devices <= _NAMED_DEVICES:
        return matplotlib.colormaps["tab10"](np.arange(devices))
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.9, devices))


def device_keys(devices: int) -> list[Line2D]:
    """Of many devices, a few that span the scale of colours."""
    colours = device_colours(devices)
    shown = np.linspace(0, devices - 1, devices if devices <= _NAMED_DEVICES else 4).astype(int)
    return [key(f"device {k + 1}", color=colours[k], marker="o", linestyle="") for k in shown]


def log_scale(axis: Axis, low: float, high: float) -> tuple[float, float]:
    """Give an axis, which is logarithmic already, plain labels. Returns its limits."""
    low, high = low / 1.5, high * 1.5
    steps = (1.0, 2.0, 5.0) if high / low < 300 else (1.0,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
    return low, high


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def slot_axis(axes: Axes, history: History) -> None:
    """Slots along x, with the unscored ones shaded."""
    spans = [(slot - 0.5, history.stride) for slot in history.slots[history.unscored > 0]]
    if spans:
        transform = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=transform, color=ALARM, alpha=0.16, linewidth=0)
    axes.set_xlim(-0.5, len(history.slots) * history.stride - 0.5)
    whole_ticks(axes.xaxis)


def unscored_keys(history: History) -> list[Line2D]:
    shade = patch_key("not scored", color=ALARM, alpha=0.25)
    return [shade] if history.unscored.any() else []
