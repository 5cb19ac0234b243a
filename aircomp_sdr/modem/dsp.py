"""Small signal-processing steps that the modem and the simulator share."""

from __future__ import annotations

import hashlib
from functools import cache, lru_cache

import numpy as np

from ..arrays import ComplexArray, FloatArray


@lru_cache(1024)
def delay_taps(fraction_samples: float, half_width: int) -> FloatArray:
    """A sinc under a Blackman window, which delays by half_width + fraction_samples."""
    t = np.arange(-half_width, half_width + 1) - fraction_samples
    angle = np.pi * t / (half_width + 0.5)
    taps = np.sinc(t) * (0.42 + 0.5 * np.cos(angle) + 0.08 * np.cos(2 * angle))
    return (taps / taps.sum()).astype(np.float32)


def phasor(cycles: FloatArray) -> ComplexArray:
    """exp(2πj·cycles) in single precision, however many whole turns `cycles` holds."""
    angle = ((cycles - np.rint(cycles)) * (2 * np.pi)).astype(np.float32)
    turned = np.empty(angle.shape, np.complex64)
    turned.real, turned.imag = np.cos(angle), np.sin(angle)
    return turned


def hashed_qpsk(name: str, count: int) -> ComplexArray:
    """Pseudo-random quarter turns. They come from a hash, which no NumPy release can change."""
    digest = hashlib.shake_128(name.encode()).digest(count)
    return 1j ** (np.frombuffer(digest, np.uint8) % 4)


def peak_offset(before: FloatArray, peak: FloatArray, after: FloatArray) -> FloatArray:
    """Where the parabola through three neighbours peaks, in steps from the middle one."""
    curvature = np.minimum(before - 2 * peak + after, -1e-30)
    return np.clip(0.5 * (before - after) / curvature, -1, 1)


def tone(first_cycles: float, cycles_per_sample: float, count: int) -> ComplexArray:
    """`phasor` of a straight line, as products of two short ones: sines are dear."""
    width = 128
    coarse = phasor(first_cycles + cycles_per_sample * np.arange(0, count, width))
    return (coarse[:, None] * phasor(cycles_per_sample * np.arange(width))).ravel()[:count]


def convolve(samples: ComplexArray, taps: ComplexArray | FloatArray) -> ComplexArray:
    """`np.convolve` for some tens of taps, as a matrix product, which is several times quicker."""
    block = max(taps.size - 1, 8)
    rows = -(-samples.size // block)
    padded = np.zeros((rows + 2, block), np.complex64)
    padded.reshape(-1)[block : block + samples.size] = samples
    spread = np.zeros(3 * block, np.complex64)
    spread[block : block + taps.size] = taps
    own, spilt = spread[_toeplitz_index(block)]
    filtered = padded[1:] @ own
    filtered += padded[:-1] @ spilt
    return filtered.reshape(-1)[: samples.size + taps.size - 1]


@cache
def _toeplitz_index(block: int) -> np.ndarray:
    lags = np.arange(block) - np.arange(block)[:, None]
    return np.stack([lags + block, lags + 2 * block])
