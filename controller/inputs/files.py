"""Opens a user's file: checks its kind and size, and decodes its text."""

import codecs
import re
import stat
from pathlib import Path

from aircomp_sdr.errors import InputError
from aircomp_sdr.spelling import setting

_OTHER_FORMATS = {
    b"PK\x03\x04": "an archive, an .ods spreadsheet or a damaged .xlsx. Unpack it, or save as CSV",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel or Word file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export the data as CSV or .npy",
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


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Read a regular file whole. A pipe is refused unopened, because opening it could block."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Give a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        check_size(path, status.st_size, limit_bytes)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from error


def check_size(path: Path, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"{path} holds more than the limit of {limit_bytes >> 20:,} MiB.")


def is_too_sparse(cells: int, filled: int) -> bool:
    """Whether a table of nearly empty `cells` would take memory out of step with its file."""
    return cells > max(5_000_000, 20 * filled)


def decode(path: Path, data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with "\\n" ending its lines, and whether Windows-1252 had to be assumed."""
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
            remedy = "The file may be cut short or binary"
            if encoding:
                remedy = f"Check {setting('encoding')}"
            raise InputError(f"{path}, line {line}: not valid {declared}. {remedy}.") from None
        # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
        content, guessed = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    except (LookupError, ValueError):
        raise InputError(f"Unknown text encoding {encoding!r}. Try cp1251 or gbk.") from None
    # NUL is padding from a logger or a fixed-width export, unless the file is full of it.
    content = content.rstrip("\0\x1a")
    start = content[:8192]
    if len(_CONTROL.findall(start)) > max(4, len(start) // 50) or (guessed and _is_samples(data)):
        raise InputError(f"{path} is a binary file, not text.")
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return content.lstrip("\ufeff"), guessed


def _is_samples(data: bytes) -> bool:
    """A steady signal's few byte values may miss the control codes, but they are no digits."""
    middle = data[len(data) // 2 : len(data) // 2 + 8192]
    high, digits = (len(re.findall(kind, middle)) for kind in (rb"[\x80-\xff]", rb"\d"))
    return len(middle) >= 32 and high > len(middle) / 8 and digits < len(middle) / 50


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2048]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
