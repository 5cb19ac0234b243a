"""The built-in functions that are moments of the readings.

A difference is taken between halves, as a/2 − b/2, so that it fits a float whatever the readings.
"""

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..spelling import counted
from .readings import Plan, Readings
from .scaling import binary_unit

# Below this share of the data's whole variance, a 1% error in the air exceeds the result.
_SMALL_VARIANCE_SHARE = 0.01


def mean(readings: Readings) -> Plan:
    x = readings.values
    expected = readings.declared and [readings.declared]
    return Plan(x[..., None], lambda m: m[:, 0], readings.row_mean(x), ["mean"], x, expected)


def total(readings: Readings) -> Plan:
    x = readings.values
    notes = []
    if not readings.present.all():
        notes.append("Each row's sum is over the readings present in it.")
    truth = np.nansum(x, axis=0)
    expected = readings.declared and [readings.declared]
    return Plan(
        x[..., None], lambda m: m[:, 0] * readings.count, truth, ["sum"], x, expected, notes=notes
    )


def weighted_mean(readings: Readings, weights: FloatArray) -> Plan:
    if len(weights) != readings.devices:
        given, devices = counted(len(weights), "weight"), counted(readings.devices, "device")
        raise InputError(f"Got {given} for {devices}. Give one for each.")
    weight = np.where(readings.present, weights[:, None] / weights.max(), 0.0)
    row_weight = weight.sum(axis=0)
    unweighted = (row_weight == 0) & (readings.count > 0)
    if not row_weight.any():
        raise InputError("Every device that has readings has a weight of 0.")
    row_weight[row_weight == 0] = np.nan
    x = np.where(weight > 0, readings.values, 0.0)
    # Uncentred, unequal weights would turn a common offset into spread and spend power on it.
    centre, expected, numbers = 0.0, None, 0
    if readings.declared:
        centre, scale = readings.declared
        expected = [(0.0, scale / 2)]
    elif readings.many:
        averaged, numbers = x[weight > 0], 1
        overall_mean = (x * (weight / weight.sum())).sum()
        centre = float(np.clip(overall_mean, averaged.min(), averaged.max()))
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
    names = ["weighted-mean"]
    return Plan(
        sent[..., None], post, truth, names, spread, expected, numbers=numbers, warnings=warnings
    )


def geometric_mean(readings: Readings) -> Plan:
    readings.require(readings.values > 0, "The geometric mean needs readings above 0")
    logs = np.log(readings.values)
    roots = readings.values ** (1 / np.maximum(readings.count, 1))
    truth = np.where(readings.present, roots, 1.0).prod(axis=0)
    expected = None
    if readings.declared:
        centre, scale = readings.declared
        if centre <= 0:
            raise InputError(f"The geometric mean needs a centre above 0, not {centre:g}.")
        # Of log-normal readings with that mean and standard deviation.
        log_variance = np.log1p(np.square(scale / centre))
        expected = [(np.log(centre) - log_variance / 2, np.sqrt(log_variance))]
    names = ["geometric-mean"]
    return Plan(logs[..., None], lambda m: np.exp(m[:, 0]), truth, names, logs, expected)


def root_mean_square(readings: Readings) -> Plan:
    unit = binary_unit(max(-readings.low, readings.high))
    squares = (readings.values / unit) ** 2
    shares = np.nan_to_num(readings.values) / np.sqrt(np.maximum(readings.count, 1))
    truth = np.hypot.reduce(shares, axis=0, initial=0.0)

    def post(m: FloatArray) -> FloatArray:
        return unit * np.sqrt(np.maximum(m[:, 0], 0))

    expected = None
    if readings.declared:
        centre, scale = np.array(readings.declared) / unit
        # The mean and standard deviation of a Gaussian reading's square.
        expected = [(centre**2 + scale**2, scale * np.sqrt(4 * centre**2 + 2 * scale**2))]
    return Plan(squares[..., None], post, truth, ["rms"], squares, expected)


def variance(readings: Readings) -> Plan:
    """The population variance across the devices, from the first two moments."""
    x = readings.values
    # Moments about a central reading, so that an offset cancels before anything is squared.
    centre, expected, numbers = 0.0, None, 0
    unit = binary_unit(max(-readings.low, readings.high))
    if readings.declared:
        centre, unit = readings.declared[0], binary_unit(readings.declared[1])
        scale = float(readings.declared[1] / unit)
        expected = [(0.0, scale), (scale**2, 2**0.5 * scale**2)]
    elif readings.many:
        centre, numbers = float(np.nanquantile(x, 0.5, method="lower")), 1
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
    names = ["variance"]
    return Plan(sent, post, truth, names, deviation, expected, numbers=numbers, warnings=warnings)
