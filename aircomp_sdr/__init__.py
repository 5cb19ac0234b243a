"""Over-the-air computation with optimal power control."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import (
    AirCompError,
    AirCompWarning,
    ConvergenceError,
    InputError,
    NodeError,
    ProtocolError,
)

if TYPE_CHECKING:
    from .functions import Function
    from .power.baselines import solve_full_power, solve_inversion, solve_uniform
    from .power.correlated import solve_correlated
    from .power.fading import FadingSolution, solve_fading
    from .power.imperfect_csi import imperfect_estimate, solve_robust
    from .power.mse import expected_mse, mse_bound
    from .power.solution import Solution
    from .power.static import solve_static
    from .power.truncated import TruncatedSolution, solve_truncated, solve_truncated_rayleigh
    from .power.water_filling import solve_water_filling
    from .power.weighted import solve_weighted
    from .simulation.sources import correlation_matrix, gaussian_symbols

__version__ = "0.1.0"

__all__ = [
    "AirCompError",
    "AirCompWarning",
    "ConvergenceError",
    "FadingSolution",
    "Function",
    "InputError",
    "NodeError",
    "ProtocolError",
    "Solution",
    "TruncatedSolution",
    "correlation_matrix",
    "expected_mse",
    "gaussian_symbols",
    "imperfect_estimate",
    "mse_bound",
    "solve_correlated",
    "solve_fading",
    "solve_full_power",
    "solve_inversion",
    "solve_robust",
    "solve_static",
    "solve_truncated",
    "solve_truncated_rayleigh",
    "solve_uniform",
    "solve_water_filling",
    "solve_weighted",
]

# Loaded on first use: the nodes import this file under an interpreter that may have no SciPy.
_LAZY = {
    "functions": ("Function",),
    "power.baselines": ("solve_full_power", "solve_inversion", "solve_uniform"),
    "power.correlated": ("solve_correlated",),
    "power.fading": ("FadingSolution", "solve_fading"),
    "power.imperfect_csi": ("imperfect_estimate", "solve_robust"),
    "power.mse": ("expected_mse", "mse_bound"),
    "power.solution": ("Solution",),
    "power.static": ("solve_static",),
    "power.truncated": ("TruncatedSolution", "solve_truncated", "solve_truncated_rayleigh"),
    "power.water_filling": ("solve_water_filling",),
    "power.weighted": ("solve_weighted",),
    "simulation.sources": ("correlation_matrix", "gaussian_symbols"),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f".{module}", __name__), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
