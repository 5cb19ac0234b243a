"""The look that all plots share. Use `matplotlib.rc_context(RC_PARAMS)` around drawing."""

from __future__ import annotations

import zlib
from pathlib import PurePath
from typing import Any

RC_PARAMS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Matplotlib's default Type 3 fonts
}

# Each policy has its own marker too, so that a plot can be read in grey.
_POLICIES = {
    "optimal": ("#000000", "*"),
    "threshold": ("#0072b2", "o"),
    "regularized": ("#332288", "D"),
    "water-filling": ("#56b4e9", "P"),
    "truncated": ("#009e73", "v"),
    "full-power": ("#e69f00", "s"),
    "inversion": ("#d55e00", "^"),
    "uniform": ("#777777", "X"),
    "robust": ("#cc79a7", "p"),
    "correlated": ("#882255", "h"),
    "turns": ("#8c6d31", "8"),
}
_OTHER_COLOURS = ("#999933", "#44aa99", "#aa4499", "#661100", "#ee6677")
_OTHER_MARKERS = ("<", ">", "d", "H")


def policy_style(name: str) -> dict[str, Any]:
    """`color` and `marker` for a policy; a file gets the same spare pair in any folder."""
    code = zlib.crc32(PurePath(name).name.encode(errors="replace"))
    spare = _OTHER_COLOURS[code % len(_OTHER_COLOURS)], _OTHER_MARKERS[code % len(_OTHER_MARKERS)]
    colour, marker = _POLICIES.get(name, spare)
    return {"color": colour, "marker": marker}
