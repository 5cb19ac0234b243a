"""A policy from a user's Python file that defines `policy(gain, budget, noise_var)`."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..power.arguments import numbers, peak_limits
from .base import Decision, Policy, PolicySetup, Rule, Signalling, by_carrier

_MODULE_NAME = "aircomp_user_policy"


class UserFile(Policy):
    """Runs the file's function. Its powers meet the peak cap, but not necessarily the budget."""

    exceeds_budget_in_a_slot = True
    denoising = "corrected"

    def __init__(self, setup: PolicySetup, path: Path) -> None:
        super().__init__(setup)
        self._path = path
        self._peak = peak_limits(setup.peak_power, len(setup.budget))
        try:
            self._code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
        except OSError as error:
            raise InputError(f"cannot read the policy file {path}: {error.strerror}") from error
        except SyntaxError as error:
            raise InputError(f"{path}, line {error.lineno or 1}: {error.msg}") from error
        except ValueError as error:
            raise InputError(f"{path} is not Python source: {error}") from error
        self._function = self._load()

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        return by_carrier(lambda state: self._call(self._function, state, noise_var))(gain)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        # A second copy, so that true channels cannot reach the first through its globals.
        function = self._load()
        return by_carrier(lambda state: self._call(function, state, noise_var))

    def signalling(self) -> Signalling:
        devices = len(self.setup.budget)
        return Signalling(uplink_per_slot=devices, downlink_per_slot=devices, once=0)

    def _load(self) -> Callable[..., Any]:
        module = ModuleType(_MODULE_NAME)
        module.__file__ = str(self._path)
        sys.modules[_MODULE_NAME] = module  # dataclasses look their module up while it loads
        try:
            exec(self._code, module.__dict__)
        except (Exception, SystemExit) as error:
            raise self._located(error, line=1) from error
        finally:
            sys.modules.pop(_MODULE_NAME, None)
        function = getattr(module, "policy", None)
        if not callable(function):
            raise InputError(
                f"{self._path} must define policy(gain, budget, noise_var), returning (power, eta)"
            )
        return function

    def _call(
        self, function: Callable[..., Any], gain: FloatArray, noise_var: float
    ) -> tuple[FloatArray, float]:
        line = getattr(getattr(function, "__code__", None), "co_firstlineno", 1)
        budget = np.array(self.setup.budget, dtype=float)
        try:
            result = function(np.array(gain, dtype=float), budget, float(noise_var))
        except (Exception, SystemExit) as error:
            raise self._located(error, line) from error
        try:
            power, eta = _checked(result, len(gain))
        except InputError as error:
            raise InputError(f"{self._path}, line {line}: policy(): {error}") from None
        return np.where(gain > 0, np.minimum(power, self._peak), 0.0), eta

    def _located(self, error: BaseException, line: int) -> InputError:
        """The error with the last line of the user's file that it passed through."""
        for frame in traceback.extract_tb(error.__traceback__):
            if frame.filename == str(self._path) and frame.lineno:
                line = frame.lineno
        return InputError(f"{self._path}, line {line}: {type(error).__name__}: {error}")


def _checked(result: Any, devices: int) -> tuple[FloatArray, float]:
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError(f"it must return the pair (power, eta), not {result!r:.60}")
    power, eta = numbers(result[0], "power"), numbers(result[1], "eta")
    if power.shape != (devices,):
        raise InputError(f"power must have shape ({devices},), one per device, got {power.shape}")
    invalid = np.flatnonzero(~(np.isfinite(power) & (power >= 0)))
    if invalid.size:
        raise InputError(
            f"power must be finite and at least 0, but power[{invalid[0]}] is {power[invalid[0]]}"
        )
    if eta.size != 1 or not eta.item() > 0:
        raise InputError(f"eta must be one number above 0, got {eta!s:.60}")
    return power, eta.item()
