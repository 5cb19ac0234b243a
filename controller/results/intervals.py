"""95% intervals for means over slots that are alike, by the method of batch means.

A run must hold enough independent stretches. Its errors alone cannot show that: they look steady
between two fades, and their scatter hides a slow drift. So the links are asked too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from aircomp_sdr.arrays import FloatArray

# With fewer, a run often meets no deep fade, and its interval is then both low and narrow.
LEAST_STRETCHES = 30
# Few and long, since a room's correlation has a long tail. With 20 batches, 88% of intervals held.
_STRETCHES_A_BATCH, _MOST_BATCHES = 5, 10
# Such a run still happens, so the MSE's upper limit is set further out. Under Rayleigh fading
# the mean then lies above it in about 2.5% of runs, and at Student's 97.5% it does in 5%.
_LEVEL, _UPPER_LEVEL = 0.975, 0.99
# A gain that varies by less is still. On air, the radios' own gains drift as they warm up.
_STILL, _STILL_ON_AIR = 1e-5, 1e-2
_MOST_ROWS = 2048  # then pairs are merged, so that memory stays flat
_ROUNDING = 1e-12  # A series that varies by less is constant.
# The slots that are asked for allow for the chance in the next run's own estimate.
_SPARE = 1.5


class SlotSums:
    """A row of numbers for each slot. Neighbours are added up, so that memory stays bounded."""

    def __init__(self) -> None:
        self.slots = 0
        self._rows: list[FloatArray] = []
        self._slots_a_row = 1

    def add(self, row: FloatArray) -> None:
        if self.slots % self._slots_a_row:
            self._rows[-1] = self._rows[-1] + row
        else:
            if len(self._rows) == _MOST_ROWS:
                self._rows = list(np.add(self._rows[0::2], self._rows[1::2]))
                self._slots_a_row *= 2
            self._rows.append(np.array(row))
        self.slots += 1

    @property
    def rows(self) -> FloatArray:
        """Those that are full."""
        return np.array(self._rows[: self.slots // self._slots_a_row])


class Margins(NamedTuple):
    """Of the natural logarithm, so that no interval reaches below zero. NaN is none."""

    mse_below: float = math.nan
    mse_above: float = math.nan
    loss: float = math.nan  # to either side
    slots_needed: int | None = None  # if the run is too short

    def around(self, mse: float) -> list[float] | None:
        return _interval(mse * math.exp(-self.mse_below), mse * math.exp(self.mse_above))

    def around_loss(self, loss_db: float) -> list[float] | None:
        margin_db = 10 / math.log(10) * self.loss
        return _interval(loss_db - margin_db, loss_db + margin_db)


def _interval(low: float, high: float) -> list[float] | None:
    return [float(low), float(high)] if math.isfinite(low) and math.isfinite(high) else None


def link_stretches(gains: FloatArray, on_air: bool = False) -> float:
    """How many independent states the links |h| [rows, K] went through. Infinite if still."""
    if len(gains) < 2:
        return math.inf
    live = gains[:, gains.mean(axis=0) > 0]
    changes = live / live.mean(axis=0) - 1
    moving = changes[:, changes.std(axis=0) > (_STILL_ON_AIR if on_air else _STILL)]
    return _stretches(moving) if moving.size else math.inf


def margins(errors: FloatArray, slots: int, of_links: float) -> Margins:
    """`errors` [rows, 3] has sums over neighbouring slots: of values, their errors and theory's."""
    if len(errors) < 2:
        return Margins(slots_needed=_rounded_up(LEAST_STRETCHES * _SPARE))
    with np.errstate(all="ignore"):
        values, measured, theory = (errors / errors.sum(axis=0)).T
    # Each row's part in the logarithm of a ratio of sums, to first order.
    parts = measured - values, measured - theory
    stretches = min(of_links, *(_stretches(part[:, None]) for part in parts))
    if stretches < LEAST_STRETCHES:
        return Margins(slots_needed=_rounded_up(slots * _SPARE * LEAST_STRETCHES / stretches))
    batches = min(int(stretches / _STRETCHES_A_BATCH), _MOST_BATCHES)
    mse, loss = (_batch_means(part, batches) for part in parts)
    return Margins(t_margin(mse), t_margin(mse, _UPPER_LEVEL), t_margin(loss))


def t_margin(samples: FloatArray, level: float = _LEVEL) -> float:
    """The half-width for the mean of independent samples."""
    # Slow to load, so not before the nodes have started.
    from scipy.special import stdtrit

    return float(stdtrit(samples.size - 1, level) * samples.std(ddof=1) / samples.size**0.5)


def _batch_means(part: FloatArray, batches: int) -> FloatArray:
    """What the whole would add up to, going by each batch."""
    return batches * np.array([batch.sum() for batch in np.array_split(part, batches)])


def _stretches(series: FloatArray) -> float:
    """How many independent rows a series [rows, columns] of mean 0 is worth."""
    rows = len(series)
    spectrum = np.abs(np.fft.rfft(series, 2 * rows, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum.sum(axis=1))[:rows]
    if not covariance[0] > _ROUNDING**2:
        return rows
    correlation = covariance[1:] / covariance[0]
    # Up to the first lag at which chance alone could give it. The sum over all lags is −1/2.
    alike = correlation[: np.argmax(correlation < (rows * series.shape[1]) ** -0.5)]
    return rows / (1 + 2 * alike.sum())


def _rounded_up(slots: float) -> int:
    """To two digits, or to tens."""
    unit = 10 ** max(int(math.log10(slots)) - 1, 1)
    return math.ceil(slots / unit) * unit
