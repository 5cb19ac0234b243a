"""Plain tables of figures in the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

# A narrow terminal may wrap a line, but no number is ever folded or cut to fit it.
_ANY_WIDTH = 10_000


def plain_console(stderr: bool = False) -> Console:
    """Users' names for columns and files are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns are text, and the others numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(titles):
        table.add_column(title, justify="left" if index < labels else "right")
    for row in rows:
        table.add_row(*row)
    console = plain_console()
    console.width = _ANY_WIDTH
    console.print(table)


def number(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)
