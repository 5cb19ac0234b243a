"""What is known of the links at given moments. Nothing here changes once it is made."""

from __future__ import annotations

from dataclasses import dataclass, replace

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
    offsets: Offsets
    noise_var: float

    def __post_init__(self) -> None:
        self.gains.flags.writeable = self.error_var.flags.writeable = False

    def repeated(self, times: int) -> LinkState:
        """With each moment this many times over."""
        gains, error_var = self.gains.repeat(times, axis=0), self.error_var.repeat(times, axis=0)
        return replace(
            self, times_samples=self.times_samples.repeat(times), gains=gains, error_var=error_var
        )
