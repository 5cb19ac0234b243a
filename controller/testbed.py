"""The testbed as an object, for programs whose values are known only as they run."""

from __future__ import annotations

import itertools
import warnings
import weakref
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import AirCompError, AirCompWarning, InputError, NodeError
from aircomp_sdr.functions import Computation, Function, make_function
from aircomp_sdr.simulation.sources import correlation_matrix

from .launch import Launch, resolve
from .loop.slot_loop import start_loop
from .loop.slots import State
from .loop.sources import ArraySource, Batch, second_moments
from .settings.loading import announce_code, load_settings
from .settings.readings import chosen_function

_SEND_ATTEMPTS = 12
_RUN_ONLY = ("data", "columns", "function", "weights", "bins", "sharpness", "slots", "record")


class Testbed:
    """Running flowgraphs that compute functions of the devices' values in the air.

    Args:
        experiment: An experiment file, if the settings are in one.
        transmit: Must be True for real radios to radiate.
        **settings: Any top-level setting, such as `devices`, `snr_db`, `policy`, `channel`,
            `radio` or `seed`. They override the file. The policy is `optimal` unless given.

    The nodes start at once. Use it in a `with` statement, or call `close`.

    Example:
        >>> import numpy as np
        >>> from aircomp_sdr.controller import Testbed
        >>> values = np.random.default_rng(0).normal(size=(2, 1000))
        >>> with Testbed(devices=2, channel="awgn", snr_db=40) as testbed:
        ...     error = testbed.compute(values) - values.mean(axis=0)
        >>> bool(error.std() < 0.02)
        True
    """

    __test__ = False  # pytest would take it for a test class

    def __init__(
        self,
        experiment: str | PathLike[str] | None = None,
        *,
        transmit: bool = False,
        **settings: Any,
    ) -> None:
        for key in _RUN_ONLY:
            if key in settings:
                raise InputError(f"{key} is no setting of a Testbed: `compute` takes the values")
        loaded = load_settings(None if experiment is None else Path(experiment), settings)
        announce_code([loaded], experiment, settings)
        for key in "data", "record":
            if getattr(loaded, key):
                _warn(f"{key} in {experiment} is for `aircomp run`; a Testbed ignores it")
        if "policy" not in loaded.model_fields_set:
            loaded = loaded.model_copy(update={"policy": ["optimal"]})
        if len(loaded.policy) > 1:
            raise InputError(f"a Testbed runs one policy: choose policy= from {loaded.policy}")
        self._experiment = resolve(loaded, transmit=transmit)
        moments = correlation_matrix(self.devices, loaded.correlation)
        policies = self._experiment.plan.make_policies(moments)
        self._slots = itertools.count()
        for text in self._experiment.warnings:
            _warn(text)
        launch = Launch(self._experiment)
        self._close = weakref.finalize(self, launch.close)
        try:
            # The ADC must have room for values that all agree.
            self._loop = start_loop(launch.transceiver, policies, np.ones_like(moments), _warn)
        except BaseException:
            self.close()
            raise

    @property
    def devices(self) -> int:
        """K."""
        return self._experiment.plan.devices

    def compute(
        self,
        values: ArrayLike,
        function: str | Function | None = None,
        *,
        weights: ArrayLike | None = None,
        bins: ArrayLike | None = None,
        sharpness: float | None = None,
    ) -> FloatArray:
        """`function` of each column of values [K, n], as [n]; a histogram is [n, bins].

        The function is the mean, unless the experiment file names another.
        NaN marks a missing reading. A lost slot is sent again. docs/functions.md has the rest.
        """
        if not self._close.alive:
            raise AirCompError("this Testbed is closed")
        options: dict[str, Any] = {"weights": weights, "bins": bins, "sharpness": sharpness}
        if function is None:
            given = {key: value for key, value in options.items() if value is not None}
            chosen = chosen_function(self._experiment.settings, **given)
        else:
            chosen = make_function(function, **options)
        computation = Computation(chosen, values)
        if len(computation.normalised) != self.devices:
            raise InputError(
                f"values has {len(computation.normalised)} rows, and the testbed has "
                f"{self.devices} devices; the shape is [devices, n]"
            )
        for text in computation.warnings:
            _warn(text)
        try:
            return computation.recover(self._average(computation))
        except BaseException:
            # Frames are still in flight, so the rig's state is unknown.
            self.close()
            raise

    def close(self) -> None:
        """Stop the nodes. Calling it again does nothing."""
        self._close()

    def __enter__(self) -> Testbed:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _average(self, computation: Computation) -> FloatArray:
        settings = self._experiment.settings
        source = ArraySource(computation.normalised, self._loop.symbols)
        if settings.policy == ["correlated"] and not settings.correlation:
            moments = second_moments(computation.normalised)
            self._loop.policies = self._experiment.plan.make_policies(moments)
        mean = np.empty(computation.normalised.shape[1])
        unsent = list(range(source.slots))
        for _ in range(_SEND_ATTEMPTS):
            parts = (source.batch(part) for part in unsent)
            slots = self._loop.run(Batch(next(self._slots), b.values, b.count) for b in parts)
            lost = []
            for slot, part in zip(slots, unsent, strict=True):
                (result,), span = slot.results.values(), source.span(part)
                mean[span] = computation.over_remaining(result.mean, span, slot.present)
                if slot.state is State.PARTIAL:
                    _warn("Devices are missing: a mean is over the others; other functions are NaN")
                if slot.causes:
                    lost.append(part)
                    causes = slot.causes
            if not (unsent := lost):
                return mean
        raise NodeError(f"a slot was lost {_SEND_ATTEMPTS} times in a row: {'; '.join(causes)}")


def _warn(text: str) -> None:
    warnings.warn(text, AirCompWarning, stacklevel=3)
