"""How a message names a setting: as Python's keyword, or as the command line's flag.

Call `setting` where the message is made, and not at import. Finished text is never rewritten.
"""

from __future__ import annotations

import contextlib
import shlex
from collections.abc import Iterator
from contextvars import ContextVar

_FLAGS = ContextVar("flags", default=False)


class Placeholder(str):
    """Stands for a value that the user supplies, as FILE does."""

    def __repr__(self) -> str:
        return str(self)


def setting(name: str, value: object = None) -> str:
    """`snr_db=10` or `--snr-db 10`. With no value, `snr_db=` or `--snr-db`."""
    flag = "--" + name.replace("_", "-")
    if value is not None and value is not True:
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        flag += f" {shlex.quote(text)}"
    return either(flag, f"{name}=" if value is None else f"{name}={value!r}")


def either(command_line: str, python: str) -> str:
    """For what `setting` cannot derive, such as `--simulate` for `hardware=False`."""
    return command_line if spells_flags() else python


def counted(number: int, noun: str, plural: str = "") -> str:
    """Such as "1 slot" or "1,200 slots"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def spells_flags() -> bool:
    return _FLAGS.get()


@contextlib.contextmanager
def spelling_flags(flags: bool = True) -> Iterator[None]:
    """The command line runs inside this."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)
