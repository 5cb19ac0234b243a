"""A data file, read and prepared for the experiment's function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from aircomp_sdr.errors import InputError
from aircomp_sdr.functions import Computation, Function, check_function_name, make_function
from aircomp_sdr.spelling import Placeholder, setting

from ..inputs.table import SensorTable
from .model import Settings

_READING_KEYS = ["columns", "device_column", "time_column", "encoding", "decimal", "missing"]
_READING_KEYS += ["header_line", "where", "sheet", "variable"]
# The settings that turn a data file into the values sent.
DATA_KEYS = {"data", *_READING_KEYS, "function", "weights", "bins", "sharpness", "centre", "scale"}


@dataclass(frozen=True)
class Readings:
    table: SensorTable
    computation: Computation


def load_readings(settings: Settings, format_1: bool = False) -> Readings | None:
    """None for an experiment on Gaussian values. `format_1` is for a recording of that format."""
    if settings.data is None:
        _refuse_data_settings(settings)
        return None
    if settings.correlation:
        raise InputError("correlation is for Gaussian values; a data file brings its own")
    # It loads pandas, which a run with no file need not wait for.
    from ..inputs.sensor_table import read_sensors

    function = chosen_function(settings)
    with settings.objects.as_file(settings.data) as path:
        table = read_sensors(path, **{k: getattr(settings, k) for k in _READING_KEYS})
    computation = Computation(
        function,
        table.values,
        table.names,
        centre=settings.centre,
        scale=settings.scale,
        format_1=format_1,
    )
    return Readings(table, computation)


def chosen_function(settings: Settings, **overrides: Any) -> Function:
    bins: Any = settings.bins
    if bins is not None and len(bins) == 1:
        (count,) = bins  # one number is a count, and not an edge
        bins = int(count) if count == int(count) else count
    options = {"weights": settings.weights, "bins": bins, "sharpness": settings.sharpness}
    return make_function(settings.objects.function or settings.function, **options | overrides)


def _refuse_data_settings(settings: Settings) -> None:
    data = setting("data", Placeholder("FILE"))
    if settings.objects.function or check_function_name(settings.function) != "mean":
        raise InputError(f"function {settings.function} needs readings to work on: give {data}")
    for key in (*_READING_KEYS, "weights", "bins", "sharpness", "centre", "scale"):
        if getattr(settings, key) not in (None, [], ""):
            raise InputError(f"{key} is about a data file, and none is given: add {data}")
