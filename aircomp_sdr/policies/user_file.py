"""Loading a user's Python file that defines `policy`, with the neighbours that it imports."""

from __future__ import annotations

import contextlib
import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from ..errors import InputError
from ..user_code import compile_source, last_line_in

_MODULE_NAME = "aircomp_user_policy"
_IMPORT_SYSTEM = threading.RLock()


class PolicyFile:
    """One copy of the file. It shares no globals with another, and nor do its neighbours."""

    def __init__(self, path: Path) -> None:
        self._folder = path.resolve().parent
        self._neighbours: dict[str, ModuleType] = {}
        code, module = _compiled(path), ModuleType(_MODULE_NAME)
        module.__file__ = str(path)
        importlib.invalidate_caches()
        with self.importing():
            sys.modules[_MODULE_NAME] = module  # dataclasses look their module up while it loads
            try:
                exec(code, module.__dict__)
            except (Exception, SystemExit) as error:
                raise located(error, str(path), 1) from error
            finally:
                sys.modules.pop(_MODULE_NAME, None)
        if not callable(getattr(module, "policy", None)):
            raise InputError(
                f"{path} must define policy(gain, budget, noise_var), returning (power, eta). "
                "For a class, add the line: policy = YourClass"
            )
        self.policy: Callable[..., Any] = module.policy

    @contextlib.contextmanager
    def importing(self) -> Iterator[None]:
        """Within it, the file's folder is searched first, as for a script."""
        with _IMPORT_SYSTEM:
            lent = {n: module for n, module in self._neighbours.items() if n not in sys.modules}
            count = len(sys.modules)
            sys.modules.update(lent)
            sys.path.insert(0, str(self._folder))
            try:
                yield
            finally:
                sys.path.remove(str(self._folder))
                if len(sys.modules) > count:
                    own = [name for name in list(sys.modules)[count:] if self._holds(name)]
                    self._neighbours |= {name: sys.modules.pop(name) for name in own}

    def _holds(self, name: str) -> bool:
        top = name.partition(".")[0]
        module = sys.modules.get(top)
        places = getattr(module, "__path__", None) or [getattr(module, "__file__", None) or ""]
        return top != "aircomp_sdr" and any(Path(p).parent == self._folder for p in places)


def located(error: BaseException, file: str, line: int) -> InputError:
    """The error with the last line of the user's file that it passed through."""
    line = last_line_in(file, error) or line
    return InputError(f"{file}, line {line}: {type(error).__name__}: {error}")


def _compiled(path: Path) -> CodeType:
    try:
        return compile_source(path)
    except OSError as error:
        raise InputError(f"cannot read the policy file {path}: {error.strerror}") from error
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno or 1}: {error.msg}") from error
    except ValueError as error:
        raise InputError(f"{path} is not Python source: {error}") from error
