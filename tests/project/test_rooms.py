"""Imports run controller → aircomp_sdr ← flowgraphs."""

import ast
import sys
import tomllib

import pytest

from support import ROOT, run_under_gnuradio

ROOMS = ["aircomp_sdr", "controller", "flowgraphs"]


def package_of(folder):
    parts = folder.relative_to(ROOT).parts
    return parts if parts[0] == "aircomp_sdr" else ("aircomp_sdr", *parts)


def imports(path):
    package = package_of(path.parent)
    for node in ast.walk(ast.parse(path.read_text(), feature_version=(3, 10))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = ".".join([*base, *filter(None, [node.module])])
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("room", "barred"),
    [
        ("aircomp_sdr", ("aircomp_sdr.controller", "aircomp_sdr.flowgraphs", "gnuradio", "pmt")),
        ("controller", ("aircomp_sdr.flowgraphs", "gnuradio", "pmt")),
        ("flowgraphs", ("aircomp_sdr.controller",)),
    ],
)
def test_imports_stay_in_their_rooms(room, barred):
    found = [(path.name, name) for path in (ROOT / room).rglob("*.py") for name in imports(path)]
    assert found
    assert [pair for pair in found if pair[1].startswith((*barred, "pickle", *ROOMS[1:]))] == []


def test_nodes_load_only_numpy_zmq_and_gnuradio(tmp_path):
    script = tmp_path / "list_modules.py"
    script.write_text(
        "import sys, aircomp_sdr.flowgraphs.nodes.process\n"
        "import aircomp_sdr.flowgraphs.radios.usrp, aircomp_sdr.flowgraphs.radios.hackrf\n"
        "for name, module in list(sys.modules.items()):\n"
        "    if name.startswith('aircomp_sdr.'): print(module.__file__)\n"
    )
    files = [
        ROOT / line for line in run_under_gnuradio(script).splitlines() if line.endswith(".py")
    ]
    outside = {name.partition(".")[0] for path in files for name in imports(path)}
    outside -= sys.stdlib_module_names - {"tomllib"}
    assert outside == {"aircomp_sdr", "gnuradio", "numpy", "pmt", "zmq"}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for room in ROOMS for path in (ROOT / room).rglob("*.py")}
    assert sorted(listed) == sorted(".".join(package_of(folder)) for folder in folders)
