"""Starting a run or a sweep."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any

from aircomp_sdr.errors import AirCompError, AirCompWarning, InputError

from ..experiment import Observer, Run
from ..settings.loading import load_settings, with_yardstick
from ..settings.own_code import announce_code, keys_given
from ..studies.sweeps.grid import DEFAULT_AXIS, make_axis, make_points, parse_axis
from ..studies.sweeps.manifest import FILE, new_manifest, read_manifest
from ..studies.sweeps.sweep import Sweep
from ..studies.sweeps.workers import Workers
from .run_result import RunResult
from .sweep_result import SweepResult

_log = logging.getLogger("aircomp_sdr")


def run(
    experiment: str | PathLike[str] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    transmit: bool = False,
    **settings: Any,
) -> RunResult:
    """Send values through the flowgraphs and measure the error, as `aircomp run` does.

    Args:
        experiment: An experiment file, if the settings are in one.
        out: A new folder for the results. By default it is `runs/DATE-TIME`.
        transmit: Must be True for real radios to radiate.
        **settings: Any setting, such as `devices`, `snr_db` or `slots`. They override the file.
            A table is a dict, as in `sync={"phase": False}`. `policy` may hold functions, classes
            and instances, and `optimal` is then added to compare with. `channel` may be complex
            gains, [K] or [slots, K], or a trace as a dict. `data` may be a DataFrame or an
            array [rows, K], and `function` a `Function`.

    Example:
        >>> from aircomp_sdr.controller import run
        >>> result = run(channel=[1, 1j], snr_db=10, policy="threshold", slots=10, out="first")
        >>> round(result.summary["policies"]["threshold"]["mse_theory"], 3)
        0.024
    """
    loaded = load_settings(_path(experiment), settings)
    announce_code([loaded], experiment, keys_given(settings))
    job = Run(with_yardstick(loaded), _path(out), transmit)
    try:
        summary = job.execute(_Logger())
    except BaseException as error:
        if job.folder is not None:
            error.add_note(f"The finished slots are kept: load_run({str(job.folder)!r})")
        raise
    assert job.folder is not None
    _warn(summary["warnings"])
    if not summary["values_scored"]:
        raise AirCompError(
            f"no slot could be scored; load_run({str(job.folder)!r}).slots gives each one's cause"
        )
    return RunResult(job.folder)


def sweep(
    experiment: str | PathLike[str] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    theory: bool = False,
    out: str | PathLike[str] | None = None,
    resume: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
    transmit: bool = False,
    **settings: Any,
) -> SweepResult:
    """Repeat an experiment over a grid of settings, as `aircomp sweep` does.

    The same call again finishes an interrupted sweep, and only reads a finished one.

    Args:
        experiment: An experiment file, if the settings are in one.
        vary: The values of each setting to vary, such as `{"snr_db": [0, 10]}`. Several make a
            grid. A key in a table has a dot, as in `"policy_parameters.margin"`. By default the
            SNR goes from 0 to 20 dB in steps of 5.
        theory: Calculate the errors, with no flowgraphs.
        out: The sweep's folder. By default it is `sweeps/KEYS-HASH`.
        resume: A sweep's folder, to finish with its own settings.
        jobs: How many points run at once, each in a process of its own.
        scheduler: The address of a Dask scheduler, whose workers then run the points.
        executor: Any `concurrent.futures.Executor` to run the points. It is left running.
        transmit: Must be True for real radios to radiate. They never run in parallel.
        **settings: Those that all points share, as for `run`.

    Raises:
        AirCompError: If a point failed. The others are finished first, and kept.

    Example:
        >>> from aircomp_sdr.controller import sweep
        >>> swept = sweep(vary={"snr_db": [0, 10]}, channel=[1], policy="threshold", theory=True)
        >>> swept.table["mse"].round(3).tolist()
        [0.5, 0.091]
    """
    workers = Workers(jobs, scheduler, executor)
    if resume is None:
        if not isinstance(vary, Mapping | None):
            raise InputError(f'vary = {vary!r:.60}: give a dict, such as {{"snr_db": [0, 10]}}')
        axes = [make_axis(*each) for each in vary.items()] if vary else [parse_axis(DEFAULT_AXIS)]
        given = {key: settings[key] for key in keys_given(settings)}
        manifest = new_manifest(make_points(_path(experiment), given, axes), theory)
    elif experiment or vary or theory or settings or out:
        raise InputError("resume takes the settings from its folder; give no others")
    else:
        manifest = read_manifest(Path(resume).expanduser())
    named = [] if resume else [*keys_given(settings), *manifest.keys]
    announce_code([point.settings for point in manifest.points], resume or experiment, named)
    job = Sweep(manifest, _path(resume or out) or manifest.default_folder(), transmit, workers)
    logger = _Logger()
    outcome = job.execute(logger)
    _warn([*logger.warnings, *outcome.warnings])
    if outcome.failures:
        raise AirCompError(
            f"{job.describe_failures(outcome)}\nThe same call tries them again, and "
            f"load_run({str(job.folder)!r}) opens the others."
        )
    return SweepResult(job.folder)


def load_run(folder: str | PathLike[str]) -> Any:
    """Open a folder that any release wrote: a run's as a `RunResult`, a sweep's as a `SweepResult`.

    One that was cut short opens with what it finished. No code in it or named by it is run.

    Example:
        >>> from aircomp_sdr.controller import load_run
        >>> load_run("first").summary["slots"]  # from the example of `run`
        10
    """
    path = Path(folder).expanduser()
    return SweepResult(path) if (path / FILE).exists() else RunResult(path)


class _Logger(Observer):
    """Warnings wait for the end, so that a filter that makes them errors costs no result."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def note(self, text: str) -> None:
        _log.info("%s", text)

    def warn(self, text: str) -> None:
        _log.info("Warning: %s", text)
        self.warnings.append(text)


def _warn(texts: Iterable[str]) -> None:
    for text in dict.fromkeys(texts):
        warnings.warn(text, AirCompWarning, stacklevel=3)


def _path(given: str | PathLike[str] | None) -> Path | None:
    return None if given is None else Path(given).expanduser()
