"""Makes docs/reference/api.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs/reference/api.md"
MODULES = ("aircomp_sdr.controller", "aircomp_sdr")
_LINE = 100
_OPENING = """\
<!-- Made from the docstrings by scripts/reference. Edit those, and run it again. -->
# Python reference

Every public name, with an example that the tests run. [python.md](python.md) is the guide, and
[slot.md](../slot.md) explains the terms. The theorems are those of [the paper](paper.md).

Square brackets give an array's shape. K is the number of devices, and N the number of channel
states: a state is one gain for each device. Gains h are amplitudes, not powers or decibels. Powers,
η and the noise variance σ² are linear and share one unit, so the SNR is budget·|h|²/σ². An MSE is
that of the average of K values, each of variance 1. Other units stand in the names: `_db`, `_s`,
`_hz`.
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
        links = ", ".join(f"[`{name}`](#{name.lower()})" for name, _ in members)
        parts += [f"## `{title}`\n", f"{links}\n"]
        for name, member in members:
            parts += [f"### `{name}`\n", *_entry(name, member)]
    return "\n".join(parts)


def _rank(name: str, member: Any) -> tuple[bool, ...]:
    """Functions come first, and exceptions last. Later examples open what `run` wrote."""
    return _is_exception(member), inspect.isclass(member), name != "run"


def _is_exception(member: Any) -> bool:
    return inspect.isclass(member) and issubclass(member, BaseException)


def _entry(name: str, member: Any) -> Iterator[str]:
    bases = [base.__name__ for base in getattr(member, "__bases__", ()) if base is not object]
    if bases:
        yield f"A kind of {' and '.join(f'`{base}`' for base in bases)}.\n"
    # Results are returned, and never made by their users.
    if inspect.isfunction(member) or "\nArgs:" in inspect.cleandoc(member.__doc__):
        yield _signature(name, member)
    yield from _sections(member.__doc__)
    for key, part in vars(member).items() if inspect.isclass(member) else ():
        is_value = isinstance(part, property | cached_property)
        if not key.startswith("_") and (is_value or inspect.isfunction(part)):
            yield f"#### `{name}.{key}`\n"
            yield from [] if is_value else [_signature(key, part)]
            yield from _sections(part.__doc__ or "")


def _signature(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    listed = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    bare = inspect.Signature([p for p in listed if p.name != "self"])
    result = signature.return_annotation
    ending = f" -> {result}" if result not in (signature.empty, None, "None", "Any") else ""
    text = textwrap.fill(f"{name}{bare}{ending}", _LINE, subsequent_indent=" " * (len(name) + 1))
    return f"```text\n{text}\n```\n"


def _sections(docstring: str) -> Iterator[str]:
    """Prose, and the indented blocks under headings such as `Args:`."""
    block = r"^([A-Z]\w+):\n((?:(?:    .*)?(?:\n|\Z))+)"
    prose, *rest = re.split(block, inspect.cleandoc(docstring), flags=re.MULTILINE)
    yield from _prose(prose)
    for heading, indented, prose in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        body = textwrap.dedent(indented).strip()
        if heading == "Example":
            yield f"```{'pycon' if body.startswith('>>>') else 'python'}\n{body}\n```\n"
        elif heading in ("Args", "Attributes", "Raises"):
            title = {"Args": "Argument", "Attributes": "Attribute"}.get(heading, heading)
            items = [" ".join(item.split()).partition(": ") for item in re.split(r"\n(?=\S)", body)]
            rows = [f"| `{key}` | {_escaped(text)} |\n" for key, _, text in items]
            yield f"| {title} | Meaning |\n|---|---|\n{''.join(rows)}"
        else:
            yield from _prose(f"{heading}: {body}")
        yield from _prose(prose)


def _prose(text: str) -> list[str]:
    return [f"{text.strip()}\n"] if text.strip() else []


def _escaped(text: str) -> str:
    return text.replace("|", r"\|")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
