"""Policies by name. A policy's module, and SciPy with it, is loaded only when it is made."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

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


def make_policy(name: str, setup: PolicySetup) -> Policy:
    """A fresh policy for one run."""
    check_policy_name(name)
    if name.endswith(".py"):
        from .user_file import UserFile

        return UserFile(setup, Path(name).expanduser())
    module, class_name = _CLASSES[name]
    return getattr(import_module(f".{module}", __package__), class_name)(setup)
