"""Reads complex channel gains [slots, K] from `.npy` or from a text table."""

import re
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import ComplexArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES, MAX_TABLE_BYTES

from .cells import is_complex, plain
from .files import NPY_MAGIC, load_array, read_bytes
from .grid import Grid
from .numbers import read_numbers
from .roles import Column, Role, find_roles, words_of
from .selection import listed

_PARTS = {"re": 0, "real": 0, "im": 1, "imag": 1, "imaginary": 1}
_IQ_PARTS = {"i": 0, "q": 1}
_LETTER_PARTS = {"r": 0, "i": 1}
_POLAR = frozenset(
    ["mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "arg", "db", "deg", "rad"]
)
_FORM = "A channel file has a pair of columns for each device: the real part, then the imaginary."


def read_channel(path: Path) -> ComplexArray:
    """The gains as complex128 [slots, K], all finite and not rescaled."""
    path = Path(path)
    data = read_bytes(path, MAX_TABLE_BYTES)
    gains = (
        _from_array(path, data)
        if data.startswith(NPY_MAGIC)
        else _from_grid(Grid(path, data, most_numbers=2 * MAX_DEVICES))
    )
    if not gains.any():
        raise InputError(f"{path}: every gain is 0, so nothing would reach the receiver.")
    return gains


def _check_devices(path: Path, devices: int) -> None:
    if devices > MAX_DEVICES:
        raise InputError(
            f"{path} has gains for {devices:,} devices, above the limit of {MAX_DEVICES}. "
            "Its rows must be the slots: transpose it if they are the devices."
        )


def _from_array(path: Path, data: bytes) -> ComplexArray:
    array = np.atleast_2d(load_array(path, data))
    _check_devices(path, array.shape[1])
    with np.errstate(all="ignore"):
        gains = np.array(array, dtype=np.complex128, order="C")
    if not np.isfinite(gains).all():
        slot, device = np.argwhere(~np.isfinite(gains))[0]
        raise InputError(
            f"{path}, row {slot + 1}, column {device + 1}: the gain {array[slot, device]} "
            "is not finite."
        )
    return gains


def _from_grid(grid: Grid) -> ComplexArray:
    columns = find_roles(grid)
    numeric = [column for column in columns if column.role is Role.SENSOR]
    written_whole = [c for c in numeric if any(map(_is_complex, grid.head(c.position, 50)))]
    if written_whole:
        _check_devices(grid.path, len(numeric))
        return np.stack([_complex_column(grid, column) for column in numeric], axis=1)
    order = _pair_by_name(grid, columns) or _pair_by_position(grid, columns)
    _check_devices(grid.path, len(order) // 2)
    parts = read_numbers(grid, order, options=False).values
    if np.isnan(parts).any():
        row, part = np.argwhere(np.isnan(parts.T))[0]
        raise InputError(
            f"{grid.place(row, order[part])}: the gain is missing. Every slot needs one for every "
            "device: write 0 for a link that is down, or remove the row."
        )
    return np.ascontiguousarray((parts[0::2] + 1j * parts[1::2]).T)


def _pair_by_name(grid: Grid, columns: list[Column]) -> list[int]:
    """Positions as re, im, re, im…, where names such as h1_re or "Imag(h1)" give them."""
    names = [re.findall(r"\d+|\D+?(?=\d| |$)", " ".join(words_of(name))) for name in grid.names]
    names = [[word.strip() for word in words if word.strip()] for words in names]
    for parts in (_PARTS, _IQ_PARTS, _LETTER_PARTS):
        links: dict[tuple[str, ...], tuple[list[int], list[int]]] = {}
        for position, words in enumerate(names):
            marks = [word for word in words if word in parts]
            if len(marks) == 1:
                link = tuple(word for word in words if word not in parts)
                links.setdefault(link, ([], []))[parts[marks[0]]].append(position)
        if not any(real and imaginary for real, imaginary in links.values()) and not (
            links and parts is _PARTS
        ):
            continue
        for real, imaginary in links.values():
            if len(real) != len(imaginary):
                lone = max(real, imaginary, key=len)[-1]
                lacking = "imaginary" if len(real) > len(imaginary) else "real"
                raise InputError(
                    f"{grid.path}: column {grid.label(lone)!r} has no {lacking} part. {_FORM}"
                )
        return [p for both in links.values() for pair in zip(*both, strict=True) for p in pair]
    return []


def _pair_by_position(grid: Grid, columns: list[Column]) -> list[int]:
    for column in columns:
        if not _POLAR.isdisjoint(word.rstrip("0123456789") for word in words_of(column.name)):
            raise InputError(
                f"{grid.path}: column {column.name!r} looks like a magnitude or a phase. {_FORM}"
            )
    filled = [column for column in columns if column.role is not Role.EMPTY]
    for column in columns[: filled[-1].position] if filled else []:
        if column.role is Role.EMPTY and (grid.names[column.position] or not grid.has_header):
            raise InputError(f"{grid.place(0, column.position)}: the column has no gains.")
    gains = [c for c in columns if c.role is Role.SENSOR or c.doubt]
    if len(gains) % 2 and gains[0].doubt:
        del gains[0]  # An unnamed time or slot number.
    if not gains or len(gains) % 2:
        raise InputError(
            f"{grid.path}, line {grid.lines[0]}: the columns of numbers "
            f"({listed(column.name for column in gains) or 'none'}) do not form pairs. {_FORM} "
            "A time or slot column needs a header that says so."
        )
    return [column.position for column in gains]


def _is_complex(cell: str) -> bool:
    return is_complex(plain(cell))


def _complex_column(grid: Grid, column: Column) -> ComplexArray:
    """Cells such as 0.3-1.2j, as NumPy and MATLAB write them."""
    gains = np.empty(len(grid.lines), dtype=np.complex128)
    for row, cell in enumerate(grid.cells(column.position)):
        text = re.sub(r"[ *]", "", plain(cell)).replace("+-", "-").replace(",", ".")
        try:
            gains[row] = complex(text.replace("i", "j"))
        except ValueError:
            gains[row] = np.nan
    if not np.isfinite(gains).all():
        row = int(np.isfinite(gains).argmin())
        cell = grid.cells(column.position)[row].strip()[:60]
        raise InputError(f"{grid.place(row, column.position)}: {cell!r} is not a finite gain.")
    return gains
