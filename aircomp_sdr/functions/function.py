"""A function given as a pair: what each device applies, and what the receiver applies."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import FloatArray
from ..errors import InputError
from ..spelling import counted
from ..user_code import last_line_in
from .readings import Plan, Readings, real_array


class Function:
    """The function `post(mean over the devices of pre(reading))`.

    Args:
        pre: Takes the readings [K, n]. Returns [K, n], or [K, n, C] or a tuple of C arrays
            [K, n] to send C components. It must treat each reading by itself.
        post: Takes the mean of `pre` over the devices that have a reading, [n] or [n, C], and
            returns [n] or [n, outputs]. If it has a second required argument, that gets the
            number of readings in each row, [n].
        exact: The reference to score against. Takes the readings [K, n], NaN where missing,
            and returns what `post` should. By default, the pair with no channel between.
        domain: Takes the readings [K, n] and returns True where one is allowed.
        name: What messages and results call the function.
        output_names: A name for each output.

    Example:
        from aircomp_sdr import Function

        harmonic_mean = Function(lambda x: 1 / x, lambda mean: 1 / mean, domain=lambda x: x > 0)
    """

    def __init__(
        self,
        pre: Callable[..., Any],
        post: Callable[..., Any],
        *,
        exact: Callable[..., Any] | None = None,
        domain: Callable[..., Any] | None = None,
        name: str = "custom",
        output_names: Sequence[str] | None = None,
    ) -> None:
        self.name = name
        self._parts = {"pre": pre, "post": post, "exact": exact, "domain": domain}
        for role, part in self._parts.items():
            if not callable(part) and (part is not None or role in ("pre", "post")):
                raise InputError(f"{name}: {role} must be a function, not {part!r:.60}.")
        if output_names is not None and not isinstance(output_names, list | tuple):
            raise InputError(f"{name}: output_names must be a list of names.")
        self._output_names = output_names
        self._post_takes_count = _required_arguments(post) == 2

    def __repr__(self) -> str:
        return f"<Function {self.name}>"

    def _plan(self, readings: Readings) -> Plan:
        # A real reading stands in for each missing one, so that user code need not handle NaN.
        filled = np.where(readings.present, readings.values, readings.high)
        if self._parts["domain"] is not None:
            allowed = self._call("domain", filled.copy())
            self._require_shape("domain", allowed, allowed.shape == filled.shape, filled.shape)
            readings.require(allowed == 1, f"Readings must lie in the domain of {self.name}")
        sent = self._call("pre", filled)
        fits = sent.shape[:2] == filled.shape and sent.ndim <= 3 and sent.size > 0
        self._require_shape("pre", sent, fits, filled.shape)
        single = sent.ndim == 2
        sent = sent[..., None] if single else sent
        readings.require(
            np.asarray(np.isfinite(sent).all(axis=2)),
            f"pre of {self.name} must give a finite number",
        )

        def post(mean: FloatArray) -> FloatArray:
            known = np.isfinite(mean).all(axis=1)
            arguments: list[Any] = [mean[known, 0] if single else mean[known]]
            if self._post_takes_count:
                arguments.append(readings.count[known])
            part = self._call("post", *arguments)
            rows = int(known.sum())
            fits = part.shape[:1] == (rows,) and part.ndim <= 2 and part.size > 0
            self._require_shape("post", part, fits, (rows,))
            result = np.full((readings.rows, *part.shape[1:]), np.nan)
            result[known] = part
            return result

        means = [readings.row_mean(sent[..., part]) for part in range(sent.shape[2])]
        truth = post(np.stack(means, axis=1))
        if self._parts["exact"] is not None:
            exact = self._call("exact", readings.values.copy())
            self._require_shape("exact", exact, exact.shape == truth.shape, truth.shape)
            truth = exact
        expected = self._expected(readings) if readings.declared else None
        return Plan(sent, post, truth, self._name_outputs(truth), sent[..., 0], expected)

    def _expected(self, readings: Readings) -> list[tuple[float, float]]:
        """The mean and standard deviation of `pre` on readings such as were declared."""
        typical = np.resize(readings.typical(), (readings.devices, readings.typical().size))
        if self._parts["domain"] is not None:
            allowed = (self._call("domain", typical.copy()) == 1).all(axis=0)
            typical = typical[:, allowed]
        sent = self._call("pre", typical) if typical.size else np.full((1, 1), np.nan)
        sent = np.atleast_3d(sent).reshape(sent.shape[0] * sent.shape[1], -1)
        sent = sent[np.isfinite(sent).all(axis=1)]
        if not sent.size:
            raise InputError(
                f"The declared centre and scale lie outside the domain of {self.name}."
            )
        # A component that is constant on typical readings may still vary on the real ones.
        return [(float(part.mean()), float(part.std()) or 1.0) for part in sent.T]

    def _name_outputs(self, truth: FloatArray) -> list[str]:
        outputs = 1 if truth.ndim == 1 else truth.shape[1]
        if self._output_names is None:
            return [self.name] if outputs == 1 else [f"output {i + 1}" for i in range(outputs)]
        if len(self._output_names) != outputs:
            raise InputError(
                f"{self.name}: post gives {counted(outputs, 'output')}, "
                f"but output_names has {len(self._output_names)}."
            )
        return [str(name) for name in self._output_names]

    def _call(self, role: str, *arguments: Any) -> FloatArray:
        part: Any = self._parts[role]
        try:
            with np.errstate(all="ignore"):
                result = part(*arguments)
        except (Exception, SystemExit) as error:
            source = getattr(getattr(part, "__code__", None), "co_filename", None)
            raise InputError(f"{role} of {self.name} failed: {explain(error, source)}") from error
        if result is None:
            raise InputError(f"{role} of {self.name} returned nothing. Is `return` missing?")
        array = real_array(result, f"The results of {role} of {self.name}")
        return np.moveaxis(array, 0, -1) if isinstance(result, tuple) else array

    def _require_shape(
        self, role: str, result: FloatArray, fits: bool, expected: tuple[int, ...]
    ) -> None:
        if not fits:
            extra = ", or that with one more axis" if role in ("pre", "post") else ""
            raise InputError(
                f"{role} of {self.name} returned shape {list(result.shape)}. "
                f"It must return {list(expected)}{extra}."
            )


def explain(error: BaseException, source: str | None) -> str:
    """An exception from the user's code, with the last line of `source` that it passed."""
    line = source and last_line_in(source, error)
    place = f"{source}, line {line}: " if line else ""
    text = f"{place}{type(error).__name__}: {error}"
    if "converted to Python scalars" in text or "truth value of an array" in text:
        text += " (it is given whole arrays: use np.log for math.log, and np.where for if)"
    return text


def _required_arguments(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in parameters
    )
