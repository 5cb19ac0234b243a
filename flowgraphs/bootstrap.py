"""Run as a script under GNU Radio's interpreter, this loads our packages by file location.

Putting their parent folder on the path would bring the controller's NumPy along, and GNU Radio
fails to import beside a NumPy that it was not built for.
"""

from __future__ import annotations

import importlib
import importlib.util
import sys
from pathlib import Path


def load_packages() -> None:
    """Make `aircomp_sdr` and `aircomp_sdr.flowgraphs` importable."""
    flowgraphs = Path(__file__).resolve().parent
    # In a checkout the rooms stand side by side; installed, this one is inside the core.
    checkout_core = flowgraphs.parent / "aircomp_sdr"
    core = checkout_core if checkout_core.is_dir() else flowgraphs.parent
    for name, folder in ("aircomp_sdr", core), ("aircomp_sdr.flowgraphs", flowgraphs):
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, folder / "__init__.py")
            assert spec is not None and spec.loader is not None
            sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])


if __name__ == "__main__":
    # This script's own folder would shadow top-level names.
    sys.path[:] = [path for path in sys.path if Path(path) != Path(__file__).resolve().parent]
    load_packages()
    importlib.import_module(f"aircomp_sdr.flowgraphs.{sys.argv.pop(1)}").main()
