"""The result against the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..summary import Summary
from . import canvas
from .canvas import INK, Plot, key, label
from .reading import EstimateSample
from .standings import Standing
from .style import policy_style

_TRUTH: dict[str, Any] = {"color": INK, "linewidth": 1.0}
_FIRST_VALUES = 40
_MAX_OUTPUT_NAMES = 10
_MAX_COUNT = 30


def estimates(
    sample: EstimateSample, ranking: Sequence[Standing], data: Summary | None
) -> list[Plot]:
    """`data` is the summary's account of the data file, if the sample is in that file's units."""
    if not np.isfinite(sample.results).any():
        return []
    unit = f"{label(data['function'])}, in the data's units" if data else "mean, normalised"
    if sample.truth.shape[1] > 1 and data:
        unit = label(data["function"])
        first = _outputs(sample, ranking, data["outputs"], unit)
    else:
        first = _series(sample, ranking, unit, whole=bool(data))
    # Counts and votes would all fall on the same few points.
    numbers = sample.results[np.isfinite(sample.results)]
    if data and np.array_equal(numbers, np.rint(numbers)) and 0 < np.ptp(numbers) <= _MAX_COUNT:
        return [first, _miscounts(sample, ranking)]
    return [first, _scatter(sample, ranking, unit)]


def _series(sample: EstimateSample, ranking: Sequence[Standing], unit: str, whole: bool) -> Plot:
    title, shown = "The estimate and the truth", slice(None if whole else _FIRST_VALUES)
    keys = [key("truth", **_TRUTH), *canvas.policy_keys(ranking)]
    axes = canvas.panel(title, "row of the data" if whole else "value", unit, keys)
    truth = sample.truth[shown, 0]
    rows = 1 + sample.stride * np.arange(truth.size)
    for each in reversed(ranking):
        style = {**policy_style(each.policy), **canvas.dots(truth.size)}
        axes.plot(rows, sample.results[shown, 0, each.column], **style)
    axes.plot(rows, truth, marker="_" if truth.size == 1 else "", **_TRUTH)
    canvas.whole_ticks(axes.xaxis)
    caption = _sampling(sample) if whole else "A few values from the first slots that were scored."
    return canvas.finish("estimate", title, caption, axes)


def _outputs(
    sample: EstimateSample, ranking: Sequence[Standing], names: Sequence[str], unit: str
) -> Plot:
    title = "The estimate and the truth, by output"
    shade: dict[str, Any] = {"color": "#c9d1d9"}
    keys = [canvas.patch_key("truth", **shade), *canvas.policy_keys(ranking)]
    axes = canvas.panel(title, "", f"{unit}, mean over rows", keys)
    known = np.isfinite(sample.results).all(axis=(1, 2))
    places = np.arange(len(names))
    axes.bar(places, sample.truth[known].sum(axis=0) / known.sum(), 0.85, **shade)
    for place, each in enumerate(ranking):
        across = places + 0.6 * ((place + 0.5) / len(ranking) - 0.5)
        mean = sample.results[known, :, each.column].sum(axis=0) / known.sum()
        axes.plot(across, mean, linestyle="", **policy_style(each.policy))
    named = places[:: math.ceil(len(names) / _MAX_OUTPUT_NAMES)]
    slant: dict[str, Any] = {"rotation": 22, "ha": "right", "rotation_mode": "anchor", "size": 7}
    axes.set_xticks(named, [label(names[at]) for at in named], **slant)
    axes.grid(False, axis="x")
    caption = f"Averaging over rows hides noise, and leaves bias. {_sampling(sample)}"
    return canvas.finish("estimate", title, caption, axes)


def _scatter(sample: EstimateSample, ranking: Sequence[Standing], unit: str) -> Plot:
    title = "The estimate against the truth"
    keys = [key("exact", **_TRUTH), *canvas.policy_keys(ranking)]
    axes = canvas.panel(title, f"true {unit}", "estimate", keys)
    truth = sample.truth.ravel()
    for each in reversed(ranking):
        style = {**policy_style(each.policy), **canvas.dots(truth.size)}
        axes.plot(truth, sample.results[..., each.column].ravel(), **style)
    span = truth[np.isfinite(truth)]
    ends = [span.min(), span.max()] if span.size else []
    axes.plot(ends, ends, **_TRUTH)
    axes.locator_params("x", nbins=6)
    caption = (
        "Scatter about the line is noise and misalignment. A flatter slope is the denoising "
        "factor at work: it shrinks the estimate toward the overall mean."
    )
    return canvas.finish("estimate-scatter", title, caption, axes)


def _miscounts(sample: EstimateSample, ranking: Sequence[Standing]) -> Plot:
    title = "How far the results are from the truth"
    axes = canvas.panel(title, "estimate − truth", "share of results", canvas.policy_keys(ranking))
    width = 0.8 / len(ranking)
    for place, each in enumerate(ranking):
        error = sample.results[..., each.column] - sample.truth
        sizes, counts = np.unique(np.rint(error[np.isfinite(error)]), return_counts=True)
        across = sizes - 0.4 + width * (place + 0.5)
        axes.bar(across, counts / counts.sum(), width, color=policy_style(each.policy)["color"])
    canvas.whole_ticks(axes.xaxis)
    caption = "The results are whole numbers, so those at 0 are exact."
    return canvas.finish("estimate-scatter", title, caption, axes)


def _sampling(sample: EstimateSample) -> str:
    rows = "Every row" if sample.stride == 1 else f"One row in {sample.stride:,}"
    return f"{rows} of estimates.csv is used, except those of lost slots and with no reading."
