"""A channel given as its frequency response, and the paths that stand for it in one band."""

from dataclasses import dataclass

import numpy as np

from aircomp_sdr.arrays import ComplexArray, FloatArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.modem.pulse import SIGNAL_BAND
from aircomp_sdr.simulation.channel import MAX_DELAY_SAMPLES
from aircomp_sdr.simulation.trace import Trace

from .path_fit import GOOD_FIT, fit_paths

# A narrow band may hold few of the file's frequencies, so the nearest outside it help.
_LEAST_POINTS = 48
# Paths lie twice as close as the fitted band resolves, so that any delay between them is met.
_OVERSAMPLING = 2
_HALF_WIDTHS_PATHS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256
# More paths must cut the error by this much, or they would only turn noise into echoes.
_WORTH_MORE_PATHS = 0.8
_LEAST_ERROR, _POOR_FIT = 1e-10, 1e-2  # of a link's power


@dataclass(frozen=True)
class Response:
    values: ComplexArray  # [T, K, F]
    frequencies_hz: FloatArray  # [F], rising: on the air, or from the tuned frequency
    step_s: float

    def as_paths(
        self, name: str, rate_hz: float, carrier_hz: float
    ) -> tuple[Trace, str, tuple[str, ...]]:
        """The trace, a note on how well it fits the file `name`, and any warning."""
        try:
            trace, errors = self._fitted(rate_hz, carrier_hz)
        except InputError as error:
            raise InputError(f"{name}: {error}.") from None
        steps, devices, paths = trace.gains.shape
        error_db = 10 * np.log10(max(errors.max(), _LEAST_ERROR))
        note = (
            f"Channel file {name}: K = {devices}, read as a frequency response with T = {steps:,}. "
            f"L = {paths} {'path fits' if paths == 1 else 'paths fit'} it with an error of "
            f"{error_db:.0f} dB on the worst link."
        )
        warning = (
            f"Paths fit device {errors.argmax() + 1} of {name} poorly, with an error of "
            f"{error_db:.0f} dB. Its response is noisy, or its frequencies lie too far apart for "
            "its echoes."
        )
        return trace, note, (warning,) if errors.max() > _POOR_FIT else ()

    def _fitted(self, rate_hz: float, carrier_hz: float) -> tuple[Trace, FloatArray]:
        """The trace, and each link's error [K] as a share of its power."""
        frequencies = self._offsets_hz(rate_hz, carrier_hz) / rate_hz
        distance = np.abs(frequencies - np.mean(SIGNAL_BAND))
        # One more on each side, so that the band's edges lie between two points.
        count = max(np.sum(distance <= np.ptp(SIGNAL_BAND) / 2) + 2, _LEAST_POINTS)
        near = np.sort(np.argsort(distance)[:count])
        fits = [_fit(link, frequencies[near]) for link in self.values[..., near].swapaxes(0, 1)]
        most = max(delays.size for _, delays, _ in fits)
        gains = [np.pad(gains, [(0, 0), (0, most - delays.size)]) for gains, delays, _ in fits]
        delays_samples = [np.pad(delays, (0, most - delays.size), "edge") for _, delays, _ in fits]
        trace = Trace(np.stack(gains, axis=1), np.array(delays_samples) / rate_hz, self.step_s)
        return trace, np.array([error for _, _, error in fits])

    def _offsets_hz(self, rate_hz: float, carrier_hz: float) -> FloatArray:
        given_hz = self.frequencies_hz
        on_air = given_hz[-1] > carrier_hz / 2 and given_hz[0] > 0
        offsets_hz = given_hz - carrier_hz if on_air else given_hz
        low_hz, high_hz = rate_hz * np.array(SIGNAL_BAND)
        slack_hz = np.diff(given_hz).min()
        if offsets_hz[0] > low_hz + slack_hz or offsets_hz[-1] < high_hz - slack_hz:
            raise InputError(
                f"frequencies_hz runs from {given_hz[0] / 1e6:.7g} to {given_hz[-1] / 1e6:.7g} "
                f"MHz, and the signal lies {low_hz / 1e6:.4g} to {high_hz / 1e6:.4g} MHz above the "
                f"tuned {carrier_hz / 1e6:.7g} MHz. Check that they are in Hz, or set frequency_hz "
                "and rate_hz so that they cover the signal"
            )
        return offsets_hz


def _fit(link: ComplexArray, frequencies: FloatArray) -> tuple[ComplexArray, FloatArray, float]:
    """The gains [T, L] and delays of the fewest paths that serve, and their error."""
    power = np.mean(np.abs(link) ** 2)
    best = np.zeros((len(link), 1), complex), np.zeros(1), np.inf if power else 0.0
    spacing = float(np.quantile(np.diff(frequencies), 0.5, method="lower"))
    centre = _mean_delay(link, frequencies, spacing)
    for half_width in _HALF_WIDTHS_PATHS:
        offsets = np.arange(-half_width, half_width + 1) / (_OVERSAMPLING * np.ptp(frequencies))
        # Delays that are 1 / spacing apart look the same.
        if best[2] < GOOD_FIT or offsets[-1] > 0.5 / spacing:
            break
        delays = np.clip(centre + offsets, -MAX_DELAY_SAMPLES, MAX_DELAY_SAMPLES)
        fit = fit_paths(link, frequencies, delays)
        # Generalised cross-validation: the error at a frequency that the fit has not seen.
        error = fit.missed / power / (1 - fit.freedom / frequencies.size) ** 2
        if error < _WORTH_MORE_PATHS * best[2]:
            best = fit.gains, delays, error
    return best


def _mean_delay(link: ComplexArray, frequencies: FloatArray, spacing: float) -> float:
    turns = link[:, 1:] * link[:, :-1].conj()
    usual = np.isclose(np.diff(frequencies), spacing, rtol=0.01, atol=0)
    return float(-np.angle(turns[:, usual].sum()) / (2 * np.pi * spacing))
