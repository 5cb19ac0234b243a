"""Reads a trace, of paths or of a frequency response, from `.npz` or `.mat`; and writes one."""

import zipfile
from functools import lru_cache
from pathlib import Path

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES
from aircomp_sdr.simulation.trace import Trace
from aircomp_sdr.spelling import counted

from .cells import listed
from .formats import Arrays, is_matlab, unpack_all
from .response import Response

_FORMS = {
    "gains": "complex [T, K, L]",
    "delays_s": "real [L] or [K, L], in seconds",
    "response": "complex [T, K, F]",
    "frequencies_hz": "real [F], in Hz",
    "step_s": "one real number, in seconds",
}
_AXES = {"gains": "delays_s", "response": "frequencies_hz"}
_LEAST_FREQUENCIES = 4


def is_trace(path: Path) -> bool:
    """Whether the file is meant as a trace, well formed or not."""
    try:
        status = Path(path).stat()
        return Path(path).is_file() and _is_trace(Path(path), status.st_mtime_ns, status.st_size)
    except Exception:  # Whoever reads the file next says what is wrong with it.
        return False


@lru_cache(64)
def _is_trace(path: Path, *version: int) -> bool:
    """Cached, since a sweep asks for each of its points, and a .mat file is slow to open."""
    if not _is_matlab_file(path):
        with zipfile.ZipFile(path) as archive:
            names = {name.removesuffix(".npy") for name in archive.namelist()}
        if names & {"delays_s", "step_s"}:
            return True
        if not names & set(_AXES):
            return False
    arrays = unpack_all(path)[2]
    return any(
        axis in arrays or arrays[key].ndim == 3 for key, axis in _AXES.items() if key in arrays
    )


def _is_matlab_file(path: Path) -> bool:
    with path.open("rb") as stream:
        return is_matlab(path, stream.read(128))


def read_trace(path: Path) -> Trace | Response:
    if not (arrays := unpack_all(Path(path), squeeze=False)[2]):
        raise InputError(
            f"{path} is damaged, or is no .npz or .mat file. Save a trace with numpy.savez."
        )
    key = "response" if "response" in arrays and "delays_s" not in arrays else "gains"
    if key in arrays and arrays[key].ndim == 2 and _is_matlab_file(Path(path)):
        arrays[key] = arrays[key][..., None]  # MATLAB drops a last dimension of 1.
    try:
        with np.errstate(all="ignore"):
            return _as_paths(arrays) if key == "gains" else _as_response(arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None


def write_trace(path: Path, trace: Trace) -> None:
    # Given a name, NumPy would add a suffix to it.
    with Path(path).open("wb") as stream:
        np.savez(stream, gains=trace.gains, delays_s=trace.delays_s, step_s=trace.step_s)


def _as_paths(arrays: Arrays) -> Trace:
    gains, delays_s = _numbers(arrays, "gains"), _numbers(arrays, "delays_s")
    if gains.ndim == 3 and delays_s.shape in ((1, gains.shape[2]), (gains.shape[2], 1)):
        delays_s = delays_s.ravel()  # MATLAB has no vectors.
    if gains.ndim == 3 and delays_s.shape == gains.shape[1:]:
        # Ray tracers pad with paths of no gain, whose delay is −1 or NaN.
        delays_s = np.where(gains.any(axis=0), delays_s, 0.0)
    trace = Trace(gains, delays_s, _step_s(arrays, gains))
    if not trace.gains.any():
        raise InputError("every gain is 0, so nothing would reach the receiver")
    return trace


def _as_response(arrays: Arrays) -> Response:
    values, frequencies_hz = _numbers(arrays, "response"), _numbers(arrays, "frequencies_hz")
    if values.ndim != 3 or values.shape[2:] != frequencies_hz.squeeze().shape or not values.size:
        raise InputError(
            f"response has shape {list(values.shape)} and frequencies_hz "
            f"{list(frequencies_hz.shape)}. They must be [T, K, F] and [F]: steps, devices and "
            "frequencies"
        )
    if (devices := values.shape[1]) > MAX_DEVICES:
        raise InputError(f"response has {devices:,} devices, above the limit of {MAX_DEVICES}")
    # A Wi-Fi card leaves 0 or NaN at the subcarriers that carry nothing.
    measured = ((values != 0) & ~np.isnan(values)).any(axis=(0, 1))
    for where in np.argwhere(~np.isfinite(values) & measured)[:1]:
        raise InputError(f"response{where.tolist()} is not finite")
    rising_hz, order = np.unique(frequencies_hz.ravel()[measured], return_index=True)
    if len(order) < measured.sum() or not np.isfinite(rising_hz).all():
        raise InputError("frequencies_hz must be finite, and all different")
    if len(order) < _LEAST_FREQUENCIES:
        found = counted(len(order), "frequency", "frequencies")
        raise InputError(f"response has values at {found}, and needs {_LEAST_FREQUENCIES}")
    return Response(values[..., measured][..., order], rising_hz, _step_s(arrays, values))


def _numbers(arrays: Arrays, key: str) -> np.ndarray:
    if key not in arrays:
        raise InputError(f"a trace needs {key}: {_FORMS[key]}. The file has {listed(arrays, 8)}")
    if arrays[key].dtype.kind not in ("iufc" if key in _AXES else "iuf"):
        raise InputError(f"{key} holds {arrays[key].dtype}, and must be {_FORMS[key]}")
    return arrays[key].astype(np.complex128 if key in _AXES else np.float64)


def _step_s(arrays: Arrays, values: np.ndarray) -> float:
    if "step_s" not in arrays and (values.ndim != 3 or len(values) == 1):
        return 0.0
    step_s = _numbers(arrays, "step_s")
    if step_s.size != 1:  # MATLAB's scalars are [1, 1].
        raise InputError(f"step_s has shape {list(step_s.shape)}, and must be {_FORMS['step_s']}")
    return float(step_s.item())
