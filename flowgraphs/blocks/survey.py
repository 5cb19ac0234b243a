"""What a receiver hears while none of ours transmits: its noise, and other users of the band."""

from __future__ import annotations

import numpy as np
import pmt
from gnuradio import blocks, fft, gr

from aircomp_sdr.modem.pulse import SIGNAL_BAND

from .tags import RX_RATE

_BINS = 256
_ROW_S = 0.004
_MIN_SPECTRA_A_ROW = 16
# Over the noise. With 16 spectra a row, noise alone passes either less than once in 10^15.
_BUSY_BAND, _BUSY_BIN = 2.0, 5.0
# The gain and the DC correction settle meanwhile.
_SETTLING_S = 0.1


class Survey(gr.hier_block2):
    """Keeps a spectrogram of its input. Each row is the mean of some milliseconds of spectra."""

    def __init__(self, rate_hz: float) -> None:
        super().__init__(
            "Survey", gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        )
        spectra = max(round(_ROW_S * rate_hz / _BINS), _MIN_SPECTRA_A_ROW)
        self._rate_hz = rate_hz
        self._settling_rows = round(_SETTLING_S * rate_hz / (spectra * _BINS))
        # Scaled so that a row's bins add up to the mean power.
        window = np.array(fft.window.blackmanharris(_BINS))
        window /= np.sqrt(spectra * _BINS * np.sum(window**2))
        self._rows = blocks.vector_sink_f(_BINS)
        self.connect(
            self,
            blocks.stream_to_vector(gr.sizeof_gr_complex, _BINS),
            fft.fft_vcc(_BINS, True, window.tolist(), False),
            blocks.complex_to_mag_squared(_BINS),
            blocks.integrate_ff(spectra, _BINS),
            self._rows,
        )

    def overflows(self) -> int:
        """Both drivers tag the rate at the start, and again after each gap."""
        return max(sum(pmt.eq(tag.key, RX_RATE) for tag in self._rows.tags()) - 1, 0)

    def band(self) -> dict[str, float]:
        """Powers in the band, with full scale as 1. Empty if too few samples came."""
        rows = np.reshape(self._rows.data(), (-1, _BINS))[self._settling_rows :]
        if not rows.size:
            return {}
        cycles = np.fft.fftfreq(_BINS)
        inside = np.flatnonzero((cycles >= SIGNAL_BAND[0]) & (cycles <= SIGNAL_BAND[1]))
        band = rows[:, inside]
        # A user who fills the band all the time would pass for noise, but for the mirror band.
        floor = min(np.median(band), np.median(rows[:, -inside]))
        busy = (band.mean(axis=1) > _BUSY_BAND * floor) | (band.max(axis=1) > _BUSY_BIN * floor)
        loudest = band[band.sum(axis=1).argmax()]
        return {
            "noise_power": float(floor * inside.size),
            "busy_share": float(busy.mean()),
            "peak_power": float(loudest.sum()),
            "peak_offset_hz": float(cycles[inside[loudest.argmax()]] * self._rate_hz),
        }
