"""Reads a TOML file as editors save it, and explains the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_EXPERIMENT_BYTES

from ..inputs.files import decode, read_bytes

# A string that is never closed runs to the end, so that the scan stays linear.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?'
    r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*",
    re.DOTALL,
)
_STRING_OR_OTHER = re.compile(rf"({_STRING_OR_COMMENT.pattern})|[^\"'#]+", re.DOTALL)
_ODD_SPACES = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff", "")
)
_BACKSLASH = (
    "In double quotes a backslash starts an escape. Write the path with /, or in 'single quotes'"
)
# The first pattern that a faulty line matches names its cause.
_SLIPS = (
    (r"[“”„‘’«»]", 'It has typographic quotes. Use straight ones: "text"'),
    (r'"[^"]*\\', _BACKSLASH),
    (r"^\s*```", "It is a Markdown code fence. Remove it"),
    (r"^\s*(;|//|%)", "Comments start with #"),
    (r"=\s*[−–—]", "It has a typographic dash. Use the minus sign -"),
    (
        r"=\s*[+-]?\d+(,\d+){1}\s*(#.*)?$",
        "Write a decimal point, as in 1.5, no thousands separator, and a list as [1, 5]",
    ),
    (r"=\s*[+-]?(\.\d+|\d+\.)\s*(#.*)?$", "A decimal point needs a digit on each side, as in 0.5"),
    (r"=\s*[+-]?0\d+\s*(#.*)?$", "A number cannot start with 0"),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*(#.*)?$", "Write true or false, in lower case"),
    (r"=\s*(?i:none|null|nil)?\s*(#.*)?$", "The key has no value. Give one, or remove the line"),
    (r"=\s*[+-]?[\d.]+\s*[^\d\s.,#_-][^\s#]*\s*(#.*)?$", "Write the number alone, with no unit"),
    (
        r"=\s*[+-]?\d[\d., ']*\d\s*(#.*)?$",
        "Write one number with no separators, or a list as [1, 2]",
    ),
    (r"^\s*[\w.-]+\s*:", "Write key = value, with = for the colon"),
    (r"^[^\"'#]*[\uff01-\uff5e]", "It has full-width characters. Type them as plain ASCII"),
    (r"^[^=]*=\s*[\"'].*[\"']\s*,\s*[\"']", 'A list needs brackets: ["a", "b"]'),
    (r"^[^=]*=.*[;,]\s*$", "Remove the punctuation at the end of the line"),
    (r"^[^=]*=\s*\[?\s*(?:[^\W\d]|[./~])", 'Text needs quotes: key = "text"'),
    (r'^[^"]*"[^"]*$', "A quote is never closed"),
    (r"^\s*\w+( +\w+)+\s*=", "A key cannot contain spaces. Use _"),
)


def read_toml(path: Path) -> dict[str, Any]:
    path = Path(path)
    text, guessed = decode(path, read_bytes(path, MAX_EXPERIMENT_BYTES))
    # Pasted text brings no-break and invisible spaces, which stay only in strings.
    content = _STRING_OR_OTHER.sub(lambda m: m[1] or m[0].translate(_ODD_SPACES), text)
    for token in _STRING_OR_COMMENT.finditer(content):
        if token[0].startswith("#"):
            continue
        cause = None
        if guessed and not token[0].isascii():
            cause = "The encoding of this text is uncertain. Save the file as UTF-8"
        elif token[0].startswith('"') and _is_escaped_path(token[0]):
            cause = _BACKSLASH
        if cause:
            raise _fault(path, content, content.count("\n", 0, token.start()) + 1, cause)
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None
    except ValueError as error:
        raise _explain(path, content, str(error)) from None


def _is_escaped_path(string: str) -> bool:
    """Whether TOML would silently read a path such as "data\\new.csv" with a line break in it."""
    escapes = re.findall(r"\\(.)", string)
    path_like = re.search(r'^"(?:[A-Za-z]:|\.\.?)\\|\.\w{2,5}"$', string)
    return bool(path_like) and any(letter in "btnfr" for letter in escapes)


def _explain(path: Path, content: str, message: str) -> InputError:
    lines = content.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    if place is None:
        return InputError(f"{path} is not valid TOML: {message[:80]}.")
    line = min(int(place[1] or len(lines)), len(lines))
    cause = message[: place.start()]
    if re.match("Cannot (overwrite|declare|redefine|mutate)|Duplicate", cause):
        cause = "This key or table is already set above. Keep one of them"
    elif "Unclosed array" in cause and "[" not in lines[line - 1]:
        cause = "A list above lacks a comma or its closing ]"
    else:
        cause = next(
            (slip for rule, slip in _SLIPS if re.search(rule, lines[line - 1][:300])), cause
        )
    return _fault(path, content, line, cause)


def _fault(path: Path, content: str, line: int, cause: str) -> InputError:
    shown = "".join(c if c.isprintable() else " " for c in content.split("\n")[line - 1][:100])
    return InputError(f"{path}, line {line}: {cause}. The line is: {shown.strip()}")
