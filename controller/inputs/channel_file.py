"""Reads complex channel gains [slots, K] from a table or an array. See docs/reference/data.md."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aircomp_sdr.arrays import ComplexArray
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES
from aircomp_sdr.spelling import either

from .cells import is_complex, listed, plain
from .files import decode
from .formats import explained_by, unpack
from .grid import Grid
from .names import spelt, words_of
from .numbers import read_numbers
from .roles import Column, Role, as_floats, find_roles
from .selection import check_devices

_PARTS = {"re": 0, "real": 0, "im": 1, "imag": 1, "imaginary": 1}
_POLAR = re.compile(r"(mag(nitude)?|abs|amp(litude)?|phase|angle|arg|db|deg|rad)\d*")
_FORM = "A channel file has a pair of columns for each device: the real part, then the imaginary."
_WHOLE = "Or write each gain as a complex number: a magnitude of 1.5 is 1.5+0j."
_KINDS = (
    "A channel file has a row for each slot, with each device's complex gain. Give a frequency "
    "response as a trace: an .npz or .mat file with response [T, K, F] and frequencies_hz [F]."
)
# The option line, such as "# MHz S RI R 50".
_TOUCHSTONE = re.compile(r"(?im)^#(?: +(?:[kmg]?hz|[syzgh]|ri|ma|db|r +[\d.]+)){3,4} *(!|$)")
_FREQUENCY = re.compile(r"(f|freq|frequency)( [kmg]? ?hz)?")
# No real or imaginary part stays this far above the other columns.
_STAMP_RATIO = 1e4
_REAL = r"(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# "a + bi" and "a + j b", whose spaces must not be taken for separators.
_SPACED = re.compile(
    rf"(?<![\w.+−-])([+−-]?(?>{_REAL})) *([+−-]) *"
    rf"(?:(-?(?>{_REAL})) ?\*? ?[ijIJ]m?\b|[ijIJ] ?\*? ?({_REAL}))"
)


@dataclass(frozen=True)
class ChannelFile:
    gains: ComplexArray  # [slots, K], all finite and not rescaled.
    notes: list[str]  # How the file was read.
    warnings: list[str]


def read_channel_file(
    path: Path, *, sheet: str | None = None, variable: str | None = None
) -> ChannelFile:
    """`sheet` names a workbook's sheet, and `variable` an array in a .mat or .npz file."""
    path = Path(path)
    content, notes, doubts = unpack(path, sheet, variable, _choice, tabulate=False)
    if isinstance(content, bytes):
        text = decode(path, content)[0]
        _refuse_touchstone(path, text)
        with explained_by(doubts):
            text = _SPACED.sub(r"\1\2\3\4j", text)
            grid = Grid(path, text, 2 * MAX_DEVICES, has_settings=False)
            gains, form = _from_grid(grid)
        notes, warnings = notes + grid.notes, [*doubts, *grid.warnings]
    else:
        gains, form, warnings = _from_array(path, np.atleast_2d(content))
    if not gains.any():
        raise InputError(f"{path}: every gain is 0, so nothing would reach the receiver.")
    slots, devices = gains.shape
    if 1 < slots < devices / 2 or devices == 1 < slots:
        warnings.append(f"K = {devices} in {path.name}. If its rows are the devices, transpose it.")
    note = f"Channel file {path.name}: K = {devices}, slots = {slots:,}, read as {form}."
    return ChannelFile(gains, [note, *notes], warnings)


def _choice(option: str) -> str:
    return either(f"--set channel_{option}=NAME", f"channel_{option}=NAME")


def _refuse_touchstone(path: Path, text: str) -> None:
    if re.fullmatch(r"\.s\d+p", path.suffix.lower()) or _TOUCHSTONE.search(text[:100_000]):
        raise InputError(f"{path} holds S-parameters, with a row for each frequency. {_KINDS}")


def _from_array(path: Path, array: np.ndarray) -> tuple[ComplexArray, str, list[str]]:
    check_devices(path, array.shape[1], "Keep fewer")
    with np.errstate(all="ignore"):
        gains = np.array(array, dtype=np.complex128, order="C")
    for slot, device in np.argwhere(~np.isfinite(gains))[:1]:
        raise InputError(f"{path}, row {slot + 1}, column {device + 1}: the gain is not finite.")
    if array.dtype.kind == "c":
        return gains, "a complex array", []
    doubt = f"{path.name} is real. If it holds decibels, or parts in pairs, save complex gains."
    return gains, "a real array, with no phase", [doubt] if (array < 0).any() else []


def _from_grid(grid: Grid) -> tuple[ComplexArray, str]:
    columns = find_roles(grid)
    used = [column.position for column in columns if column.role is Role.SENSOR]
    if any(is_complex(plain(cell)) for position in used for cell in grid.head(position, 50)):
        check_devices(grid.path, len(used), "Keep fewer")
        gains = np.stack([_complex_column(grid, position) for position in used], axis=1)
        form = "one complex number to a cell"
    else:
        named = _pair_by_name(grid, columns)
        used = named or _pair_by_position(grid, columns)
        check_devices(grid.path, len(used) // 2, "Keep fewer")
        parts = read_numbers(grid, used)
        for row, part in np.argwhere(np.isnan(parts.T))[:1]:
            raise grid.fault(row, used[part], "the gain is missing. Write 0 for a dead link.")
        gains = np.ascontiguousarray((parts[0::2] + 1j * parts[1::2]).T)
        form = f"real and imaginary parts, paired by {'name' if named else 'position'}"
        if not named and (doubt := _doubt_of_pairs(gains, [columns[p] for p in used])):
            grid.warnings.append(
                f"The columns of {grid.path.name} were read in pairs, real then imaginary, but "
                f"{doubt}. If they are such pairs, name them re1,im1,re2,im2 and so on. {_WHOLE}"
            )
    if along := listed(c.name for c in columns if _FREQUENCY.fullmatch(spelt(c.name))):
        grid.warnings.append(
            f"The rows were read as slots, though {along} is a frequency. {_KINDS}"
        )
    if unused := [c for c in columns if c.position not in used and c.role is not Role.EMPTY]:
        remarks = grid.warnings if any(column.doubt for column in unused) else grid.notes
        remarks.append(f"Not used as gains: {listed(column.name for column in unused)}.")
    return gains, form


def _doubt_of_pairs(gains: ComplexArray, columns: list[Column]) -> str | None:
    """A fading gain's parts take either sign."""
    signs = [set(np.sign(part).ravel().tolist()) - {0} for part in (gains.real, gains.imag)]
    if signs[0] == signs[1] and len(signs[0]) == 1:
        return "all have one sign, as magnitudes or decibels would"
    if len(signs[0]) == 1 and signs[1] and gains.size >= 6:
        return "the first of each has one sign, as with a magnitude and a phase"
    if doubted := [column.name for column in columns if column.doubt]:
        return f"{listed(doubted)} may be a time or a count"
    numbered = all(re.fullmatch(r"(?!column )\D+\d+", column.name) for column in columns)
    stems = {column.name.rstrip("0123456789") for column in columns}
    return "their names number them one by one" if numbered and len(stems) == 1 else None


def _pair_by_name(grid: Grid, columns: list[Column]) -> list[int]:
    """Positions as re, im, re, im…, where names such as h1_re or "Imag(h1)" give them."""
    names = [re.findall(r"\d+|[^\d ]+", spelt(name)) for name in grid.names]
    for parts in (_PARTS, {"i": 0, "q": 1}, {"r": 0, "i": 1}):
        links: dict[tuple[str, ...], tuple[list[int], list[int]]] = {}
        for position, words in enumerate(names):
            if len(marks := [word for word in words if word in parts]) == 1:
                link = tuple(word for word in words if word not in parts)
                links.setdefault(link, ([], []))[parts[marks[0]]].append(position)
        if any(parts is _PARTS or all(both) for both in links.values()):
            break
    else:
        return []
    for real, imaginary in links.values():
        if len(real) != len(imaginary):
            lone = columns[max(real, imaginary, key=len)[-1]].name
            lacking = "imaginary" if len(real) > len(imaginary) else "real"
            raise InputError(f"{grid.path}: column {lone!r} has no {lacking} part. {_FORM}")
    return [p for both in links.values() for pair in zip(*both, strict=True) for p in pair]


def _pair_by_position(grid: Grid, columns: list[Column]) -> list[int]:
    if polar := listed(c.name for c in columns if any(map(_POLAR.fullmatch, words_of(c.name)))):
        raise InputError(f"{grid.path}: {polar} may be a magnitude or a phase. {_FORM} {_WHOLE}")
    filled = [column for column in columns if column.role is not Role.EMPTY]
    for column in columns[: filled[-1].position] if filled else []:
        if column.role is Role.EMPTY and (grid.names[column.position] or not grid.header):
            raise grid.fault(0, column.position, "the column has no gains.")
    gains = [c for c in columns if c.role is Role.SENSOR or c.doubt]
    if len(gains) % 2 and gains[0].doubt:
        del gains[0]  # An unnamed time or slot number.
    _refuse_log(grid, gains)
    if not gains or len(gains) % 2:
        raise InputError(
            f"{grid.path}, line {grid.lines[0]}: the columns of numbers "
            f"({listed(column.name for column in gains) or 'none'}) do not form pairs. {_FORM} "
            f"{_WHOLE} A time or slot column needs a header that says so."
        )
    return [column.position for column in gains]


def _refuse_log(grid: Grid, columns: list[Column]) -> None:
    """Only their places say that these columns are gains, so their numbers must look like it."""
    numbers = {c: v for c in columns if (v := as_floats(grid.head(c.position, 500))) is not None}
    sizes = [size for values in numbers.values() if (size := np.abs(values).max())]
    stamps = [
        column
        for column, values in numbers.items()
        if len(values) > 2
        and (np.diff(values) > 0).all()
        and values[0] > _STAMP_RATIO * np.quantile(sizes, 0.5, method="lower")
    ]
    flags = [c for c, values in numbers.items() if not np.ptp(values) and not values[0] % 1]
    has_text = len(numbers) + 1 < len(grid.names)
    if not (has_text and len(grid.lines) > 2 and len(numbers) / 2 < len(flags) < len(numbers)):
        flags = []
    if odd := stamps + flags:
        raise InputError(
            f"{grid.path}: {listed((column.name for column in odd), 4)} look like times, "
            f"frequencies or flags, and not like gains. {_KINDS} If some columns are gains, name "
            "them re1,im1,re2,im2 and so on."
        )


def _complex_column(grid: Grid, position: int) -> ComplexArray:
    """Cells such as 0.3-1.2j, as NumPy and MATLAB write them."""
    gains = np.full(len(grid.lines), np.nan, dtype=np.complex128)
    for row, cell in enumerate(grid.cells(position)):
        text = re.sub(r"[ *]", "", plain(cell)).replace("+-", "-").replace(",", ".")
        with contextlib.suppress(ValueError):
            gains[row] = complex(text.replace("i", "j"))
        if not np.isfinite(gains[row]):
            raise grid.fault(row, position, f"{cell.strip()[:60]!r} is not a finite gain.")
    return gains
