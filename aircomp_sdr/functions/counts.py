"""The built-in functions that count devices: the vote and the histogram."""

from itertools import pairwise

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..limits import MAX_TABLE_BYTES
from ..spelling import counted
from .readings import Plan, Readings


def majority(readings: Readings) -> Plan:
    """1 where more than half of a row's votes are 1; otherwise the data's own 0 or −1."""
    x = readings.values
    no = -1.0 if (x == -1).sum() > (x == 0).sum() else 0.0
    readings.require((x == 1) | (x == no), "Votes must all be 0 or 1, or all be -1 or 1")
    yes = x == 1

    def post(m: FloatArray) -> FloatArray:
        # Half a vote from the nearest possible count, so that noise does not decide a tie.
        return np.where(m[:, 0] * readings.count > readings.count // 2 + 0.5, 1.0, no)

    lead = yes.sum(axis=0) - (x == no).sum(axis=0)
    ties = int(((lead == 0) & (readings.count > 0)).sum())
    notes = [f"A tie counts as {no:g}. Tied rows: {ties:,}."] if ties else []
    truth, expected = np.where(lead > 0, 1.0, no), _even_chances(readings, 1, 0.5)
    sent = yes[..., None].astype(np.float64)
    return Plan(sent, post, truth, ["majority"], None, expected, notes=notes)


def histogram(readings: Readings, bins: int | FloatArray) -> Plan:
    """How many devices fall in each bin. The last bin includes its upper edge."""
    x = readings.values
    warnings, numbers = [], 0
    if not isinstance(bins, int):
        edges = bins
    elif ends := readings.declared_range():
        edges = _even_edges(*ends, bins)
        x = np.clip(x, *ends)
        if outside := int((readings.present & (x != readings.values)).sum()):
            warnings.append(f"Readings beyond the bins are counted in the end bins: {outside:,}.")
    else:
        edges, numbers = _even_edges(readings.low, readings.high, bins), 2
        if not readings.many:
            warnings.append(
                "The bins run from the least of these few readings to the greatest, so their "
                "edges give two readings away. Give the edges."
            )
    size = len(edges) - 1
    if x.nbytes * size > MAX_TABLE_BYTES:
        raise InputError(
            f"{size} bins for {x.size:,} readings need more than {MAX_TABLE_BYTES >> 20:,} MiB. "
            "Use fewer bins or fewer rows."
        )
    readings.require(
        (x >= edges[0]) & (x <= edges[-1]),
        f"Readings must lie within the bins, from {edges[0]:.15g} to {edges[-1]:.15g}",
    )
    index = np.minimum(np.searchsorted(edges, x, side="right") - 1, size - 1)
    sent = (index[..., None] == np.arange(size)).astype(np.float64)
    below = [(x < edge).sum(axis=0) for edge in edges[:-1]]
    truth = np.diff(np.stack([*below, readings.count], axis=1), axis=1).astype(np.float64)

    def post(m: FloatArray) -> FloatArray:
        count = readings.count[:, None].astype(np.float64)
        shares = np.clip(np.nan_to_num(m), -1, 2)  # true ones lie from 0 to 1
        return _nearest_counts(shares * count, count)

    notes = [
        f"The histogram has {counted(size, 'bin')} from {edges[0]:.6g} to {edges[-1]:.6g}, "
        "and sends one value for each bin of each row."
    ]
    spread = x if isinstance(bins, int) else None
    names, expected = _name_bins(edges), _even_chances(readings, size, 1 / size)
    return Plan(
        sent, post, truth, names, spread, expected, numbers=numbers, notes=notes, warnings=warnings
    )


def _even_chances(readings: Readings, size: int, chance: float) -> list[tuple[float, float]] | None:
    """Values that are 1 or 0 need no scale from the data."""
    if readings.many and not readings.declared:
        return None
    return [(chance, (chance * (1 - chance)) ** 0.5)] * size


def _even_edges(low: float, high: float, bins: int) -> FloatArray:
    if low == high:
        margin = max(0.5, abs(low) * 1e-9)
        low, high = low - margin, high + margin
    edges = 2 * np.linspace(low / 2, high / 2, bins + 1)
    edges[0], edges[-1] = low, high
    if not (np.diff(edges) > 0).all():
        raise InputError(
            f"The readings, from {low!r} to {high!r}, are too close together for {bins} bins. "
            "Use fewer bins, or give their edges."
        )
    return edges


def _nearest_counts(noisy: FloatArray, count: FloatArray) -> FloatArray:
    """The whole, non-negative counts nearest to `noisy` [n, bins] that add up to `count` [n, 1]."""
    # Project onto the simplex, round down, and give the rest to the largest remainders.
    excess = np.cumsum(-np.sort(-noisy, axis=1), axis=1) - count
    level = (excess / np.arange(1, noisy.shape[1] + 1)).max(axis=1, keepdims=True)
    projected = np.maximum(noisy - level, 0)
    whole = np.floor(projected)
    rank = np.argsort(np.argsort(whole - projected, axis=1), axis=1)
    return whole + (rank < count - whole.sum(axis=1, keepdims=True))


def _name_bins(edges: FloatArray) -> list[str]:
    for digits in range(6, 18):
        texts = [f"{edge:.{digits}g}" for edge in edges]
        if len(set(texts)) == len(texts):
            break
    return [f"{low} to {high}" for low, high in pairwise(texts)]
