"""Unpacks gzip, workbooks, NumPy's and MATLAB's files into a text table or an array."""

import contextlib
import gzip
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_TABLE_BYTES

from .cells import fold, listed
from .files import check_size, read_bytes
from .matlab import as_npz
from .names import names_time
from .workbook import Sheet, read_workbook

Arrays = dict[str, np.ndarray]
Spell = Callable[[str], str]  # From "sheet" or "variable" to the setting that chooses one.
_NUMBER_CELL = re.compile(r"(?m)(^|[\t,;])[ (−+-]*\d[\d.,e+j-]*(\)| ?°\w)?([\t,;]|$)")


class Unpacked(NamedTuple):
    content: bytes | np.ndarray  # A table's text, or an array of numbers.
    notes: list[str]
    doubts: tuple[str, ...] = ()


@contextlib.contextmanager
def explained_by(doubts: tuple[str, ...]) -> Iterator[None]:
    """A refusal opens with the doubts about the file, which may be its true cause."""
    try:
        yield
    except InputError as error:
        if doubts:
            raise InputError(f"{' '.join(doubts)} As it is, {error}") from None
        raise


def is_matlab(path: Path, data: bytes) -> bool:
    return bool(re.match(rb"MATLAB \d\.\d MAT", data)) or (path.suffix == ".mat" and 0 in data[:4])


def unpack_all(
    path: Path, sheet: str | None = None, squeeze: bool = True
) -> tuple[bytes, dict[str, Sheet], Arrays]:
    """The file's bytes, sheets and arrays. A pickle is never loaded.

    With `squeeze`, MATLAB's arrays lose their dimensions of 1.
    """
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            if data.startswith(b"\x1f\x8b"):
                data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_TABLE_BYTES + 1)
                check_size(path, len(data), MAX_TABLE_BYTES)
            if data.startswith(b"\x93NUMPY"):
                return data, {}, {"": np.load(io.BytesIO(data), allow_pickle=False)}
            if is_matlab(path, data):
                data = as_npz(data, squeeze)
            if not (data.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(data))):
                return data, {}, {}
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(path, sum(m.file_size for m in archive.infolist()), MAX_TABLE_BYTES)
            names = archive.namelist()
            sheets = read_workbook(path, data, sheet) if "xl/workbook.xml" in names else {}
            return data, sheets, {n[:-4]: _read_npy(archive, n) for n in names if n[-4:] == ".npy"}
    except InputError:
        raise
    except Exception as error:  # Each library raises whatever its parser meets.
        cause = str(error)[:80]
        raise InputError(f"{path} is damaged, cut short or holds objects ({cause}).") from error


def unpack(
    path: Path, sheet: str | None, variable: str | None, spell: Spell, tabulate: bool
) -> Unpacked:
    data, sheets, arrays = unpack_all(path, sheet)
    if (sheet and not sheets) or (variable and not any(arrays)):
        option = "sheet" if sheet and not sheets else "variable"
        raise InputError(f"{path} has no {option}s. Leave out {spell(option)}.")
    if sheets:
        filled = [name for name, each in sheets.items() if _NUMBER_CELL.search(each.text)]
        filled = filled or [name for name, each in sheets.items() if each.doubts]
        name, notes = _choose(path, "sheet", sheet, sheets, filled or [*sheets], spell)
        return Unpacked(sheets[name].text.encode(), notes, sheets[name].doubts)
    if arrays:
        return Unpacked(*_choose_array(path, arrays, variable, spell, tabulate))
    return Unpacked(data, [])


def _choose_array(
    path: Path, arrays: Arrays, variable: str | None, spell: Spell, tabulate: bool
) -> tuple[bytes | np.ndarray, list[str]]:
    """With `tabulate`, vectors of one length become the columns of a table."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    series = {name: array.squeeze() for name, array in numeric.items() if array.size > 1}
    shapes = {array.shape for array in series.values()}
    vectors_of_one_length = [len(shape) for shape in shapes] == [1]
    if tabulate and not variable and len(series) > 1 and vectors_of_one_length:
        import pandas as pd

        text = pd.DataFrame(series).to_csv(index=False, na_rep="NaN")
        return text.encode(), [f"Read the variables {listed(series)} as a table's columns."]
    likely = [name for name in series if not names_time(name) and name != "t"]
    name, notes = _choose(path, "variable", variable, arrays, likely or [*arrays], spell)
    array, subject = arrays[name], f"{path}: {name!r}" if name else path
    if name not in numeric:
        raise InputError(f"{subject} is no array of numbers. Save one, as with table2array.")
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{subject} has shape {list(array.shape)}, and not [rows, devices].")
    return array, notes


def _choose(
    path: Path,
    option: str,
    wanted: str | None,
    names: Iterable[str],
    likely: list[str],
    spell: Spell,
) -> tuple[str, list[str]]:
    """The sheet or variable that the user named, or else the only likely one."""
    if wanted:
        likely = [wanted] if wanted in names else [n for n in names if fold(n) == fold(wanted)]
    if len(likely) != 1:
        fault = f"no {option} {wanted!r}" if wanted else f"several {option}s"
        raise InputError(
            f"{path} has {fault}. Choose one of {listed(likely or names, 30)} with "
            f"{spell(option)}, or save it in a file of its own."
        )
    others = [name for name in names if name != likely[0]]
    note = f"Read the {option} {likely[0]!r}" + (f", and not {listed(others)}." if others else ".")
    return likely[0], [note] if likely[0] else []


def _read_npy(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    try:
        return np.lib.format.read_array(archive.open(name), allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return np.array(None)  # It does not spoil the other arrays.
