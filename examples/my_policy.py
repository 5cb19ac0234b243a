"""A policy of your own: aircomp run --policy examples/my_policy.py"""

import numpy as np


def policy(gain, budget, noise_var):
    """gain is the estimated |h| and budget the average power, each [K]."""
    eta = np.median(budget * gain**2)
    power = np.minimum(budget, eta / np.maximum(gain**2, 1e-12))
    return power, eta
