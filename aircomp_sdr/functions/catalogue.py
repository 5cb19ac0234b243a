"""The built-in functions by name, and their options."""

import difflib
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..errors import InputError
from ..spelling import setting
from . import averages, counts
from .function import Function
from .maximum import DEFAULT_SHARPNESS, MAX_SHARPNESS, maximum
from .readings import Plan, Readings, real_array
from .user_file import check_file, load_function

DEFAULT_BINS = 10
MAX_BINS = 1024

_PLANNERS: dict[str, Callable[..., Plan]] = {
    "mean": averages.mean,
    "sum": averages.total,
    "weighted-mean": averages.weighted_mean,
    "geometric-mean": averages.geometric_mean,
    "rms": averages.root_mean_square,
    "variance": averages.variance,
    "majority": counts.majority,
    "histogram": counts.histogram,
    "max": maximum,
}
FUNCTION_NAMES = tuple(_PLANNERS)
_SPELLINGS = {name.replace("-", ""): name for name in FUNCTION_NAMES} | {
    "average": "mean",
    "avg": "mean",
    "arithmeticmean": "mean",
    "total": "sum",
    "weighted": "weighted-mean",
    "weightedaverage": "weighted-mean",
    "geometric": "geometric-mean",
    "geomean": "geometric-mean",
    "rootmeansquare": "rms",
    "var": "variance",
    "majorityvote": "majority",
    "vote": "majority",
    "hist": "histogram",
    "maximum": "max",
    "approxmax": "max",
    "approximatemax": "max",
    "approximatemaximum": "max",
}


class _BuiltIn(Function):
    """A function whose pair is fitted to the readings, or to what is declared of them."""

    def __init__(self, name: str, planner: Callable[[Readings], Plan]) -> None:
        self.name = name
        self._planner = planner

    def _plan(self, readings: Readings) -> Plan:
        return self._planner(readings)


def check_function_name(name: str) -> str:
    """Return a built-in's usual name, or the path of an existing `.py` file. Runs no user code."""
    if not isinstance(name, str):
        raise InputError(
            f"A function is a name, a .py file or Function(pre, post), not {name!r:.60}."
        )
    if name.strip().lower().endswith(".py"):
        check_file(Path(name.strip()))
        return name.strip()
    key = re.sub(r"[\s_-]", "", name).lower()
    if key in _SPELLINGS:
        return _SPELLINGS[key]
    close = difflib.get_close_matches(key, _SPELLINGS, n=1, cutoff=0.75)
    guess = f" Did you mean {_SPELLINGS[close[0]]}?" if close else ""
    raise InputError(
        f"Unknown function {name!r}.{guess} Choose from {', '.join(FUNCTION_NAMES)}, "
        "or give a .py file that defines pre and post."
    )


def make_function(
    name: str | Path | Function,
    *,
    weights: ArrayLike | None = None,
    bins: ArrayLike | None = None,
    sharpness: float | None = None,
) -> Function:
    """Look up a built-in, load a `.py` file, or pass a `Function` through.

    Args:
        weights: For `weighted-mean`: one for each device, at least 0.
        bins: For `histogram`: how many bins, or their rising edges in the data's units.
        sharpness: For `max`: the exponent's span over the data's range.
    """
    if not isinstance(name, Function):
        name = check_function_name(str(name) if isinstance(name, Path) else name)
    for option, value, owner in (
        ("weights", weights, "weighted-mean"),
        ("bins", bins, "histogram"),
        ("sharpness", sharpness, "max"),
    ):
        if value is not None and name != owner:
            shown = name.name if isinstance(name, Function) else name
            raise InputError(
                f"The function {shown} takes no {option}. Leave it out, or choose {owner}."
            )
    if isinstance(name, Function):
        return name
    if name not in _PLANNERS:
        return load_function(Path(name))
    planner = _PLANNERS[name]
    if name == "weighted-mean":
        planner = partial(planner, weights=check_weights(weights))
    elif name == "histogram":
        planner = partial(planner, bins=_check_bins(bins))
    elif name == "max":
        planner = partial(planner, sharpness=_check_sharpness(sharpness))
    return _BuiltIn(name, planner)


def check_weights(weights: ArrayLike | None) -> FloatArray:
    if weights is None:
        example = setting("weights", [1, 2, 3])
        raise InputError(f"weighted-mean needs weights, one for each device: {example}.")
    array = np.atleast_1d(real_array(weights, "weights"))
    if array.ndim != 1 or not (np.isfinite(array).all() and (array >= 0).all() and array.any()):
        raise InputError(
            f"weights must be a list of finite numbers, at least 0 and not all 0, "
            f"not {weights!r:.80}."
        )
    return array


def _check_bins(bins: ArrayLike | None) -> int | FloatArray:
    if bins is None:
        return DEFAULT_BINS
    array = np.atleast_1d(real_array(bins, "bins"))
    if array.ndim == 1 and np.isfinite(array).all() and not isinstance(bins, bool):
        if len(array) == 1 and array[0].is_integer() and 1 <= array[0] <= MAX_BINS:
            return int(array[0])
        if 2 <= len(array) <= MAX_BINS + 1 and (array[1:] > array[:-1]).all():
            return array
    raise InputError(
        f"bins must be a whole number from 1 to {MAX_BINS}, or the finite, rising edges of "
        f"that many bins, not {bins!r:.80}."
    )


def _check_sharpness(sharpness: float | None) -> float:
    if sharpness is None:
        return DEFAULT_SHARPNESS
    array = real_array(sharpness, "sharpness")
    if array.ndim != 0 or not 0 < array <= MAX_SHARPNESS:
        raise InputError(
            f"sharpness must be above 0 and at most {MAX_SHARPNESS:g}, not {sharpness!r:.60}."
        )
    return float(array)
