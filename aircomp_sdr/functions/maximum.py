"""The approximate maximum: the logarithm of a mean of exponentials."""

import numpy as np

from ..arrays import FloatArray
from .readings import Plan, Readings

DEFAULT_SHARPNESS = 6.0
# exp(−sharpness) must stay far above the rounding error of the mean.
MAX_SHARPNESS = 30.0


def maximum(readings: Readings, sharpness: float) -> Plan:
    """With R the data's range, this lies between max − R·ln(K)/sharpness and max."""
    x = readings.values
    half_range = readings.high / 2 - readings.low / 2
    position = (x / 2 - readings.low / 2) / (half_range or 1.0)
    sent = np.expm1(sharpness * position)

    def post(m: FloatArray) -> FloatArray:
        # No readings can give a mean outside these bounds; only noise can.
        level = np.log1p(np.clip(m[:, 0], 0, np.expm1(sharpness))) / sharpness
        return 2 * (readings.low / 2 + half_range * level)

    truth = np.fmax.reduce(x, axis=0)
    bound = 2 * half_range * min(1.0, np.log(readings.count.max()) / sharpness)
    bias = np.maximum(truth - post(readings.row_mean(sent)[:, None]), 0)
    note = (
        f"The maximum is approximate: at sharpness {sharpness:g} its bias makes it low by at most "
        f"{bound:.3g} in the data's units (by {np.nanmean(bias):.3g} on average on this data). "
        "A higher sharpness lowers the bias and magnifies the noise."
    )
    return Plan(sent[..., None], post, truth, ["max"], x, exact_without_noise=False, notes=[note])
