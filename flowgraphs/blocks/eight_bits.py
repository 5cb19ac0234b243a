"""Prepares samples for SoapyHackRF, which multiplies by 127 and casts with no clamp."""

from __future__ import annotations

import numpy as np

from aircomp_sdr.limits import MAX_BURST_SYMBOLS
from aircomp_sdr.modem.pulse import SAMPLES_PER_SYMBOL

from .base import Block, OnError

_TOP_CODE = 127


class EightBits(Block):
    """Clips and rounds. The cast truncates towards zero, so each code leaves half a step out."""

    def __init__(self, on_error: OnError) -> None:
        super().__init__(on_error, inputs=1, outputs=1)
        # The next block runs once a driver buffer, and must find any burst here whole.
        self.set_min_output_buffer(MAX_BURST_SYMBOLS * SAMPLES_PER_SYMBOL + 1)

    def take(self, samples: np.ndarray) -> None:
        codes = samples.view(np.float32) * np.float32(_TOP_CODE)
        np.rint(codes, out=codes).clip(-_TOP_CODE, _TOP_CODE, out=codes)
        codes += np.copysign(np.float32(0.5), codes)
        codes *= np.float32(1 / _TOP_CODE)
        self.outbox.put(codes.view(np.complex64))
