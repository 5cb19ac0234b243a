"""From received symbols to the average: the fusion centre's gains.

An arrival b is what a device's symbol is multiplied by on its way: its weight times its link. The
values may cross the air in N passes, and the estimate of their sum is Σ_n g_n·y_n. With one value
a symbol it is the real part of that, so a gain g can mix Re y and Im y in any way.

Arrivals are [N, ..., K, carriers]. Gains are [N, ..., T, carriers], where T is 1, or K if the
devices take turns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import BoolArray, ComplexArray, FloatArray

# Two times, as shares of the data's length. They are Gauss's points: the mean of a squared error
# at these two is its mean over the whole, if the links move along straight lines.
MOMENTS = 0.5 + np.array([-1, 1]) / 12**0.5
# Below this mean gain nothing has arrived, and scaling it up to 1 would only blow up the noise.
_LEAST_MEAN_GAIN = 1e-3


class Arrivals(NamedTuple):
    """How the devices arrived in each pass, as far as that is known."""

    mean: ComplexArray
    doubt: FloatArray  # its error variance
    phase_doubt: FloatArray  # the part of `doubt` in the phase alone; the rest is circular
    noise_var: FloatArray  # [N]

    @classmethod
    def known(cls, mean: ComplexArray, noise_var: FloatArray) -> Arrivals:
        return cls(mean, np.zeros(mean.shape), np.zeros(mean.shape), noise_var)

    def in_the_middle(self) -> Arrivals:
        """From those at the two `MOMENTS`, [N, 2, K, carriers]."""
        doubts = self.doubt.mean(axis=1), self.phase_doubt.mean(axis=1)
        return Arrivals(self.mean.mean(axis=1), *doubts, self.noise_var)


class Combiner(NamedTuple):
    real: bool = False  # one value a symbol
    in_turn: bool = False

    def best_gains(self, arrivals: Arrivals) -> ComplexArray:
        """Those with the least error for independent values: g = (B̄·Bᵀ + σ²·I)⁻¹·B̄·1."""
        mean, doubt = arrivals.mean, arrivals.doubt
        if self.real:
            doubt = doubt - arrivals.phase_doubt
        noise_var = self._summed(doubt) + arrivals.noise_var.reshape(-1, *[1] * (mean.ndim - 1))
        if len(mean) == 1 and not self.real:
            return self._summed(mean.conj()) / (self._summed(np.abs(mean) ** 2) + noise_var)
        if not self.real:
            rows = self._as_rows(mean)
            return _solve(rows.conj() @ rows.swapaxes(-1, -2), noise_var, rows.conj())
        # Re y and Im y are two observations, each with half of the noise.
        rows = self._as_rows(np.concatenate([mean.real, -mean.imag]))
        overlaps = rows @ rows.swapaxes(-1, -2)
        if arrivals.phase_doubt.any():
            slip = np.exp(1j * np.angle(mean)) * np.sqrt(arrivals.phase_doubt)
            slips = self._as_rows(np.concatenate([slip.imag, slip.real]))
            overlaps += slips @ slips.swapaxes(-1, -2) * np.tile(np.eye(len(mean)), (2, 2))
        gains = _solve(overlaps, np.concatenate([noise_var, noise_var]) / 2, rows)
        return gains[: len(mean)] + 1j * gains[len(mean) :]

    def delivered(self, gains: ComplexArray, arrivals: ComplexArray) -> ComplexArray:
        """What each device's value is multiplied by in the estimate, [..., K, carriers]."""
        total = (gains * arrivals).sum(axis=0)
        return total.real if self.real else total

    def noise(self, gains: ComplexArray, noise_var: FloatArray) -> FloatArray:
        """The noise's variance in the estimate of the sum, [..., carriers]."""
        boost = np.moveaxis((np.abs(gains) ** 2).sum(axis=-2), 0, -1)
        return boost @ noise_var / (1 + self.real)

    def doubt(self, gains: ComplexArray, arrivals: Arrivals) -> FloatArray:
        """The error variance of `delivered`."""
        boost = np.abs(gains) ** 2
        if not self.real:
            return (boost * arrivals.doubt).sum(axis=0)
        across = (gains * np.exp(1j * np.angle(arrivals.mean))).imag ** 2
        rest = arrivals.doubt - arrivals.phase_doubt
        return (boost * rest / 2 + across * arrivals.phase_doubt).sum(axis=0)

    def unbiased(
        self, gains: ComplexArray, arrivals: ComplexArray, senders: BoolArray
    ) -> ComplexArray:
        """The gains, scaled so that those devices' values are delivered at 1 on average."""
        mean = self.delivered(gains, arrivals)[..., senders, :].mean(axis=-2, keepdims=True)
        return gains / np.where(np.abs(mean) > _LEAST_MEAN_GAIN, mean, 1)

    def _summed(self, by_device: np.ndarray) -> np.ndarray:
        return by_device if self.in_turn else by_device.sum(axis=-2, keepdims=True)

    def _as_rows(self, arrivals: np.ndarray) -> np.ndarray:
        """[..., T, carriers, N, the devices that send together]."""
        grouped = arrivals[..., None, :] if self.in_turn else arrivals[..., None, :, :]
        return np.moveaxis(grouped, (0, -2), (-2, -1))


def _solve(overlaps: np.ndarray, noise_var: FloatArray, rows: np.ndarray) -> np.ndarray:
    diagonal = np.arange(len(noise_var))
    overlaps[..., diagonal, diagonal] += np.moveaxis(noise_var, 0, -1)
    gains = np.linalg.solve(overlaps, rows.sum(axis=-1, keepdims=True))[..., 0]
    return np.moveaxis(gains, -1, 0)


def combine(received: ComplexArray, gains: ComplexArray, devices: int) -> ComplexArray:
    """One pass's share [rows · carriers] of the average, from `received` [T, rows, carriers].

    `gains` is [2, T, carriers]. The gain follows a straight line through its two moments.
    """
    first, second = gains.astype(np.complex64)[:, :, None] / np.float32(devices)
    if (first != second).any():
        middles = (np.arange(received.shape[1], dtype=np.float32) + 0.5) / received.shape[1]
        along = (middles - np.float32(MOMENTS[0])) / np.float32(MOMENTS[1] - MOMENTS[0])
        first = first + (second - first) * along[:, None]
    scaled = received * first
    return (scaled[0] if len(scaled) == 1 else scaled.sum(axis=0)).ravel()
