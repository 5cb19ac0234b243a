"""The approximate maximum: the logarithm of a mean of exponentials."""

import numpy as np

from ..arrays import FloatArray
from .readings import Plan, Readings

DEFAULT_SHARPNESS = 6.0
# exp(−sharpness) must stay far above the rounding error of the mean.
MAX_SHARPNESS = 30.0


def maximum(readings: Readings, sharpness: float) -> Plan:
    """With R the data's range, this lies within R·ln(K)/(2·sharpness) of the maximum."""
    x = readings.values
    half_range = readings.high / 2 - readings.low / 2
    position = (x / 2 - readings.low / 2) / (half_range or 1.0)
    sent = np.expm1(sharpness * position)

    # The logarithm alone is low by between 0 and ln(K)/sharpness. Adding half of that halves the
    # worst bias.
    shift = np.log(np.maximum(readings.count, 1)) / (2 * sharpness)

    def post(m: FloatArray) -> FloatArray:
        # No row's maximum lies outside the data's range, whatever the noise says.
        level = np.log1p(np.maximum(m[:, 0], 0)) / sharpness + shift
        return 2 * (readings.low / 2 + half_range * np.minimum(level, 1))

    truth = np.fmax.reduce(x, axis=0)
    bound = half_range * min(1.0, shift.max()) * 2
    bias = np.abs(truth - post(readings.row_mean(sent)[:, None]))
    note = (
        f"The maximum is approximate: at sharpness {sharpness:g} its bias is at most "
        f"±{bound:.3g} in the data's units, and {np.nanmean(bias):.3g} on average on this data. "
        "A higher sharpness lowers the bias and magnifies the noise."
    )
    return Plan(sent[..., None], post, truth, ["max"], x, exact_without_noise=False, notes=[note])
