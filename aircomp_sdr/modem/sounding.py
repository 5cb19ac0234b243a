"""What one received pilot shows of every link."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import ComplexArray, FloatArray

# Noise alone reaches this pilot SNR in about one sounding of ten million.
HEARD_SNR = 16.0
# However strong the pilot, its delay is not trusted beyond a hundredth of a sample: fits have bias.
LEAST_DELAY_VAR = 0.01**2


@dataclass(frozen=True)
class Sounding:
    """Arrays are [K], apart from `gain`."""

    time_samples: float  # the pilot's middle, on the fusion centre's clock
    gain: ComplexArray  # [K, points], the least-squares estimate of h across the band
    error_var: FloatArray  # of each point
    snr: FloatArray  # of the whole pilot
    delay_samples: FloatArray  # how much later than its own clock says a device is heard
    delay_var: FloatArray  # of that estimate, from the noise
    spread_var: FloatArray  # the square of the echoes' rms spread, in samples²; noisy, so signed
    intersymbol: FloatArray  # |h|² that falls on other symbols; noisy, so signed
    residual_var: float  # the power that no link explains
    residual_count: int  # how many symbols that is the mean of; 0 if the pilots leave none
    block: int = 0  # of the paper's fading, which it was sent for; negative outside the slots
