"""What every solver returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Solution:
    """Powers and denoising factors for the channel states that were given.

    Attributes:
        power: Transmit powers, shaped like `h`: [K] or [N, K].
        eta: The denoising factor η, a float for one state or [N]. Where it is infinite the
            fusion centre outputs the expected mean.
        mse: The mean over the states, with the factor 1/K².

    Example:
        >>> from aircomp_sdr import solve_static
        >>> three_states = solve_static([[1, 2], [2, 1], [1j, 1]], budget=1, noise_var=0.1)
        >>> three_states.power.shape, three_states.eta.shape
        ((3, 2), (3,))
    """

    power: FloatArray
    eta: Any
    mse: float


def shaped_like(gains: FloatArray, power: FloatArray, eta: FloatArray) -> tuple[FloatArray, Any]:
    """Powers [N, K] and η [N], without the state axis if `gains` has none."""
    return (power[0], float(eta[0])) if gains.ndim == 1 else (power, eta)
