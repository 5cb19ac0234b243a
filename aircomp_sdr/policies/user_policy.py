"""A user's policy: a function, a class or an instance that gives (power, eta) for one state."""

from __future__ import annotations

import contextlib
import copy
import inspect
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..errors import InputError
from ..power.arguments import numbers, peak_limits
from ..power.mse import scored
from ..power.solution import Solution
from .base import Decision, Denoising, Policy, PolicySetup, Rule, Signalling
from .copies import separate_copy
from .user_file import PolicyFile, located

# What a policy may ask for, by naming it after its first three arguments.
_ON_REQUEST = ("h", "error_var", "slot", "carrier")


class UserPolicy(Policy):
    """Its powers meet the peak cap, but not necessarily the budget."""

    exceeds_budget_in_a_slot = True
    keeps_state = True
    denoising = Denoising.CORRECTED

    def __init__(self, setup: PolicySetup, source: Path | Callable[..., Any]) -> None:
        super().__init__(setup)
        # True channels go to a second copy, so that they cannot reach the first through its state.
        second = source if isinstance(source, Path) else separate_copy(source)
        self._deciding, self._scoring = _Copy(setup, source), _Copy(setup, second)
        self.parameters = self._deciding.parameters

    def adopt(self, setup: PolicySetup) -> None:
        super().adopt(setup)
        for each in self._deciding, self._scoring:
            each.set_limits(setup)

    def decide(self, gain: FloatArray, noise_var: float, error_var: FloatArray) -> Decision:
        return self.decide_in(0, gain + 0j, noise_var, error_var)

    def decide_in(
        self, slot: int, h: ComplexArray, noise_var: float, error_var: FloatArray
    ) -> Decision:
        return self._deciding.decide(slot, h, noise_var, error_var)

    def reference(self, gains: FloatArray, noise_var: float) -> Rule:
        def rule(gain: FloatArray, slot: int = 0, phasors: Any = 1 + 0j) -> Decision:
            return self._scoring.decide(slot, gain * phasors, noise_var, np.zeros(len(gain)))

        return rule

    def reference_in(self, slot: int, h: ComplexArray, rule: Rule) -> Rule:
        own_rule: Callable[..., Decision] = rule
        return partial(own_rule, slot=slot, phasors=np.exp(1j * np.angle(h)))

    def plan(self, gains: FloatArray, noise_var: float, error_var: float = 0.0) -> Solution:
        return self.plan_slots(gains[:, None] + 0j, noise_var, error_var)

    def plan_slots(self, h: ComplexArray, noise_var: float, error_var: float) -> Solution:
        devices = h.shape[-1]
        error_vars = np.full(devices, error_var)
        made = [self._scoring.decide(n, one.T, noise_var, error_vars) for n, one in enumerate(h)]
        power, eta = np.vstack([d.power.T for d in made]), np.hstack([d.eta for d in made])
        return scored(np.abs(h).reshape(-1, devices), power, eta, noise_var)

    def signalling(self) -> Signalling:
        devices = len(self.setup.budget)
        return Signalling(uplink_per_slot=devices, downlink_per_slot=devices, once=0)


class _Copy:
    """The user's code with its parameters set, and with its results checked."""

    def __init__(self, setup: PolicySetup, source: Path | Callable[..., Any]) -> None:
        self.set_limits(setup)
        self._importing: Callable[[], Any] = contextlib.nullcontext
        if isinstance(source, Path):
            file = PolicyFile(source)
            source, self._importing = file.policy, file.importing
        self._name = getattr(source, "__name__", type(source).__name__)
        self._file, self._line = _place(source)
        self.parameters: set[str] = set()
        if isinstance(source, type):
            with self._importing():
                source = self._guarded(source, **self._taken(_arguments(source), setup.parameters))
        if not callable(source):
            raise InputError(
                f"the class {self._name} needs a method __call__(self, gain, budget, noise_var), "
                "returning (power, eta)"
            )
        further = _arguments(source, skipped=3)
        # One with a default of its own is an ordinary parameter.
        self._wanted = [
            name
            for name, default in further.items()
            if name in _ON_REQUEST and (default is None or default is inspect.Parameter.empty)
        ]
        own = [name for name in further if name not in self._wanted]
        self._function = partial(source, **self._taken(own, setup.parameters))

    def set_limits(self, setup: PolicySetup) -> None:
        self._budget = np.asarray(setup.budget, dtype=float)
        self._peak = peak_limits(setup.peak_power, len(self._budget))

    def decide(
        self, slot: int, h: ComplexArray, noise_var: float, error_var: FloatArray
    ) -> Decision:
        with self._importing():
            made = [
                self._one(state, noise_var, error_var=error_var.copy(), slot=slot, carrier=carrier)
                for carrier, state in enumerate(h.T)
            ]
        powers, etas = zip(*made, strict=True)
        return Decision(np.array(powers).T, np.array(etas))

    def _one(self, h: ComplexArray, noise_var: float, **offered: Any) -> tuple[FloatArray, float]:
        offered["h"] = h.astype(complex)
        wanted = {name: offered[name] for name in self._wanted}
        gain, budget = np.abs(h).astype(float), self._budget.copy()
        result = self._guarded(self._function, gain, budget, float(noise_var), **wanted)
        try:
            power, eta = _checked(result, len(h))
        except InputError as error:
            raise InputError(f"{self._file}, line {self._line}: {self._name}(): {error}") from None
        return np.where(h != 0, np.minimum(power, self._peak), 0.0), eta

    def _taken(self, names: Collection[str], given: Mapping[str, Any]) -> dict[str, Any]:
        self.parameters |= set(names)
        return {name: copy.deepcopy(given[name]) for name in names if name in given}

    def _guarded(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            raise located(error, self._file, self._line) from error


def _arguments(function: Callable[..., Any], skipped: int = 0) -> dict[str, Any]:
    """Those that can be given by name, after the first `skipped`, with their defaults."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        each.name: each.default
        for place, each in enumerate(listed)
        if each.kind is each.KEYWORD_ONLY
        or (each.kind is each.POSITIONAL_OR_KEYWORD and place >= skipped)
    }


def _place(source: Any) -> tuple[str, int]:
    """The file and the line where its code begins."""
    source = source.func if isinstance(source, partial) else source
    for holder in source, source.__call__:
        if (code := getattr(holder, "__code__", None)) is not None:
            return code.co_filename, code.co_firstlineno
    return f"{source!r:.60}", 1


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
