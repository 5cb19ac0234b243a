"""Makes docs/reference/api.md from the docstrings of the public names."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs/reference/api.md"
MODULES = ("aircomp_sdr.controller", "aircomp_sdr")
_OPENING = """\
<!-- Made from the docstrings by scripts/reference. Edit those, and run it again. -->
# Every public name

In Python, `help(NAME)` explains each argument and result, and gives an example.

Square brackets give an array's shape. K is the number of devices, and N the number of channel
states. Gains h are amplitudes. Powers, η and the noise variance σ² are linear and share one unit.
The theorems are those of [the paper](paper.md).
"""


def public_names() -> Iterator[tuple[str, str, Any]]:
    """Module, name and object."""
    for title in MODULES:
        module = import_module(title)
        members = [(title, name, getattr(module, name)) for name in module.__all__]
        yield from sorted(members, key=lambda member: _rank(*member[1:]))


def page() -> str:
    parts = [_OPENING]
    for title in MODULES:
        members = [(name, each) for module, name, each in public_names() if module == title]
        entries = [entry for name, member in members for entry in _entries(name, member)]
        parts += [f"## `{title}`\n", "".join(entries)]
    return "\n".join(parts)


def _rank(name: str, member: Any) -> tuple[bool, ...]:
    """Functions come first, and exceptions last. Later examples open what `run` wrote."""
    return _is_exception(member), inspect.isclass(member), name != "run"


def _is_exception(member: Any) -> bool:
    return inspect.isclass(member) and issubclass(member, BaseException)


def _entries(name: str, member: Any) -> Iterator[str]:
    yield f"- {_entry(name, member)}\n"
    parts = vars(member).items() if inspect.isclass(member) else ()
    public = {key: part for key, part in parts if not key.startswith("_")}
    values = [key for key, part in public.items() if isinstance(part, property | cached_property)]
    if values:
        yield f"  - It has {', '.join(f'`{key}`' for key in values)}.\n"
    for key, part in public.items():
        if inspect.isfunction(part):
            yield f"  - {_entry(key, part)}\n"


def _entry(name: str, member: Any) -> str:
    docstring = inspect.cleandoc(member.__doc__)
    # Results are returned, and never made by their users.
    is_called = inspect.isfunction(member) or "\nArgs:" in docstring
    summary = " ".join(docstring.partition("\n\n")[0].split())
    return f"`{name}{_arguments(member) if is_called else ''}`: {summary}"


def _arguments(function: Any) -> inspect.Signature:
    listed = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in listed if p.name != "self"])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
