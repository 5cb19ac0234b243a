"""Finding a device's preamble in a long window, over delay and frequency offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray
from .dsp import peak_offset, phasor
from .pilots import TRACKING_LAGS, fit_pulse
from .pulse import SAMPLES_PER_SYMBOL

# Noise, or another device's preamble, passes this in one cell of e^32.
_THRESHOLD = 32.0
_BIN_CYCLES_PER_PREAMBLE = 0.7  # an offset midway between two bins loses 1.8 dB
_ZOOM = 16  # the fine search pads its FFT this many times, so that a parabola fits the peak


@dataclass(frozen=True)
class Detection:
    """Where a preamble was found, and how surely."""

    offset_samples: float  # from the window's first symbol to the preamble's
    cycles_per_sample: float
    snr: float  # of the whole preamble
    duration_samples: int


def find_preamble(
    window: ComplexArray, preamble: ComplexArray, max_cycles_per_sample: float
) -> Detection | None:
    """Search matched-filter symbols for `preamble`; None where it is not clearly there."""
    # It takes a third of a second to load, and ideal radios never search.
    from scipy import fft

    length = preamble.size
    step = _BIN_CYCLES_PER_PREAMBLE / length
    reach = round(max_cycles_per_sample * SAMPLES_PER_SYMBOL / step)
    size = fft.next_fast_len(window.size)
    spectrum = fft.fft(window, size)
    # Dividing by the local energy keeps a strong neighbour from passing as this device.
    running = np.concatenate([[0.0], np.cumsum(np.abs(window) ** 2, dtype=np.float64)])
    energy = np.maximum(running[length:] - running[:-length], 1e-9 * running[-1] + 1e-30)
    best_score, best_lag, best_cycles = 0.0, 0, 0.0
    for cycles in step * np.arange(-reach, reach + 1):
        template = fft.fft(preamble * phasor(cycles * np.arange(length)), size)
        score = np.abs(fft.ifft(spectrum * template.conj())[: energy.size]) ** 2 / energy
        lag = int(score.argmax())
        if score[lag] > best_score:
            best_score, best_lag, best_cycles = float(score[lag]), lag, float(cycles)
    if best_score < _THRESHOLD or not TRACKING_LAGS <= best_lag < energy.size - TRACKING_LAGS:
        return None
    return _refine(window, preamble, best_lag, best_cycles, best_score)


def _refine(
    window: ComplexArray, preamble: ComplexArray, lag: int, cycles: float, score: float
) -> Detection:
    length = preamble.size
    n = np.arange(length)
    tone = window[lag : lag + length] * (preamble * phasor(cycles * n)).conj()
    spectrum = np.abs(np.fft.fft(tone.astype(np.complex128), _ZOOM * length))
    near = np.arange(-2 * _ZOOM, 2 * _ZOOM + 1)
    peak = near[spectrum[near].argmax()]
    offset = peak_offset(spectrum[peak - 1], spectrum[peak], spectrum[peak + 1])
    cycles += float(peak + offset) / (_ZOOM * length)
    template = preamble * phasor(cycles * n)
    lags = range(lag - TRACKING_LAGS, lag + TRACKING_LAGS + 1)
    responses = np.array([[np.vdot(template, window[at : at + length]) for at in lags]])
    delays_samples, _ = fit_pulse(responses)
    return Detection(
        offset_samples=lag * SAMPLES_PER_SYMBOL + float(delays_samples[0]),
        cycles_per_sample=cycles / SAMPLES_PER_SYMBOL,
        snr=score,
        duration_samples=length * SAMPLES_PER_SYMBOL,
    )
