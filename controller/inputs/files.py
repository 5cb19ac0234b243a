"""Opens a user's file: checks its kind and size, and decodes text or loads an array."""

import codecs
import io
import math
import re
import stat
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aircomp_sdr.errors import InputError

NPY_MAGIC = b"\x93NUMPY"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet (.xlsx, .ods) or an archive (.zip, .npz). Save the sheet as "
    "CSV, or the array with numpy.save",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file. Save it as CSV or plain text",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export the data as CSV or .npy",
    b"MATLAB 5.0 MAT": "a MATLAB file. Export the data as CSV with writematrix",
    b"MATLAB 7.3 MAT": "a MATLAB file. Export the data as CSV with writematrix",
    b"%PDF-": "a PDF document. Export the data as CSV",
    b"{\\rtf": "rich text. Save it as plain text",
}
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))


@dataclass(frozen=True)
class Text:
    """A decoded file, with "\\n" ending its lines."""

    content: str
    guessed: bool
    """True if the file is not Unicode, and Windows-1252 was assumed."""


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Read a regular file whole. A pipe is refused unopened, because opening it could block."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Give a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        if status.st_size > limit_bytes:
            raise InputError(
                f"{path} has {status.st_size:,} bytes, above the limit of "
                f"{limit_bytes >> 20:,} MiB."
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from error


def decode(path: Path, data: bytes, encoding: str | None = None) -> Text:
    """Decode by `encoding`, by the byte-order mark, as UTF-8 or else as Windows-1252."""
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {kind}.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    declared = encoding or marked or _unmarked_utf16(data)
    guessed = False
    try:
        content = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or declared not in (None, "utf-8"):
            line = data[: error.start].decode(declared or "utf-8", "replace").count("\n") + 1
            remedy = "Check --encoding" if encoding else "The file may be cut short or binary"
            raise InputError(f"{path}, line {line}: not valid {declared}. {remedy}.") from None
        # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
        content, guessed = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown text encoding {encoding!r}. --encoding takes names such as utf-8, cp1252, "
            "cp1251, gbk and shift_jis."
        ) from None
    # NUL is padding from a logger or a fixed-width export, unless the file is full of it.
    content = content.rstrip("\0\x1a")
    start = content[:8192]
    if len(_CONTROL.findall(start)) > max(4, len(start) // 50):
        raise InputError(f"{path} is a binary file, not text.")
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(content.lstrip("\ufeff"), guessed)


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2048]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def load_array(path: Path, data: bytes) -> NDArray[Any]:
    """A numeric `.npy` array. Its header is checked against the file, and nothing is unpickled."""
    stream = io.BytesIO(data)
    formats = np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            first_version = formats.read_magic(stream) == (1, 0)
            read = formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0
            shape, fortran_order, dtype = read(stream)
    except Exception as error:  # NumPy passes on whatever the header's parser raises.
        raise InputError(f"{path} is not a valid .npy file: its header is damaged.") from error
    if dtype.kind not in "biufc":
        raise InputError(
            f"{path} holds objects, text or records ({dtype}), not plain numbers. "
            "Save a numeric array with numpy.save."
        )
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"{path} has shape {list(shape)}. It needs one column for each device, "
            "and at least one row."
        )
    if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
        raise InputError(f"{path} is cut short: it is too small for its shape {list(shape)}.")
    flat = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return flat.reshape(shape, order="F" if fortran_order else "C")


def tidy(text: str) -> str:
    """A name as it should be shown: no invisible characters, and single spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """A name as it should be compared: also without case or full-width forms."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()
