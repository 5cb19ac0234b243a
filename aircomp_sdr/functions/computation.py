"""From readings to what the devices send, and from the air's mean back to the result."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import BoolArray, FloatArray
from ..errors import InputError
from .function import Function
from .readings import Readings, binary_unit, real_array

# Outliers matter once they widen the scale this many times, or stand this far out.
_OUTLIER_WIDENING = 5.0
_OUTLIER_PEAK = 30.0
_ROUND_TRIP_TOLERANCE = 1e-4


class Computation:
    """One function of one set of readings.

    Args:
        function: From `make_function`.
        values: [K, n] in the data's units, NaN where a device has no reading.
        names: What messages call the devices.

    Attributes:
        normalised: [K, n·components], what the devices send. Each component has zero mean and
            unit variance over all readings, a row's components are adjacent, and a missing
            reading sends 0.
        components: How many values a device sends for each row.
        truth: [n] or [n, outputs], the exact function; NaN for a row with no reading.
        output_names: One for each column of `truth`.
        notes, warnings: Sentences for the user.
    """

    def __init__(
        self, function: Function, values: ArrayLike, names: Sequence[str] | None = None
    ) -> None:
        self.function = function
        self.survives_device_loss = function.name == "mean" and type(function) is not Function
        self._readings = readings = Readings(values, names)
        with np.errstate(all="ignore"):
            plan = function._plan(readings)
            self._post = plan.post
            self.components: int = plan.sent.shape[2]
            self.output_names = plan.output_names
            self.notes = list(plan.notes)
            self.warnings = list(plan.warnings)
            self.truth = plan.truth.copy()
            self.truth[readings.count == 0] = np.nan
            self._refuse_infinite_truth()
            self.normalised = self._normalise(plan.sent)
            self._warn_of_spread(plan.spread)
            if plan.exact_without_noise:
                self._warn_of_round_trip()

    def recover(self, mean: ArrayLike) -> FloatArray:
        """The result, shaped as `truth`, from an estimate of `normalised.mean(axis=0)`.

        A row is NaN if it has no reading or if any of its components is NaN.
        """
        readings = self._readings
        estimate = real_array(mean, "The received mean")
        if estimate.shape != self.normalised.shape[1:]:
            raise InputError(
                f"The received mean must have shape [{self.normalised.shape[1]}], "
                f"not {list(estimate.shape)}."
            )
        estimate = estimate.reshape(readings.rows, self.components)
        lost = ~np.isfinite(estimate).all(axis=1) | (readings.count == 0)
        if lost.all():
            return np.full_like(self.truth, np.nan)
        estimate[lost] = np.nan
        with np.errstate(all="ignore"):
            over_present = estimate * (readings.devices / readings.count)[:, None]
            result = self._post((self._centre + self._scale * over_present) * self._unit)
        result[lost] = np.nan
        result[np.isinf(result)] = np.nan
        return result

    def over_remaining(self, mean: FloatArray, span: slice, sent: BoolArray) -> FloatArray:
        """What `recover` needs for a stretch that only the devices `sent` [K] took part in.

        `mean` is over those devices. Only the plain mean has a result without the others.
        """
        if sent.all():
            return mean
        if not self.survives_device_loss:
            return np.full_like(mean, np.nan)
        present = self._readings.present[:, span]
        remaining = present[sent].sum(axis=0)
        scale = sent.mean() * present.sum(axis=0) / np.where(remaining > 0, remaining, np.nan)
        return mean * scale

    def _normalise(self, sent: FloatArray) -> FloatArray:
        present = self._readings.present
        normalised = np.zeros(sent.shape)
        self._unit, self._centre, self._scale = np.zeros((3, self.components))
        for part in range(self.components):
            terms = sent[..., part][present]
            unit = binary_unit(np.abs(terms).max())
            terms /= unit
            # Two steps: an offset's rounding error would otherwise stay in the mean.
            rough = np.clip(terms.mean(), terms.min(), terms.max())
            terms -= rough
            residue = terms.mean()
            terms -= residue
            scale = np.sqrt(np.mean(terms**2))
            normalised[..., part][present] = terms / (scale or 1.0)
            self._unit[part], self._centre[part], self._scale[part] = unit, rough + residue, scale
        return normalised.reshape(len(sent), -1)

    def _refuse_infinite_truth(self) -> None:
        infinite = np.isinf(self.truth).reshape(len(self.truth), -1).any(axis=1)
        if infinite.any():
            raise InputError(
                f"The {self.function.name} of row {int(infinite.argmax()) + 1} is infinite or too "
                "large for floating point. Check that row, or use larger units."
            )

    def _warn_of_spread(self, spread: FloatArray | None) -> None:
        readings = self._readings
        if not self._scale.any():
            self.warnings.append(
                "The data is constant, so the devices send only zeros: the result follows from "
                "the normalisation alone and says nothing about the channel."
            )
            return
        if spread is not None and (outlier := _dominant_outlier(spread, readings)):
            self.warnings.append(outlier)
            return
        device, column = np.unravel_index(np.abs(self.normalised).argmax(), self.normalised.shape)
        peak = abs(self.normalised[device, column])
        if peak > _OUTLIER_PEAK:
            where = readings.describe(int(device), int(column) // self.components)
            self.warnings.append(
                f"A rare value is sent at {peak:.0f} times the usual amplitude: {where}. "
                "A radio needs that much headroom."
            )

    def _warn_of_round_trip(self) -> None:
        """Say so if even a perfect channel would not give the truth."""
        result = self.recover(self.normalised.mean(axis=0))
        size = np.abs(self.truth)
        if np.isnan(size).all():
            raise InputError(f"{self.function.name} gives NaN for every row.")
        floor = np.nanmedian(size) or np.nanmax(size) or self._scale[0] * self._unit[0]
        close = np.abs(result - self.truth) <= _ROUND_TRIP_TOLERANCE * np.maximum(size, floor)
        wrong = (~close & ~np.isnan(size)).reshape(len(size), -1).any(axis=1)
        if wrong.any():
            row = int(wrong.argmax())
            self.warnings.append(
                f"Even a perfect channel would miss the exact {self.function.name} in "
                f"{int(wrong.sum()):,} of {len(wrong):,} rows: row {row + 1} would be "
                f"{result[row]} for {self.truth[row]}. The data spans too wide a range for "
                "floating point, or the function's pair is approximate."
            )


def _dominant_outlier(spread: FloatArray, readings: Readings) -> str | None:
    spread = np.where(readings.present, spread, np.nan)
    spread /= binary_unit(np.nanmax(np.abs(spread)))
    terms = spread[~np.isnan(spread)]
    # The central share of the data, and its width for a Gaussian of unit variance.
    tail, width = (0.05, 3.29) if len(terms) >= 100 else (0.25, 1.35)
    low, middle, high = np.quantile(terms, [tail, 0.5, 1 - tail])
    usual = (high - low) / width
    if usual == 0 or terms.std() < _OUTLIER_WIDENING * usual:
        return None
    device, row = np.unravel_index(np.nanargmax(np.abs(spread - middle)), spread.shape)
    return (
        f"Outliers dominate the normalisation: {readings.describe(int(device), int(row))}. "
        f"They are sent unclipped, which makes every row's error about {terms.std() / usual:.3g} "
        "times larger. If they are faults, mark them as missing (--missing VALUE, or NaN)."
    )
