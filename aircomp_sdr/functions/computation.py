"""From readings to what the devices send, and from the air's mean back to the result."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import BoolArray, FloatArray
from ..errors import InputError
from ..spelling import either, setting
from .function import Function
from .readings import Plan, Readings, real_array
from .scaling import (
    ENOUGH_VALUES,
    LEAST_LOUDNESS,
    Scaling,
    assumed_moments,
    binary_unit,
    power_of_two_above,
    second_moments,
)

# Outliers matter once they widen the scale this many times, or stand this far out.
_OUTLIER_WIDENING = 5.0
_OUTLIER_PEAK = 30.0
_ROUND_TRIP_TOLERANCE = 1e-4  # of the result: -80 dB, about the least error that the air can have
_POOR_SCALE = 5.0  # warn if the values' rms is this many times off the declared scale
_USELESS_SCALE = 1e6  # refuse a value that lies this many declared scales from the centre

# A stretch of the values sent, and the devices [K] that took part in it.
Gap = tuple[slice, BoolArray]


class Computation:
    """One function of one set of readings.

    Args:
        function: From `make_function`.
        values: [K, n] in the data's units, NaN where a device has no reading.
        names: What messages call the devices.
        centre, scale: The readings' mean and standard deviation, as known beforehand.
        format_1: Take one centre from all the readings however few, as recordings of format 1 did.

    Attributes:
        normalised: [K, n·components], what the devices send. A row's components are adjacent,
            and a missing reading sends 0.
        components: How many values a device sends for each row.
        truth: [n] or [n, outputs], the exact function; NaN for a row with no reading.
        output_names: One for each column of `truth`.
        basis: Where the scaling came from: "declared", "data", or "magnitude" for few readings.
        scaling_numbers: How many numbers it took from the readings.
        senders: [K], the devices that have a reading.
        loudness: [K], the mean square that each device's power must allow for.
        second_moments: [K, K] of `normalised`: measured, or assumed if the readings are few.
        notes, warnings: Sentences for the user.
    """

    def __init__(
        self,
        function: Function,
        values: ArrayLike,
        names: Sequence[str] | None = None,
        *,
        centre: float | None = None,
        scale: float | None = None,
        format_1: bool = False,
    ) -> None:
        self.function = function
        built_in = type(function) is not Function
        self.survives_device_loss = built_in and function.name == "mean"
        with np.errstate(all="ignore"):
            self._readings = readings = Readings(values, names, centre, scale)
            readings.many |= format_1
            self.many = readings.many
            self.basis = "declared" if readings.declared else "data" if self.many else "magnitude"
            self.senders: BoolArray = readings.present.sum(axis=1) > 0
            plan = function._plan(readings)
            self._post = plan.post
            self.components: int = plan.sent.shape[2]
            self.output_names = plan.output_names
            self.notes = list(plan.notes)
            self.warnings = list(plan.warnings)
            self.truth = plan.truth.copy()
            self.truth[readings.count == 0] = np.nan
            self._refuse_infinite_truth()
            self._normalise(plan, own_offsets=not format_1)
            self._measure_loudness(centred=plan.expected is not None)
            self._warn_of_spread(plan.spread)
            if plan.exact_without_noise:
                self._warn_of_round_trip()
            self._warn_of_scaling(plan)

    def recover(self, mean: ArrayLike, gaps: Sequence[Gap] = ()) -> FloatArray:
        """The result, shaped as `truth`, from an estimate of `normalised.mean(axis=0)`.

        A row is NaN if it has no reading or if any of its components is NaN. In a gap, `mean` is
        over the devices that took part, and only the plain mean has a result.
        """
        readings = self._readings
        estimate = real_array(mean, "The received mean")
        if estimate.shape != self.normalised.shape[1:]:
            raise InputError(
                f"The received mean must have shape [{self.normalised.shape[1]}], "
                f"not {list(estimate.shape)}."
            )
        present = readings.present.copy()
        for span, sent in gaps:
            if self.survives_device_loss:
                estimate[span] *= sent.mean()
                present[~sent, span] = False
            else:
                estimate[span] = np.nan
        estimate = estimate.reshape(readings.rows, self.components)
        lost = ~np.isfinite(estimate).all(axis=1) | ~present.any(axis=0)
        if lost.all():
            return np.full_like(self.truth, np.nan)
        estimate[lost] = np.nan
        with np.errstate(all="ignore"):
            parts = zip(self._scalings, estimate.T, strict=True)
            means = [scaling.restore(part, present) for scaling, part in parts]
            result = self._post(np.stack(means, axis=1))
        result[lost] = np.nan
        result[np.isinf(result)] = np.nan
        return result

    def without_air(self) -> FloatArray:
        """The result of a receiver that has the side information and hears nothing."""
        return self.recover(np.zeros(self.normalised.shape[1]))

    def _normalise(self, plan: Plan, own_offsets: bool) -> None:
        readings, normalised = self._readings, np.zeros(plan.sent.shape)
        self._scalings = []
        for part in range(self.components):
            terms = plan.sent[..., part]
            if plan.expected is not None:
                scaling = Scaling.declared(readings.devices, *plan.expected[part])
            elif readings.many:
                scaling = Scaling.fitted(terms, readings.present, own_offsets)
            else:
                scaling = Scaling.by_magnitude(terms, readings.present, plan.neutral)
            normalised[..., part] = scaling.apply(terms, readings.present)
            self._scalings.append(scaling)
        self.normalised = normalised.reshape(readings.devices, -1)
        own_numbers = sum(scaling.numbers for scaling in self._scalings)
        self.scaling_numbers = readings.numbers + plan.numbers + own_numbers
        if readings.declared and not np.abs(self.normalised).max() < _USELESS_SCALE:
            centre, scale = readings.declared
            raise InputError(
                f"The readings run from {readings.low:.6g} to {readings.high:.6g}, far from what "
                f"centre = {centre:.6g} and scale = {scale:.6g} declare. Check their units."
            )

    def _measure_loudness(self, centred: bool) -> None:
        moments = second_moments(self.normalised)
        self.mean_square = np.diag(moments)
        # Unless the scale is the data's own, only a device that would break its budget says so.
        self.loudness = np.maximum(self.mean_square, LEAST_LOUDNESS if self.basis == "data" else 1)
        if not self.many:
            # Exact, it would give few readings away. Rounding error must not double it.
            self.loudness = power_of_two_above(self.loudness * (1 - 1e-9))
            moments = assumed_moments(self.loudness * self.senders, centred)
        self.second_moments = moments

    def _refuse_infinite_truth(self) -> None:
        infinite = np.isinf(self.truth).reshape(len(self.truth), -1).any(axis=1)
        if infinite.any():
            raise InputError(
                f"The {self.function.name} of row {int(infinite.argmax()) + 1} is infinite or too "
                "large for floating point. Check that row, or use larger units."
            )

    def _warn_of_spread(self, spread: FloatArray | None) -> None:
        readings = self._readings
        if self.basis == "data" and not self.normalised.any():
            self.warnings.append(
                "Each device's data is constant, so they send only zeros: the result follows from "
                "the side information alone and says nothing about the channel."
            )
            return
        if spread is not None and (outlier := _dominant_outlier(spread, readings)):
            self.warnings.append(outlier)
            return
        device, column = np.unravel_index(np.abs(self.normalised).argmax(), self.normalised.shape)
        peak = abs(self.normalised[device, column])
        if readings.declared:
            peak /= np.sqrt(self.loudness[device])
        if peak > _OUTLIER_PEAK:
            where = readings.describe(int(device), int(column) // self.components)
            self.warnings.append(
                f"A rare value is sent at {peak:.0f} times the usual amplitude: {where}. "
                "A radio needs that much headroom."
            )

    def _warn_of_scaling(self, plan: Plan) -> None:
        readings = self._readings
        if silent := [readings.name(int(device)) for device in np.flatnonzero(~self.senders)]:
            self.warnings.append(
                f"Every reading of {', '.join(silent)} is missing, so the result is over the "
                "other devices."
            )
        if self.basis == "magnitude" and plan.expected is None:
            self.warnings.append(
                f"With fewer than {ENOUGH_VALUES} readings a device, their centre would give the "
                "answer away, so they are sent whole, and the error grows with their size. "
                f"Declare {setting('centre')} and {setting('scale')} for a smaller one."
            )
        rms = float(np.sqrt(self.mean_square.max()))
        if readings.declared and (rms > _POOR_SCALE or (self.many and rms < 1 / _POOR_SCALE)):
            self.warnings.append(
                f"The declared centre and scale fit the readings poorly: the loudest device's "
                f"values have {rms:.2g} times the rms that they lead one to expect. The budget "
                "is kept, and the error is larger than it need be."
            )

    def _warn_of_round_trip(self) -> None:
        """Say so if even a perfect channel would not give the truth."""
        result = self.recover(self.normalised.mean(axis=0))
        size = np.abs(self.truth)
        if np.isnan(size).all():
            raise InputError(f"{self.function.name} gives NaN for every row.")
        first = self._scalings[0]
        floor = np.nanmedian(size) or np.nanmax(size) or first.scale * first.unit
        close = np.abs(result - self.truth) <= _ROUND_TRIP_TOLERANCE * np.maximum(size, floor)
        wrong = (~close & ~np.isnan(size)).reshape(len(size), -1).sum(axis=1) > 0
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
        "times larger. If they are faults, mark them as missing "
        f"({either('--missing VALUE, or NaN', 'NaN')})."
    )
