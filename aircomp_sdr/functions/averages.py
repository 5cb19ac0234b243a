"""The built-in functions that are moments of the readings."""

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from .readings import Plan, Readings, binary_unit

# Below this share of the data's whole variance, a 1% error in the air exceeds the result.
_SMALL_VARIANCE_SHARE = 0.01


def mean(readings: Readings) -> Plan:
    x = readings.values
    return Plan(x[..., None], lambda m: m[:, 0], readings.row_mean(x), ["mean"], spread=x)


def total(readings: Readings) -> Plan:
    x = readings.values
    notes = []
    if not readings.present.all():
        notes.append("Each row's sum is over the readings present in it.")
    truth = np.nansum(x, axis=0)
    return Plan(x[..., None], lambda m: m[:, 0] * readings.count, truth, ["sum"], x, notes=notes)


def weighted_mean(readings: Readings, weights: FloatArray) -> Plan:
    if len(weights) != readings.devices:
        raise InputError(
            f"There are {len(weights)} weights for {readings.devices} devices. Give one for each."
        )
    weight = np.where(readings.present, weights[:, None] / weights.max(), 0.0)
    row_weight = weight.sum(axis=0)
    unweighted = (row_weight == 0) & (readings.count > 0)
    if not row_weight.any():
        raise InputError("Every device that has readings has a weight of 0.")
    row_weight[row_weight == 0] = np.nan
    x = np.where(weight > 0, readings.values, 0.0)
    # Uncentred, unequal weights would turn a common offset into spread and spend power on it.
    centre = float((x * (weight / weight.sum())).sum())
    counted = x[weight > 0]
    centre = float(np.clip(centre, counted.min(), counted.max()))
    sent = weight * (x / 2 - centre / 2)

    def post(m: FloatArray) -> FloatArray:
        return 2 * (centre / 2 + m[:, 0] * (readings.count / row_weight))

    warnings = []
    if unweighted.any():
        warnings.append(
            f"Rows that hold only readings of weight 0 have no result: {int(unweighted.sum()):,}."
        )
    truth = (x * (weight / row_weight)).sum(axis=0)
    spread = np.where(weight > 0, x, np.nan)
    return Plan(sent[..., None], post, truth, ["weighted-mean"], spread, warnings=warnings)


def geometric_mean(readings: Readings) -> Plan:
    readings.require(readings.values > 0, "The geometric mean needs readings above 0")
    logs = np.log(readings.values)
    roots = readings.values ** (1 / np.maximum(readings.count, 1))
    truth = np.where(readings.present, roots, 1.0).prod(axis=0)
    return Plan(logs[..., None], lambda m: np.exp(m[:, 0]), truth, ["geometric-mean"], logs)


def root_mean_square(readings: Readings) -> Plan:
    unit = binary_unit(max(-readings.low, readings.high))
    squares = (readings.values / unit) ** 2
    shares = np.nan_to_num(readings.values) / np.sqrt(np.maximum(readings.count, 1))
    truth = np.hypot.reduce(shares, axis=0, initial=0.0)

    def post(m: FloatArray) -> FloatArray:
        return unit * np.sqrt(np.maximum(m[:, 0], 0))

    return Plan(squares[..., None], post, truth, ["rms"], squares)


def variance(readings: Readings) -> Plan:
    """The population variance across the devices, from the first two moments."""
    x = readings.values
    # Moments about a central reading, so that an offset cancels before anything is squared.
    centre = np.nanquantile(x, 0.5, method="lower")
    unit = binary_unit(readings.high / 2 - readings.low / 2)
    deviation = (x / 2 - centre / 2) / unit * 2

    def post(m: FloatArray) -> FloatArray:
        return np.maximum(m[:, 1] - m[:, 0] ** 2, 0) * unit * unit

    within = x - np.fmax.reduce(x, axis=0)
    truth = readings.row_mean((within - readings.row_mean(within)) ** 2)
    truth[np.isnan(truth) & (readings.count > 0)] = np.inf  # The differences overflowed.
    warnings = []
    typical = np.nanmedian(truth) / unit / unit
    if readings.devices == 1:
        warnings.append("The variance is taken across devices, so with one device it is always 0.")
    elif readings.high > readings.low and unit * unit < np.finfo(float).tiny:
        warnings.append("The variance is too small for floating point. Use smaller units.")
    elif typical < _SMALL_VARIANCE_SHARE * np.nanvar(deviation):
        warnings.append(
            f"The variance across devices (typically {np.nanmedian(truth):.3g}) is under "
            f"{_SMALL_VARIANCE_SHARE:.0%} of the variance over all rows, so the channel's error "
            "can exceed it. Subtract the trend that the devices share, or send fewer rows at once."
        )
    sent = np.stack([deviation, deviation**2], axis=2)
    return Plan(sent, post, truth, ["variance"], deviation, warnings=warnings)
