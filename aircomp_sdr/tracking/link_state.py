"""What is known of the links at given moments. Nothing here changes once it is made."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class Offsets:
    """Each device's clock against the fusion centre's, [K]."""

    delay_samples: FloatArray
    cycles_per_sample: FloatArray

    def __post_init__(self) -> None:
        self.delay_samples.flags.writeable = self.cycles_per_sample.flags.writeable = False


@dataclass(frozen=True)
class LinkState:
    """At each of N moments h = gains + ε, where ε is uncorrelated with the gains."""

    times_samples: FloatArray  # [N]
    gains: ComplexArray  # [N, K, carriers]
    error_var: FloatArray  # [N, K]
    phase_var: FloatArray  # the part of that which lies in the phase alone
    offsets: Offsets
    noise_var: float

    def __post_init__(self) -> None:
        self.gains.flags.writeable = self.error_var.flags.writeable = False

    @property
    def real_error_var(self) -> FloatArray:
        """The error along the gains. A phase error ε leaves only 1 − cos ε there."""
        power = np.maximum(np.mean(np.abs(self.gains) ** 2, axis=2), self.phase_var) + 1e-300
        return (self.error_var - self.phase_var + self.phase_var**2 / power) / 2

    def repeated(self, times: int) -> LinkState:
        """With each moment this many times over."""
        names = "times_samples", "gains", "error_var", "phase_var"
        return replace(self, **{name: getattr(self, name).repeat(times, axis=0) for name in names})
