"""The approximate maximum: the logarithm of a mean of exponentials."""

import numpy as np

from ..arrays import FloatArray
from .readings import Plan, Readings
from .scaling import power_of_two_above

DEFAULT_SHARPNESS = 6.0
# exp(−sharpness) must stay far above the rounding error of the mean.
MAX_SHARPNESS = 30.0


def maximum(readings: Readings, sharpness: float) -> Plan:
    """With R the readings' range, this lies within R·ln(K)/(2·sharpness) of the maximum.

    Differences are taken between halves, so that they fit a float whatever the readings.
    """
    x = readings.values
    low, high, numbers = _range(readings)
    half_range = high / 2 - low / 2

    def pre(x: FloatArray) -> FloatArray:
        level = (np.clip(x, low, high) / 2 - low / 2) / (half_range or 1.0)
        return np.expm1(sharpness * level)

    sent = pre(x)

    # The logarithm alone is low by between 0 and ln(K)/sharpness. Adding half of that halves the
    # worst bias.
    shift = np.log(np.maximum(readings.count, 1)) / (2 * sharpness)

    def post(m: FloatArray) -> FloatArray:
        # No row's maximum lies outside the range, whatever the noise says.
        level = np.log1p(np.maximum(m[:, 0], 0)) / sharpness + shift
        return 2 * (low / 2 + half_range * np.minimum(level, 1))

    truth = np.fmax.reduce(x, axis=0)
    bound = half_range * min(1.0, shift.max()) * 2
    bias = np.abs(truth - post(readings.row_mean(sent)[:, None]))
    note = (
        f"The maximum is approximate: at sharpness {sharpness:g} its bias is at most "
        f"±{bound:.3g} in the data's units, and {np.nanmean(bias):.3g} on average on this data. "
        "A higher sharpness lowers the bias and magnifies the noise."
    )
    warnings, expected = [], None
    if readings.declared:
        typical = pre(readings.typical())
        expected = [(float(typical.mean()), float(typical.std()))]
    if outside := int(((truth < low) | (truth > high)).sum()):
        warnings.append(
            f"The declared centre and scale keep the maximum between {low:.6g} and {high:.6g}. "
            f"Rows whose maximum lies beyond: {outside:,}."
        )
    return Plan(
        sent[..., None],
        post,
        truth,
        ["max"],
        x,
        expected,
        neutral=float(np.expm1(sharpness * max(0.5 - shift.max(), 0))),
        numbers=numbers,
        exact_without_noise=False,
        notes=[note],
        warnings=warnings,
    )


def _range(readings: Readings) -> tuple[float, float, int]:
    """Its ends, and how many numbers they take from the readings."""
    if ends := readings.declared_range():
        return *ends, 0
    if readings.many:
        return readings.low, readings.high, 2
    reach = float(power_of_two_above(max(-readings.low, readings.high)))
    return -reach, reach, 1
