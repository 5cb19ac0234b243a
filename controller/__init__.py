"""The controller: it starts the nodes, runs the slot loop and keeps the results."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .testbed import Testbed

__all__ = ["Testbed"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts quickly.
    if name == "Testbed":
        from .testbed import Testbed

        return Testbed
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
