"""Options that take a list. The shell splits one that has spaces, and it is put together here."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperOption

from aircomp_sdr.errors import InputError

_ONCE = ("--policy", "--columns", "--weights", "--bins", "--budget", "--peak-power")
_LISTS = (*_ONCE, "--vary", "--set")
# In an option's help, this stands for the policies' names. Their registry loads NumPy, so it is
# read only when the help is shown.
POLICIES = "<the policies>"


class ListCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        valued = {
            name
            for parameter in self.params
            for name in parameter.opts
            if name.startswith("-") and not getattr(parameter, "is_flag", True)
        }
        takes_numbers = any(parameter.name == "gains" for parameter in self.params)
        return super().parse_args(ctx, _mended(args, valued, takes_numbers))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from aircomp_sdr.policies import POLICY_NAMES

        for parameter in self.params:
            if isinstance(parameter, TyperOption) and parameter.help:
                parameter.help = parameter.help.replace(POLICIES, ", ".join(POLICY_NAMES))
        super().format_help(ctx, formatter)


def _mended(words: list[str], valued: set[str], takes_numbers: bool) -> list[str]:
    """`valued` are the options with a value. `takes_numbers` says what the arguments are."""
    options: list[list[str]] = []  # each with its value
    arguments: list[str] = []
    strays: list[tuple[list[str], list[str]]] = []  # lists, with the arguments right behind each
    words = list(words)
    while words:
        word = words.pop(0)
        name, equals, value = word.partition("=")
        if word == "--":
            arguments += words
            break
        if not word.startswith("-"):
            arguments.append(word)
        elif name not in valued:
            options.append([word])
        elif not equals and not words:
            return [word]  # The parser says that its value is missing.
        else:
            value = value if equals else words.pop(0)
            while name in _LISTS and words and _continues(name, value, words[0]):
                more = words.pop(0)
                has_comma = value.endswith(",") or more.startswith(",")
                value += more if has_comma else f",{more}"
            option = _add(options, name, value, adds_up=name == "--policy" and not takes_numbers)
            count = next((n for n, each in enumerate(words) if each.startswith("-")), len(words))
            if name in _LISTS and count:
                strays.append((option, words[:count]))
    for (name, value), behind in strays:
        if takes_numbers:
            elsewhere = len(arguments) > len(behind) or any(o[0] == "--channel" for o in options)
            misread = elsewhere and name != "--policy"
        else:
            behind = [word for word in behind if not _is_file(word)]
            misread = bool(behind) and not any("=" in word for word in behind)
        if misread:
            raise InputError(
                f"a space ends the value of {name}. Write a list with commas: "
                f"{shlex.join([name, ','.join([value, *behind])])}"
            )
    mended = [word for option in options for word in option]
    return [*mended, "--", *arguments] if arguments else mended


def _add(options: list[list[str]], name: str, value: str, adds_up: bool) -> list[str]:
    """Of a list that is given twice the last counts, as scripts expect, unless it `adds_up`."""
    option = next((each for each in options if each[0] == name and name in _ONCE), None)
    if option is None:
        options.append(option := [name, value])
    elif adds_up:
        option[1] = ",".join(dict.fromkeys(f"{option[1]},{value}".split(",")))
    elif value != option[1]:
        print(f"Warning: {name} is given twice, and only the last counts", file=sys.stderr)
        option[1] = value
    return option


def _continues(name: str, value: str, word: str) -> bool:
    if word.startswith("--") or word.endswith(".toml") or value.endswith("=,"):
        return False
    if value.endswith(",") or word.startswith(","):
        return True
    if name != "--policy" or word.startswith("-"):
        return False
    from aircomp_sdr.policies import POLICY_NAMES

    first = word.partition(",")[0]
    return first in POLICY_NAMES or first.endswith(".py")


def _is_file(word: str) -> bool:
    """Whether it is a file or looks like one. Asking about a very long name would raise."""
    return word.endswith(".toml") or "/" in word or (len(word) < 250 and Path(word).exists())
