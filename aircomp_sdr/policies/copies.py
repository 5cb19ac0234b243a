"""Copies of a user's policy that share no state with it."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any

from ..errors import InputError


def separate_copy(policy: Any) -> Any:
    """An instance is copied deeply, and a function with the variables that it can reach.

    A class is returned as it is: its state belongs in its instances.
    """
    if isinstance(policy, FunctionType):
        return _FunctionCopier(policy).copy(policy)
    if isinstance(policy, partial):
        arguments, keywords = separate_copy((policy.args, policy.keywords))
        copied = partial(separate_copy(policy.func), *arguments, **keywords)
        vars(copied).update(separate_copy(vars(policy)))
        return copied
    try:
        return copy.deepcopy(policy)
    except Exception as error:  # An object's own methods do the copying.
        raise InputError(
            f"the policy {policy!r:.60} cannot be copied ({error}), and mse_theory needs a second "
            "one. Give its class, with policy_parameters"
        ) from error


def globals_used(function: FunctionType) -> dict[str, Any]:
    """The global variables that the function's code may read."""
    names = _names(function.__code__)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _FunctionCopier:
    """`deepcopy` takes a function for a constant. This follows it through its own module."""

    def __init__(self, function: FunctionType) -> None:
        self._module = function.__globals__
        self._globals = dict(self._module)
        self._copies: dict[int, Any] = {}

    def copy(self, value: Any) -> Any:
        if id(value) in self._copies:
            return self._copies[id(value)]
        if isinstance(value, FunctionType) and value.__globals__ is self._module:
            return self._function(value)
        try:
            return copy.deepcopy(value, self._copies)
        except Exception:  # A module, an open file or a lock can only be shared.
            return value

    def _function(self, old: FunctionType) -> FunctionType:
        old_cells = old.__closure__ or ()
        cells = tuple(self._copies.setdefault(id(cell), CellType()) for cell in old_cells)
        new = FunctionType(old.__code__, self._globals, old.__name__, None, cells)
        self._copies[id(old)] = new
        for cell, old_cell in zip(cells, old_cells, strict=True):
            with contextlib.suppress(ValueError):  # the variable has no value yet
                cell.cell_contents = self.copy(old_cell.cell_contents)
        new.__defaults__ = tuple(map(self.copy, old.__defaults__ or ()))
        new.__kwdefaults__ = {k: self.copy(v) for k, v in (old.__kwdefaults__ or {}).items()}
        vars(new).update({name: self.copy(value) for name, value in vars(old).items()})
        self._globals |= {name: self.copy(value) for name, value in globals_used(old).items()}
        return new
