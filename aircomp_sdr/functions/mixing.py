"""A rotation that all devices apply alike, after which any values look Gaussian.

A sparse or heavy-tailed layer is then spread evenly over all slots and carriers, so its mean square
says all that the power control needs. The sum in the air is rotated too, and is rotated back.
"""

from __future__ import annotations

import hashlib

import numpy as np

from ..arrays import FloatArray


def mix(values: FloatArray, seed: int) -> FloatArray:
    """In place. Three times: random signs, and then a Hartley transform."""
    for part, signs in _rounds(values, seed):
        part *= signs
        _hartley(part)
    return values


def unmix(values: FloatArray, seed: int) -> FloatArray:
    """Undo `mix`, in place."""
    for part, signs in reversed(_rounds(values, seed)):
        _hartley(part)
        part *= signs
    return values


def _rounds(values: FloatArray, seed: int) -> list[tuple[FloatArray, np.ndarray]]:
    """The stretch that each of the three rounds transforms, and its signs.

    The FFT is quick only at some lengths, so the rounds leave out a few values, at either end by
    turns. One round turns a lone spike into a sine, so every spike meets at least two.
    """
    size = _smooth_length(values.size)
    # Unlike NumPy's generators, a hash is the same on every host.
    stream = hashlib.shake_128(f"mix {seed}".encode()).digest(3 * size // 8 + 1)
    bits = np.unpackbits(np.frombuffer(stream, np.uint8), count=3 * size).view(np.int8)
    parts = values[:size], values[-size:], values[:size]
    return list(zip(parts, 1 - 2 * bits.reshape(3, size), strict=True))


def _smooth_length(most: int) -> int:
    """The greatest up to `most` that has no prime factor above 5."""
    powers = range(most.bit_length())
    odd = [3**threes * 5**fives for threes in powers for fives in powers]
    doublings = {each: (most // each).bit_length() - 1 for each in odd if each <= most}
    return max(each * 2**count for each, count in doublings.items())


def _hartley(values: FloatArray) -> None:
    """Orthonormal, and its own inverse."""
    spectrum = np.fft.rfft(values, norm="ortho")
    mirrored = spectrum[1 : values.size - spectrum.size + 1][::-1]
    values[: spectrum.size] = spectrum.real - spectrum.imag
    values[spectrum.size :] = mirrored.real + mirrored.imag
