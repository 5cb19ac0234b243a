"""Whether `Testbed.average` takes time and memory in step with the model's size."""

import time
import tracemalloc

import numpy as np

from aircomp_sdr.controller import Testbed

_DEVICES = 10
_LAYER_SHARES = (0.6, 0.3, 0.099, 0.001)


def _updates(parameters):
    rng = np.random.default_rng(0)
    return [
        [rng.standard_normal(round(share * parameters), np.float32) for share in _LAYER_SHARES]
        for _ in range(_DEVICES)
    ]


def _cost(testbed, parameters):
    """Seconds, and the controller's peak MB beyond the updates. Tracing is slow, so it is apart."""
    updates = _updates(parameters)
    began_s = time.perf_counter()
    testbed.average(updates)
    took_s = time.perf_counter() - began_s
    tracemalloc.start()
    testbed.average(updates)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return took_s, peak_bytes / 1e6


def a_million_parameters():
    """Against a tenth as many. K = 10, `optimal`, Rayleigh fading at 10 dB, ideal radios."""
    with Testbed(devices=_DEVICES) as testbed:
        testbed.average(_updates(20_000))
        (small_s, small_mb), (large_s, large_mb) = (_cost(testbed, n) for n in (10**5, 10**6))
    return {
        "time_ratio": large_s / small_s,
        "memory_ratio": large_mb / small_mb,
        "parameters_per_s": 10**6 / large_s,
        "peak_mb": large_mb,
    }
