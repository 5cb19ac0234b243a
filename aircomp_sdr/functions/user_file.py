"""Loads a user's function from a Python file that defines `pre` and `post`."""

import sys
from pathlib import Path
from types import ModuleType

from ..errors import InputError
from ..limits import MAX_EXPERIMENT_BYTES
from ..user_code import compile_source
from .function import Function, explain


def check_file(path: Path) -> None:
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such function file.")
        if path.stat().st_size > MAX_EXPERIMENT_BYTES:
            raise InputError(f"{path}: a function file may be {MAX_EXPERIMENT_BYTES >> 20} MiB.")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error


def load_function(path: Path) -> Function:
    """Run the file, as importing it would, and take its definitions."""
    check_file(path)
    module = ModuleType(f"aircomp_user_function_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    try:
        exec(compile_source(path), module.__dict__)
    except SyntaxError as error:
        raise InputError(f"{error.filename or path}, line {error.lineno}: {error.msg}.") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} failed to load: {explain(error, str(path))}") from error
    for role in ("pre", "post"):
        if not hasattr(module, role):
            raise InputError(
                f"{path} does not define {role}. A function file defines pre(x), which each "
                "device applies to its readings, and post(mean), which gives the result."
            )
    return Function(
        module.pre,
        module.post,
        exact=getattr(module, "exact", None),
        domain=getattr(module, "domain", None),
        name=path.stem,
        output_names=getattr(module, "output_names", None),
    )
