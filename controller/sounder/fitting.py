"""From measured responses to a trace of the room alone.

A rehearsal adds noise and oscillators of its own, and it repeats the trace. So the measured ones
are taken out, and the end is led back into the start.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.modem import ofdm_grid
from aircomp_sdr.simulation.trace import Trace

from ..inputs.path_fit import GOOD_FIT, fit_paths
from .capture import Capture

_OVERLAP_S = 0.6
# A Rayleigh link's magnitude varies by 0.52 of its mean.
_STEADY_VARIATION = 0.3
_FREQUENCY_MEMORY_S = 1.0
# A mean over this many spectral lines of noise is this much too high once in a million.
_SMOOTHED_LINES, _CLEARLY_ABOVE = 15, 3.0
_MOST_DISTORTION = 1e-4  # of a link's power
_HALF_WIDTHS_SAMPLES = 0, 1, 2, 3, 4, 6, 8, 12, 16
MOST_PATHS = 2 * _HALF_WIDTHS_SAMPLES[-1] + 1


def overlap_s(seconds: float) -> float:
    """How much longer than its trace a capture is."""
    return min(_OVERLAP_S, seconds / 2)


def fit_trace(capture: Capture, seconds: float) -> Trace:
    """The trace is shorter than `seconds` if the capture fell short."""
    steps = len(capture.response)
    overlap = round(steps * overlap_s(seconds) / (seconds + overlap_s(seconds)))
    links, left_vars = [], []
    for device, noise_var in enumerate(capture.noise_var):
        memory_steps = _FREQUENCY_MEMORY_S / capture.step_s if capture.free_clocks[device] else None
        link = _without_oscillators(capture.response[:, device], memory_steps)
        link, left_var = _without_noise(_looped(link, overlap), noise_var)
        links.append(link * _turn_to_no_delay(link, capture.frequencies[device]))
        left_vars.append(left_var)
    for half_width in _HALF_WIDTHS_SAMPLES:
        delays_samples = np.arange(-half_width, half_width + 1.0)
        fits = [
            _paths(*link, delays_samples)
            for link in zip(links, capture.frequencies, left_vars, strict=True)
        ]
        if all(good for _, good in fits):
            break
    gains = np.stack([gains for gains, _ in fits], axis=1)
    return Trace(gains, delays_samples / capture.rate_hz, capture.step_s)


def _without_oscillators(link: ComplexArray, memory_steps: float | None) -> ComplexArray:
    """`link` is [T, points]. `memory_steps` is how long its frequency holds, if not for ever."""
    turns = np.sum(link[1:] * link[:-1].conj(), axis=1)
    usual = np.full_like(turns, turns.mean())
    if memory_steps:
        usual = gaussian_filter1d(turns, memory_steps)
    link = link * np.exp(-1j * np.cumsum([0, *np.angle(usual)]))[:, None]
    strongest = np.linalg.eigh(link.conj().T @ link)[1][:, -1]
    gain = link @ strongest
    if np.abs(gain).std() >= _STEADY_VARIATION * np.abs(gain).mean():
        return link
    # Moving echoes change a steady link's magnitude as much as its phase. Oscillators change its
    # phase alone, so where the phase's spectrum is far higher it is brought down to the other.
    phase, steps = np.unwrap(np.angle(gain)), np.arange(len(link))
    lines = dct(phase - np.polyval(np.polyfit(steps, phase, 1), steps), norm="ortho")
    of_phase, of_magnitude = (
        uniform_filter1d(each**2, _SMOOTHED_LINES).clip(1e-300)
        for each in (lines, dct(np.abs(gain) / np.abs(gain).mean() - 1, norm="ortho"))
    )
    excess = of_phase > _CLEARLY_ABOVE * of_magnitude
    lines[excess] *= np.sqrt(of_magnitude / of_phase)[excess]
    return link * np.exp(1j * (idct(lines, norm="ortho") - phase))[:, None]


def _looped(link: ComplexArray, overlap: int) -> ComplexArray:
    """The last `overlap` steps fade into the first, smoothly and at a constant moving power."""
    fixed = link.mean(axis=0)
    moving = link - fixed
    angle = np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, overlap))[:, None] ** 2
    moving[:overlap] = np.sin(angle) * moving[:overlap] + np.cos(angle) * moving[-overlap:]
    return fixed + moving[:-overlap]


def _without_noise(link: ComplexArray, noise_var: float) -> tuple[ComplexArray, float]:
    """Each shape across the band keeps the Doppler shifts at which it stands above the noise.

    Also returns the variance of the noise that is left in each point.
    """
    fixed, steps = link.mean(axis=0), len(link)
    shapes = np.linalg.svd(link - fixed, full_matrices=False)[2]
    lines = np.fft.fft((link - fixed) @ shapes.conj().T, axis=0, norm="ortho")
    power, shifts = np.abs(lines) ** 2, np.abs(np.fft.fftfreq(steps))[:, None]
    # The radios' distortion differs from pilot to pilot, and so it looks like more noise.
    distortion = _MOST_DISTORTION * np.sum(np.abs(link) ** 2) / steps
    beyond_motion = power[shifts[:, 0] > 0.25].mean(axis=0)  # the faster half of the shifts
    floor = np.maximum(noise_var, np.minimum(beyond_motion, distortion))
    above = uniform_filter1d(power, _SMOOTHED_LINES, axis=0, mode="wrap") > _CLEARLY_ABOVE * floor
    kept = shifts <= (shifts * above).max(axis=0)
    moving = np.fft.ifft(lines * kept, axis=0, norm="ortho") @ shapes
    return fixed + moving, float(np.mean(kept * floor))


def _turn_to_no_delay(link: ComplexArray, frequencies: FloatArray) -> ComplexArray:
    """A link's mean delay cannot be told from its device's clock, which a run corrects."""
    step_rad = np.angle(np.vdot(link[:, :-1], link[:, 1:]))
    return np.exp(-1j * step_rad * frequencies * ofdm_grid.FFT_SIZE / ofdm_grid.COMB)


def _paths(
    link: ComplexArray, frequencies: FloatArray, noise_var: float, delays_samples: FloatArray
) -> tuple[ComplexArray, bool]:
    """Gains [T, L], and whether they explain all but the noise."""
    power = np.mean(np.abs(link) ** 2)
    fit = fit_paths(link, frequencies, delays_samples, noise_var / power)
    return fit.gains, bool(fit.missed < 2 * noise_var + GOOD_FIT * power)
