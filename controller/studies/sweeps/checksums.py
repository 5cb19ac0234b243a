"""Checksums of what a sweep rests on, so that it never resumes with something else."""

from __future__ import annotations

import ast
import hashlib
import io
import sys
import sysconfig
import uuid
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from aircomp_sdr.policies.copies import globals_used

from ...settings.loading import is_path
from ...settings.model import CHANNEL_NAMES, Settings

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def file_checksum(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""  # the file's own reader says what is wrong


def input_files(settings: Settings) -> list[str]:
    policies = [name for name in settings.policy if name.endswith(".py")]
    paths = policies + [str(path) for name in policies for path in _neighbours(Path(name))]
    paths += [settings.function] if is_path("function", settings.function) else []
    paths += [] if settings.channel in CHANNEL_NAMES else [settings.channel]
    paths += [] if settings.data is None else [settings.data]
    return [path for path in paths if path not in settings.objects.files]


def object_checksums(settings: Settings) -> dict[str, str]:
    objects = settings.objects
    code: dict[str, Any] = dict(objects.policies)
    if objects.function:
        code[settings.function] = objects.function
    checksums = {name: _code_checksum(each) for name, each in code.items()}
    for name, content in objects.files.items():
        checksums[name] = hashlib.sha256(content).hexdigest()
    return checksums


def _neighbours(policy: Path) -> list[Path]:
    """The files beside it that it imports, directly or through one another."""
    folder, files = policy.resolve().parent, [policy.resolve()]
    for file in files:
        for name in _imported(file):
            found = [folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))]
            files += [path for path in found if path.is_file() and path not in files]
    return files[1:]


def _imported(file: Path) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return sorted({name.partition(".")[0] for name in names} - {"aircomp_sdr"})


def _code_checksum(code: Any) -> str:
    stream = io.BytesIO()
    try:
        _Fingerprinter(stream).dump(code)
    except Exception:  # What cannot be compared counts as new each time.
        return uuid.uuid4().hex
    return hashlib.sha256(stream.getvalue()).hexdigest()


class _Fingerprinter(cloudpickle.Pickler):
    """Writes the user's code with the values that it reads, wherever it was typed. Never loaded."""

    def reducer_override(self, value: Any) -> Any:
        parts: Any
        if isinstance(value, CodeType):
            parts = value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif isinstance(value, FunctionType) and _is_users(value.__module__):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            defaults = value.__defaults__, value.__kwdefaults__
            parts = value.__code__, defaults, cells, globals_used(value), vars(value)
        elif isinstance(value, type) and _is_users(value.__module__):
            skipped = "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "_abc_impl"
            parts = value.__bases__, {k: v for k, v in vars(value).items() if k not in skipped}
        elif isinstance(value, ModuleType) and _is_users(value.__name__):
            parts = {k: v for k, v in vars(value).items() if not k.startswith("__")}
        else:
            return super().reducer_override(value)
        return _Fingerprint, (), parts


class _Fingerprint:
    pass


def _is_users(module: str | None) -> bool:
    if module is None or module == "__main__":
        return True
    if module.partition(".")[0] in {*sys.stdlib_module_names, "aircomp_sdr"}:
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return not file.startswith(_INSTALLED) and "site-packages" not in file
