"""A measured or ray-traced channel, given as paths at regular steps in time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..limits import MAX_DEVICES
from ..wire.specs import TIME_ORIGIN_S
from .filters import delay_response
from .paths import Paths, band_quadrature, spline_response

# A trace must fit in one message to the channel node.
MAX_TRACE_GAINS = 1 << 23
MAX_TRACE_PATHS = 1 << 15  # over all links
# The overlap of two cubic B-splines that are 0, ±1, ±2 and ±3 knots apart.
_SPLINE_OVERLAPS = np.array([2416, 2 * 1191, 2 * 120, 2]) / 5040
_RESPONSES_AT_ONCE = 1 << 20  # 16 MB


@dataclass(frozen=True, eq=False)
class Trace:
    """Link k's response at step t is Σ_l gains[t, k, l]·exp(−2πj·f·delays_s[k, l]).

    f is measured from the tuned frequency. A periodic cubic spline joins the steps, the last to
    the first. Delays given as [L] hold for every link.
    """

    gains: ComplexArray  # [T, K, L]
    delays_s: FloatArray  # [K, L]
    step_s: float

    def __post_init__(self) -> None:
        gains, delays_s = np.asarray(self.gains), np.asarray(self.delays_s)
        _check_shapes(gains.shape, delays_s.shape)
        for name, array in ("gains", gains), ("delays_s", delays_s):
            if not np.isfinite(array).all():
                where = np.argwhere(~np.isfinite(array))[0].tolist()
                raise InputError(f"{name}{where} is not finite")
        if not 0 < self.step_s < math.inf and not (self.step_s == 0 and len(gains) == 1):
            raise InputError(f"step_s must be a time in seconds above 0, got {self.step_s}")
        delays_s = np.broadcast_to(delays_s, gains.shape[1:])
        object.__setattr__(self, "gains", np.ascontiguousarray(gains, np.complex128))
        object.__setattr__(self, "delays_s", np.array(delays_s, np.float64, order="C"))
        object.__setattr__(self, "step_s", float(self.step_s))

    @property
    def devices(self) -> int:
        return self.gains.shape[1]

    @property
    def moves(self) -> bool:
        return bool((self.gains != self.gains[0]).any())

    @property
    def jumps(self) -> bool:
        """Whether it bends far more sharply where it repeats than anywhere else."""
        bends = np.roll(self.gains, 1, axis=0) - 2 * self.gains + np.roll(self.gains, -1, axis=0)
        sizes = np.linalg.norm(bends, axis=(1, 2))
        return len(sizes) > 3 and bool(max(sizes[0], sizes[-1]) > 2 * sizes[1:-1].max())

    def paths(self, rate_hz: float) -> Paths:
        knots, step_samples = self.gains[:1], None
        if self.moves:
            droop = spline_response(np.fft.fftfreq(len(self.gains)))[:, None, None]
            knots = np.fft.ifft(np.fft.fft(self.gains, axis=0) / droop, axis=0)
            step_samples = self.step_s * rate_hz
        delays = self.delays_s * rate_hz
        levels = np.array([_levels(knots[:, k], delays[k]) for k in range(self.devices)])
        origin_samples = TIME_ORIGIN_S * round(rate_hz)
        return Paths(
            delays, lambda knot: knots[knot % len(knots)], step_samples, origin_samples, *levels.T
        )


def _check_shapes(gains: tuple[int, ...], delays: tuple[int, ...]) -> None:
    if len(gains) != 3 or min(gains) < 1:
        raise InputError(
            f"gains has shape {list(gains)}, and must be [T, K, L]: steps, devices and paths"
        )
    _, devices, paths = gains
    for count, limit, what in (
        (devices, MAX_DEVICES, "devices"),
        (devices * paths, MAX_TRACE_PATHS, "paths over all devices"),
        (math.prod(gains), MAX_TRACE_GAINS, "values"),
    ):
        if count > limit:
            raise InputError(
                f"gains has shape {list(gains)}, read as [T, K, L]: {count:,} {what}, above the "
                f"limit of {limit:,}"
            )
    if delays not in ((paths,), (devices, paths)):
        raise InputError(
            f"delays_s has shape {list(delays)}, and must be [L] = [{paths}] or "
            f"[K, L] = [{devices}, {paths}] to match gains"
        )


def _levels(knots: ComplexArray, delays_samples: FloatArray) -> tuple[float, float]:
    """One link's mean gain, between the steps too, and its peak magnitude."""
    frequencies, weights = band_quadrature(delays_samples)
    parts = min(math.ceil(len(knots) * weights.size / _RESPONSES_AT_ONCE), weights.size)
    mean_gain = peak = 0.0
    for part in np.array_split(np.arange(weights.size), parts):
        response = knots @ delay_response(delays_samples, frequencies[part])
        peak = max(peak, float(np.abs(response).max()))
        for lag, overlap in enumerate(_SPLINE_OVERLAPS):
            products = (response.conj() * np.roll(response, lag, axis=0)).real
            mean_gain += float(overlap * products.mean(axis=0) @ weights[part])
    return mean_gain, peak
