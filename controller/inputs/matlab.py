"""MATLAB's files as .npz. A process of its own reads them, since a damaged one can crash SciPy."""

import io
import os
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from aircomp_sdr.limits import MAX_TABLE_BYTES


def as_npz(data: bytes, squeeze: bool) -> bytes:
    """A struct's fields become "struct.field". A table, a cell or an object becomes empty text."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__, *["squeeze"] * squeeze]
    child = subprocess.run(command, input=data, capture_output=True, env=environment)
    if child.returncode or not child.stdout.startswith(b"PK\x03\x04"):
        said = child.stderr.decode(errors="replace").strip().rpartition("\n")[2].partition(": ")[2]
        raise ValueError(said if child.returncode > 0 else "no variable can be read")
    return child.stdout


def _read_mat(data: bytes, squeeze: bool) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    fields = [*loadmat(io.BytesIO(data), simplify_cells=squeeze).items()]
    for name, value in fields:
        if isinstance(value, dict):
            fields += [(f"{name}.{key}", inner) for key, inner in value.items()]
        elif name[0] != "_":
            yield name, value if type(value) is np.ndarray or np.isscalar(value) else ""


def _read_hdf5(data: bytes, squeeze: bool) -> Iterator[tuple[str, Any]]:
    """MATLAB's -v7.3, which stores each array transposed."""
    import h5py

    file, names = h5py.File(io.BytesIO(data)), list[str]()
    file.visit(names.append)
    items = {n: file[n] for n in names if n[0] != "#" and isinstance(file[n], h5py.Dataset)}
    if sum(item.nbytes for item in items.values()) > MAX_TABLE_BYTES:
        raise ValueError(f"it declares more than the limit of {MAX_TABLE_BYTES >> 20:,} MiB")
    for name, item in items.items():
        numeric = re.match(rb"double|single|u?int|logi", item.attrs.get("MATLAB_class", b"double"))
        stored = numeric and "MATLAB_empty" not in item.attrs and not item.external
        array = item[()].T if stored else np.array("")
        array = array["real"] + 1j * array["imag"] if array.dtype.names else array
        yield name.replace("/", "."), array.squeeze() if squeeze else array


if __name__ == "__main__":
    content = sys.stdin.buffer.read()
    read = _read_hdf5 if content[512:516] == b"\x89HDF" else _read_mat
    with zipfile.ZipFile(sys.stdout.buffer, "w") as archive:
        for key, value in read(content, "squeeze" in sys.argv):
            with archive.open(f"{key}.npy", "w", force_zip64=True) as stream:
                np.save(stream, np.atleast_1d("" if np.asarray(value).dtype.hasobject else value))
