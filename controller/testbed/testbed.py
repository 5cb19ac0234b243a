"""The Testbed: its settings, its three ways to compute, and its life."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import AirCompError, AirCompWarning, InputError
from aircomp_sdr.functions import Computation, Function, make_function
from aircomp_sdr.functions.error_bars import error_bars
from aircomp_sdr.functions.updates import Updates

from ..launch import resolve
from ..results.estimates import LITTLE_GAIN, errors
from ..settings.loading import load_settings
from ..settings.own_code import announce_code, keys_given
from ..settings.readings import chosen_function
from .measurement import Measurement, Usage
from .sender import Arrival, Sender, Values

_RUN_ONLY = ("data", "columns", "function", "weights", "bins", "sharpness", "slots", "record")
_OUR_CALLERS = ("aircomp_sdr.", "contextlib")
_OTHER_PROCESS = (
    "a Testbed belongs to the process that made it: call it from there, in threads if you like, "
    "or make one in each process"
)


class Testbed:
    """Running flowgraphs that compute functions of the devices' values in the air.

    Args:
        experiment: An experiment file, if the settings are in one.
        transmit: Must be True for real radios to radiate.
        **settings: Any top-level setting, such as `devices`, `snr_db`, `policy`, `channel`,
            `radio` or `seed`. They override the file. The policy is `optimal` unless given.

    Attributes:
        usage: The slots, air time and energy of all calls so far.

    The nodes start at once. Use it in a `with` statement, or call `close`. Threads take turns
    on it. It cannot be used from another process.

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
        path = None if experiment is None else Path(experiment).expanduser()
        loaded = load_settings(path, settings)
        announce_code([loaded], experiment, keys_given(settings))
        for key in "data", "record":
            if getattr(loaded, key):
                _warn(f"{key} in {experiment} is for `aircomp run`; a Testbed ignores it")
        if "policy" not in loaded.model_fields_set:
            loaded = loaded.model_copy(update={"policy": ["optimal"]})
        if len(loaded.policy) > 1:
            raise InputError(f"a Testbed runs one policy: choose policy= from {loaded.policy}")
        self._experiment = resolve(loaded, transmit=transmit)
        for text in self._experiment.warnings:
            _warn(text)
        self.usage = Usage(np.zeros(self.devices))
        self._pid, self._lock = os.getpid(), threading.RLock()
        self._closed: str | None = None  # why
        self._sender = Sender(self._experiment, 0, _warn)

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
        centre: float | None = None,
        scale: float | None = None,
    ) -> FloatArray:
        """`function` of each column of values [K, n], as [n]; a histogram is [n, bins].

        The function is the mean, unless the experiment file names another. `centre` and `scale`
        declare the values' mean and standard deviation, so that these are not taken from them.
        NaN marks a missing reading. A lost slot is sent again. docs/functions.md has the rest.
        """
        options = {"weights": weights, "bins": bins, "sharpness": sharpness}
        computation = self._prepare(values, function, options, centre, scale)
        arrival = self._send(computation, computation.warnings)
        return computation.recover(arrival.mean, arrival.gaps)

    def measure(
        self,
        values: ArrayLike,
        function: str | Function | None = None,
        *,
        weights: ArrayLike | None = None,
        bins: ArrayLike | None = None,
        sharpness: float | None = None,
        centre: float | None = None,
        scale: float | None = None,
    ) -> Measurement:
        """As `compute`, with the result's error bar and what it cost.

        The result has `value`, `error`, `slots`, `air_time_s`, `side_information`, `rms_error`
        and `rms_error_without_air`. docs/functions.md explains each.
        """
        options = {"weights": weights, "bins": bins, "sharpness": sharpness}
        computation = self._prepare(values, function, options, centre, scale)
        arrival = self._send(computation, computation.warnings)
        value, usage = computation.recover(arrival.mean, arrival.gaps), arrival.usage
        scores = errors(value, computation.without_air(), computation.truth)
        return Measurement(
            value,
            error_bars(computation, arrival.mean, arrival.error_var, arrival.gaps),
            usage.slots,
            usage.air_time_s,
            usage.side_information,
            scores["rms_error"],
            scores["rms_error_without_air"],
        )

    def average(self, updates: Iterable[Any], weights: ArrayLike | None = None) -> Any:
        """The weighted mean of K model updates, shaped and typed as each of them is.

        Args:
            updates: For each device, nested lists, tuples or dicts of arrays or CPU tensors;
                or None, if that client is absent. Each array has a scale of its own.
            weights: [K], such as each client's number of examples. By default they are equal.
        """
        self._require_open()
        prepared = Updates(updates, weights, self.devices)
        arrival = self._send(prepared, ())
        return prepared.recover(arrival.mean, arrival.gaps)

    def close(self) -> None:
        """Stop the nodes. Calling it again does nothing."""
        if os.getpid() == self._pid:
            with self._lock:
                self._closed = self._closed or "this Testbed is closed; make a new one"
                self._sender.close()

    def __enter__(self) -> Testbed:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise AirCompError(_OTHER_PROCESS)

    def _require_open(self) -> None:
        if os.getpid() != self._pid:
            raise AirCompError(_OTHER_PROCESS)
        if self._closed:
            raise AirCompError(self._closed)

    def _prepare(
        self,
        values: ArrayLike,
        function: str | Function | None,
        options: dict[str, Any],
        centre: float | None,
        scale: float | None,
    ) -> Computation:
        self._require_open()
        settings = self._experiment.settings
        if function is None:
            given = {key: value for key, value in options.items() if value is not None}
            chosen = chosen_function(settings, **given)
        else:
            chosen = make_function(function, **options)
        computation = Computation(
            chosen,
            values,
            centre=settings.centre if centre is None else centre,
            scale=settings.scale if scale is None else scale,
        )
        if len(computation.normalised) != self.devices:
            raise InputError(
                f"values has {len(computation.normalised)} rows, and the testbed has "
                f"{self.devices} devices; the shape is [devices, n]"
            )
        return computation

    def _send(self, values: Values, remarks: Sequence[str]) -> Arrival:
        for text in remarks:
            _warn(text)
        with self._turn() as sender:
            arrival = sender.send(values)
            self.usage += arrival.usage
        if arrival.gaps:
            _warn("Devices are missing: a mean is over the others; other functions are NaN")
        if LITTLE_GAIN * arrival.error_var.mean() > values.second_moments.mean() > 0:
            _warn(
                "The air added little: by the pilots, the error is near that of a receiver that "
                "has the side information and hears nothing"
            )
        return arrival

    @contextlib.contextmanager
    def _turn(self) -> Iterator[Sender]:
        """One call at a time has the nodes."""
        with self._lock:
            self._require_open()
            if not self._sender.close.alive:
                _warn(
                    "The last call was interrupted, so the nodes start anew, and the policy with "
                    "them"
                )
                self._sender = Sender(self._experiment, self._sender.slots_begun, _warn)
            try:
                yield self._sender
            except BaseException as error:
                # Frames are still in flight, so the rig's state is unknown.
                if isinstance(error, Exception):
                    self._closed = f"this Testbed is closed, since a call failed: {error}"
                self._sender.close()
                raise


def _warn(text: str) -> None:
    """The warning points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_CALLERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, AirCompWarning, stacklevel=level)
