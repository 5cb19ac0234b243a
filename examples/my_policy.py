"""A policy of your own: aircomp run --policy examples/my_policy.py

To find its best parameter:
aircomp sweep --policy examples/my_policy.py --vary policy_parameters.share=0:1:0.25
"""

import numpy as np


def policy(gain, budget, noise_var, share=0.5):
    """gain is the estimated |h| and budget the average power, each [K]."""
    # About this share of the devices cannot reach eta, and send at full power.
    eta = np.quantile(budget * gain**2, share)
    power = np.minimum(budget, eta / np.maximum(gain**2, 1e-12))
    return power, eta
