"""Policies by name. A policy's module, and SciPy with it, is loaded only when it is made."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import InputError
from .base import Policy, PolicySetup

_CLASSES = {
    "optimal": ("regularized", "Regularized"),
    "threshold": ("memoryless", "Threshold"),
    "regularized": ("regularized", "Regularized"),
    "water-filling": ("regularized", "WaterFilling"),
    "truncated": ("truncated", "Truncated"),
    "full-power": ("memoryless", "FullPower"),
    "inversion": ("memoryless", "Inversion"),
    "uniform": ("uniform", "Uniform"),
    "robust": ("memoryless", "Robust"),
    "correlated": ("correlated", "Correlated"),
    "turns": ("turns", "Turns"),
}

POLICY_NAMES = tuple(_CLASSES)


def check_policy_name(name: str) -> None:
    """Refuse what is neither a built-in policy nor an existing Python file."""
    if name.endswith(".py"):
        if not Path(name).expanduser().is_file():
            raise InputError(f"the policy file {name} does not exist")
    elif name not in POLICY_NAMES:
        raise InputError(
            f"unknown policy {name!r}; choose from {', '.join(POLICY_NAMES)}, "
            "or give a Python file that ends in .py"
        )


def make_policy(name: str | Callable[..., Any], setup: PolicySetup) -> Policy:
    """A fresh policy for one run, from a name, a file, or a user's function, class or instance."""
    if not callable(name):
        check_policy_name(name)
    if callable(name) or name.endswith(".py"):
        from .user_policy import UserPolicy

        return UserPolicy(setup, name if callable(name) else Path(name).expanduser())
    module, class_name = _CLASSES[name]
    return getattr(import_module(f".{module}", __package__), class_name)(setup)


def check_parameters(given: Mapping[str, Any], policies: Mapping[str, Policy]) -> None:
    """Refuse a parameter that no policy takes."""
    known = sorted({name for policy in policies.values() for name in policy.parameters})
    for name in given:
        if name not in known:
            hint = f"they take {', '.join(known)}" if known else "none of them takes any"
            raise InputError(
                f"policy_parameters.{name} is no argument of {', '.join(policies)}: {hint}. "
                "Parameters go to your own function or class, and not to an instance already made"
            )
