"""Excel's workbooks, as text."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from aircomp_sdr.errors import InputError

from .cells import fold, tidy
from .files import is_too_sparse


class Sheet(NamedTuple):
    text: str = ""  # With tabs, and one line to a row.
    doubts: tuple[str, ...] = ()


def read_workbook(path: Path, data: bytes, wanted: str | None) -> dict[str, Sheet]:
    """Hidden sheets count only if named."""
    formulas = _open(data, results=False) if _has_formulas(data) else None
    sheets = {}
    for sheet in _open(data, results=True):
        sheets[sheet.title] = Sheet()
        chosen = fold(sheet.title) == fold(wanted) if wanted else sheet.sheet_state == "visible"
        if chosen:
            doubt = formulas and _uncalculated(path, formulas[sheet.title], sheet)
            sheets[sheet.title] = Sheet(_text(path, sheet), (doubt,) if doubt else ())
    return sheets


def _open(data: bytes, results: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
    for sheet in book:
        sheet.reset_dimensions()  # Some programs declare a wrong size.
    return book


def _has_formulas(data: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    return any(re.search(rb"</(\w+:)?f>", part) for part in parts)


def _uncalculated(path: Path, formulas: Any, results: Any) -> str | None:
    """Programs that write formulas without calculating them save no result, or else 0."""
    places = []
    for cells, values in zip(formulas.rows, results.values, strict=True):
        for cell, value in zip(cells, values, strict=True):
            if cell.data_type == "f" and value not in (None, 0):
                return None
            places += [cell.coordinate] if cell.data_type == "f" else []
    if not places:
        return None
    return (
        f"The formulas of {path.name}, from cell {places[0]} on, were never calculated: their "
        "saved results are empty or 0. Open it in a spreadsheet program, and save it again."
    )


def _text(path: Path, sheet: Any) -> str:
    rows = ["\t".join(map(_cell_text, row)).rstrip("\t") for row in sheet.values]
    tabs = max((row.count("\t") for row in rows), default=0)
    if is_too_sparse(tabs * sum(map(bool, rows)), sum(map(len, rows))):
        raise InputError(f"{path}: sheet {sheet.title!r} has cells far right of its table.")
    return "\n".join(row and row + "\t" * (tabs - row.count("\t")) for row in rows)


def _cell_text(value: object) -> str:
    return "" if value is None else tidy(str(value)).lstrip('"')
