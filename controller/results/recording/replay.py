"""A run's errors, recomputed from its recording and set beside those that the run found."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from aircomp_sdr.arrays import FloatArray
from aircomp_sdr.errors import InputError

from ...settings.loading import load_settings
from ...settings.own_code import code_files
from ...settings.readings import Readings, load_readings
from ..estimates import error_sizes
from ..summary import read_summary
from .format import readings_digest
from .reader import Recording

FORMAT = 1
# The run's filter and the replay's both round to single precision, each in its own way.
_RELATIVE_TOLERANCE = 1e-4
_ROUNDING = 1e-6


def replay(path: Path, data: Path | None = None, function: Path | None = None) -> dict[str, Any]:
    """`data` and `function` stand in for the files that the run used."""
    recording = Recording(path)
    run = read_summary(path) if (path / "summary.json").is_file() else None
    warnings = []
    if recording.was_altered():
        warnings.append("the samples were altered after the run: their checksum differs")
    try:
        readings = _readings(recording, data, function)
    except InputError as error:
        if data is not None or function is not None:
            raise
        readings = None
        warnings.append(f"no error in the data's units: {error}")

    names = recording.policies
    statuses: Counter[str] = Counter()
    squares, run_squares, values = np.zeros(len(names)), np.zeros(len(names)), 0
    length = 0 if readings is None else readings.computation.normalised.shape[1]
    means = np.full((len(names), length), np.nan, np.float32)
    sent = 0
    # A run that was killed may have recorded one slot more than it scored.
    for slot in itertools.islice(recording.slots(), None if run is None else run["slots"]):
        statuses[slot.status] += 1
        if slot.status == "good":
            squares += [np.sum((slot.means[n] - slot.truth) ** 2, dtype=float) for n in names]
            run_squares += [slot.run_mse[name] * slot.truth.size for name in names]
            values += slot.truth.size
            if readings is not None:
                means[:, sent : sent + slot.truth.size] = [slot.means[name] for name in names]
        sent += slot.truth.size

    policies = {}
    for index, name in enumerate(names):
        figures = {"mse": run_squares[index] / values if values else None}
        if run is not None:
            figures = run["policies"].get(name, {})
        policies[name] = _compare(squares[index] / values if values else None, figures.get("mse"))
        if readings is not None:
            policies[name]["rms_error"] = _rms_error(readings, means[index])
            policies[name]["rms_error_run"] = figures.get("rms_error")
    return {
        "format": FORMAT,
        "recording": str(recording.files.meta),
        "slots": statuses.total(),
        "slots_lost": statuses["lost"],
        "slots_partial": statuses["partial"],
        "policies": policies,
        "warnings": warnings,
    }


def _compare(mse: float | None, run_mse: float | None) -> dict[str, Any]:
    agrees = mse == run_mse
    if mse is not None and run_mse is not None:
        agrees = math.isclose(
            mse**0.5, run_mse**0.5, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ROUNDING
        )
    return {
        "mse": mse,
        "mse_run": run_mse,
        "difference_db": 10 * math.log10(mse / run_mse) if mse and run_mse else None,
        "agrees": agrees,
    }


def _readings(recording: Recording, data: Path | None, function: Path | None) -> Readings | None:
    stored = recording.header.get("aircomp:data")
    if not isinstance(stored, dict):
        if data is not None or function is not None:
            raise InputError("this run sent Gaussian values, so --data and --function do not apply")
        return None
    # Data that was given from Python lies beside the recording.
    data = data or recording.files.meta.parent / str(stored.get("data"))
    settings = load_settings(None, stored | {"data": data})
    # A recording may be somebody else's, so code that it names runs only on the user's word.
    if "function" in code_files(settings).values():
        if function is None:
            raise InputError(f"the run used the function in {settings.function}; give --function")
        settings = settings.model_copy(update={"function": str(function)})
    elif function is not None:
        raise InputError(f"this run used the built-in {settings.function}; leave --function out")
    if not Path(str(settings.data)).is_file():
        raise InputError(f"there is no file {settings.data}; give its new place with --data")
    readings = load_readings(settings, format_1=recording.header["aircomp:format"] == 1)
    if readings is None or readings_digest(readings) != recording.header.get("aircomp:data_sha256"):
        raise InputError(f"{settings.data} does not hold the readings that the run sent")
    return readings


def _rms_error(readings: Readings, mean: FloatArray) -> float | None:
    return error_sizes(readings.computation.recover(mean) - readings.computation.truth)[0]
