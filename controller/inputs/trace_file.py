"""Reads and writes a channel trace: an `.npz` of `gains`, `delays_s` and `step_s`."""

import zipfile
from pathlib import Path

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.simulation.trace import Trace

from .cells import listed
from .formats import Arrays, unpack_all

_WANTED = {
    "gains": "complex [T, K, L]",
    "delays_s": "real [L] or [K, L], in seconds",
    "step_s": "one real number, in seconds",
}


def is_trace(path: Path) -> bool:
    """Whether the file is meant as a trace, well formed or not."""
    try:
        names = set(zipfile.ZipFile(path).namelist() if Path(path).is_file() else ())
        if {"delays_s.npy", "step_s.npy"} & names:
            return True
        return "gains.npy" in names and unpack_all(Path(path))[2]["gains"].ndim == 3
    except Exception:  # Whoever reads the file next says what is wrong with it.
        return False


def read_trace(path: Path) -> Trace:
    if not (arrays := unpack_all(Path(path))[2]):
        raise InputError(f"{path} is damaged, or is no .npz file. Save a trace with numpy.savez.")
    try:
        return _as_trace(arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None


def write_trace(path: Path, trace: Trace) -> None:
    # Given a name, NumPy would add a suffix to it.
    with Path(path).open("wb") as stream:
        np.savez(stream, gains=trace.gains, delays_s=trace.delays_s, step_s=trace.step_s)


@np.errstate(all="ignore")
def _as_trace(arrays: Arrays) -> Trace:
    for key, form in _WANTED.items():
        if key not in arrays:
            raise InputError(f"a trace needs {key}: {form}. The file has {listed(arrays, 8)}")
        if arrays[key].dtype.kind not in ("iufc" if key == "gains" else "iuf"):
            raise InputError(f"{key} holds {arrays[key].dtype}, and must be {form}")
    gains, delays_s, step_s = (arrays[key] for key in _WANTED)
    if step_s.size != 1:  # MATLAB's scalars are [1, 1].
        raise InputError(f"step_s has shape {list(step_s.shape)}, and must be {_WANTED['step_s']}")
    trace = Trace(gains.astype(np.complex128), delays_s.astype(np.float64), float(step_s.item()))
    if not trace.gains.any():
        raise InputError("every gain is 0, so nothing would reach the receiver")
    return trace
