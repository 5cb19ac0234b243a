"""The controller: it starts the nodes, runs the slot loop and keeps the results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.run_result import RunResult
    from .api.running import load_run, run, sweep
    from .api.sweep_result import SweepResult
    from .api.testbed import Testbed
    from .network.device import Device

__all__ = ["Device", "RunResult", "SweepResult", "Testbed", "load_run", "run", "sweep"]

# Loaded on first use, so that the command line starts quickly.
_LAZY = {
    "api.running": ("run", "sweep", "load_run"),
    "api.run_result": ("RunResult",),
    "api.sweep_result": ("SweepResult",),
    "network.device": ("Device",),
    "api.testbed": ("Testbed",),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
