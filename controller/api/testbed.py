"""The Testbed: its settings, its ways to compute, and its life."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import AirCompError, InputError, warn
from aircomp_sdr.functions import Computation, Function, make_function
from aircomp_sdr.functions.blend import Blend
from aircomp_sdr.functions.error_bars import error_bars
from aircomp_sdr.functions.summaries import Beside
from aircomp_sdr.functions.updates import Updates
from aircomp_sdr.spelling import counted

from ..launch import Experiment, resolve
from ..network.device import check_name, find_inbox
from ..results.estimates import errors
from ..settings.loading import load_settings
from ..settings.own_code import announce_code, keys_given
from ..settings.readings import chosen_function
from .averaging import Clients, HeldClients, weighted_mean
from .measurement import Collection, Measurement, Usage
from .sender import Arrival, Sender
from .submitted import Submitted

_RUN_ONLY = ("data", "columns", "function", "weights", "bins", "sharpness", "slots", "record")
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
                warn(f"{key} in {experiment} is for `aircomp run`; a Testbed ignores it")
        if "policy" not in loaded.model_fields_set:
            loaded = loaded.model_copy(update={"policy": ["optimal"]})
        if len(loaded.policy) > 1:
            raise InputError(f"a Testbed runs one policy: choose policy= from {loaded.policy}")
        self._experiment = resolve(loaded, transmit=transmit)
        if path is not None:
            self._experiment = _with_inboxes(self._experiment, path)
        for text in self._experiment.warnings:
            warn(text)
        self.usage = Usage(np.zeros(self.devices))
        self._pid, self._lock = os.getpid(), threading.RLock()
        self._closed: str | None = None  # why
        self._sender = Sender(self._experiment, 0, warn)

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
        NaN marks a missing reading. A lost slot is sent again. See docs/reference/functions.md.
        """
        options = {"weights": weights, "bins": bins, "sharpness": sharpness}
        computation = self._prepare(values, function, options, centre, scale)
        arrival = self._send(computation)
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
        and `rms_error_without_air`. docs/reference/functions.md explains each.
        """
        options = {"weights": weights, "bins": bins, "sharpness": sharpness}
        computation = self._prepare(values, function, options, centre, scale)
        arrival = self._send(computation)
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

    def average(
        self, updates: Iterable[Any], weights: ArrayLike | None = None, *, beside: Beside = None
    ) -> Any:
        """The weighted mean of K model updates, shaped and typed as each of them is.

        Args:
            updates: For each device, nested lists, tuples or dicts of arrays or CPU tensors;
                or None, if that client is absent. Each array has a scale of its own.
            weights: [K], such as each client's number of examples. By default they are equal.
            beside: Names of layers, such as `["head.*"]`, that are averaged exactly and do not
                cross the air. Running statistics are too, unless this is False.
        """
        self._require_open()
        held = Updates(updates, weights, self.devices, beside, warn)
        blend = Blend(held.statements, self.devices)
        numbers = 0 if weights is None else len(held.statements)
        return self._weighted_mean(blend, lambda sender: HeldClients(held, sender), numbers).value

    def collect(self, name: str, timeout_s: float = 60) -> Collection:
        """The weighted mean of the updates that the devices' own hosts have submitted.

        The result has `value`, `error`, `devices`, `slots`, `air_time_s` and `side_information`.
        docs/reference/models.md explains each. The nodes then free the updates.

        Args:
            name: As given to `Device.submit`.
            timeout_s: How long to wait for all devices. Any that has not submitted by then is
                left out, as is one whose node dies, unless `on_device_loss="stop"` is given.
        """
        self._require_open()
        check_name(name)
        if not isinstance(timeout_s, Real) or not float(timeout_s) >= 0:
            raise InputError(f"timeout_s must be a number, at least 0, not {timeout_s!r:.60}")
        with self._lock:
            with self._turn() as sender:
                submitted = Submitted(name, sender)
            submitted.check_nodes()
            with self._turn():
                if "on_device_loss" not in self._experiment.settings.model_fields_set:
                    sender.rig.tolerate_device_loss()
                offered = submitted.gather(timeout_s)
            if not offered:
                raise AirCompError(f"no device submitted {name!r} within {timeout_s:g} s")
            statements = {device: each for device, each in offered.items() if each.weight}
            if not statements:
                raise InputError(f"every device that submitted {name!r} gave a weight of 0")
            blend = Blend(statements, self.devices)
            result = self._weighted_mean(blend, lambda _: submitted, submitted.numbers)
            with self._turn():
                submitted.release()
        return result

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
                f"values has {counted(len(computation.normalised), 'row')}, and the testbed has "
                f"{counted(self.devices, 'device')}; the shape is [devices, n]"
            )
        return computation

    def _send(self, computation: Computation) -> Arrival:
        for text in computation.warnings:
            warn(text)
        with self._turn() as sender:
            arrival = sender.send(computation)
            self.usage += arrival.usage
        if arrival.gaps:
            warn("Devices are missing: a mean is over the others; other functions are NaN")
        for text in arrival.remarks:
            warn(text)
        return arrival

    def _weighted_mean(
        self, blend: Blend, clients: Callable[[Sender], Clients], numbers: int
    ) -> Collection:
        """`numbers` is the side information that the blend has not counted."""
        settings = self._experiment.settings
        if settings.centre is not None or settings.scale is not None:
            warn("centre and scale are not used for updates: each layer has its own")
        # A warning may be set to raise, which within the turn would close the testbed.
        remarks: list[str] = []
        with self._turn() as sender:
            result, usage = weighted_mean(blend, clients(sender), sender, numbers, remarks.append)
            self.usage += usage
        for text in remarks:
            warn(text)
        return result

    @contextlib.contextmanager
    def _turn(self) -> Iterator[Sender]:
        """One call at a time has the nodes."""
        with self._lock:
            self._require_open()
            if not self._sender.close.alive:
                warn(
                    "The last call was interrupted, so the nodes start anew, and the policy with "
                    "them"
                )
                self._sender = Sender(self._experiment, self._sender.slots_begun, warn)
            try:
                yield self._sender
            except BaseException as error:
                # Frames are still in flight, so the rig's state is unknown.
                if isinstance(error, Exception):
                    self._closed = f"this Testbed is closed, since a call failed: {error}"
                self._sender.close()
                raise


def _with_inboxes(experiment: Experiment, path: Path) -> Experiment:
    """Programs on this host may submit to the devices that the Testbed starts."""
    *devices, centre = experiment.plan.nodes
    inboxes = [str(find_inbox(experiment.settings, path, node.index)) for node in devices]
    nodes = [replace(node, inbox=inbox) for node, inbox in zip(devices, inboxes, strict=True)]
    return replace(experiment, plan=replace(experiment.plan, nodes=[*nodes, centre]))
