"""Reads and writes a channel trace: an `.npz` of `gains`, `delays_s` and `step_s`."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_TABLE_BYTES
from aircomp_sdr.simulation.trace import Trace, check_trace_shapes

from .files import read_bytes

_WANTED = {
    "gains": "complex [T, K, L]",
    "delays_s": "real [L] or [K, L], in seconds",
    "step_s": "one real number, in seconds",
}


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


def is_trace(path: Path) -> bool:
    """Whether the file is meant as a trace, well formed or not."""
    try:
        if not Path(path).is_file():
            return False
        with zipfile.ZipFile(path) as archive:
            if {"delays_s.npy", "step_s.npy"} & set(archive.namelist()):
                return True
            with archive.open("gains.npy") as stream:
                return len(_read_header(stream).shape) == 3
    except Exception:  # Whoever reads the file next says what is wrong with it.
        return False


def read_trace(path: Path) -> Trace:
    """Shapes are checked before any array is unpacked, and nothing is unpickled."""
    path = Path(path)
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _read_archive(archive)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    except Exception as error:  # zipfile and NumPy pass on whatever their parsers raise.
        raise InputError(
            f"{path} is damaged, or is no .npz file. Save the trace with numpy.savez."
        ) from error


def write_trace(path: Path, trace: Trace) -> None:
    # Given a name, NumPy would add a suffix to it.
    with Path(path).open("wb") as stream:
        np.savez(stream, gains=trace.gains, delays_s=trace.delays_s, step_s=trace.step_s)


def _read_archive(archive: zipfile.ZipFile) -> Trace:
    gains, delays, step = (_checked_header(archive, key) for key in _WANTED)
    check_trace_shapes(gains.shape, delays.shape)
    # MATLAB's scalars are [1, 1].
    if any(size != 1 for size in step.shape):
        raise InputError(f"step_s has shape {list(step.shape)}, and must be {_WANTED['step_s']}")
    with np.errstate(all="ignore"):
        trace = Trace(
            _read_array(archive, "gains").astype(np.complex128),
            _read_array(archive, "delays_s").astype(np.float64),
            float(_read_array(archive, "step_s").item()),
        )
    if not trace.gains.any():
        raise InputError("every gain is 0, so nothing would reach the receiver")
    return trace


def _checked_header(archive: zipfile.ZipFile, key: str) -> _Header:
    if f"{key}.npy" not in archive.namelist():
        found = ", ".join(repr(name.removesuffix(".npy")[:40]) for name in archive.namelist()[:8])
        raise InputError(f"a trace needs {key}: {_WANTED[key]}. The file has {found or 'nothing'}")
    with archive.open(f"{key}.npy") as stream:
        header = _read_header(stream)
    if header.dtype.kind not in ("iufc" if key == "gains" else "iuf"):
        raise InputError(f"{key} holds {header.dtype}, and must be {_WANTED[key]}")
    return header


def _read_header(stream: IO[bytes]) -> _Header:
    formats = np.lib.format
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first_version = formats.read_magic(stream) == (1, 0)
        read = formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0
        return _Header(*read(stream))


def _read_array(archive: zipfile.ZipFile, key: str) -> NDArray[Any]:
    with archive.open(f"{key}.npy") as stream:
        shape, fortran_order, dtype = _read_header(stream)
        size = math.prod(shape) * dtype.itemsize
        data = stream.read(size)
    if len(data) < size:
        raise InputError(f"{key} is cut short: it is too small for its shape {list(shape)}")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
