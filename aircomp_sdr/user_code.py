"""What users' policy files and function files have in common."""

import codecs
import traceback
from pathlib import Path
from types import CodeType


def compile_source(path: Path) -> CodeType:
    """Also from UTF-16, which Windows PowerShell writes and Python itself refuses."""
    source = path.read_bytes()
    wide = source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = source.decode("utf-16") if wide else source
    return compile(text, str(path), "exec", dont_inherit=True)


def last_line_in(file: str, error: BaseException) -> int | None:
    """The last line of `file` that the error passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == file), None)
