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


# Each may import only those before it.
LAYERS = {
    "aircomp_sdr": (
        "errors spelling arrays limits user_code wire power modem tracking simulation policies "
        "functions"
    ),
    "controller": (
        "python_path storage inputs settings network loop world launch results "
        "experiment doctor sounder studies api cli"
    ),
    "flowgraphs": "bootstrap home blocks radios nodes grc probe listen",
}


def parts_imported(room):
    """Pairs of a part of the room, and a full name that it imports."""
    for path in (ROOT / room).rglob("*.py"):
        if (part := path.relative_to(ROOT / room).parts[0].removesuffix(".py")) != "__init__":
            yield from ((part, name) for name in imports(path))


@pytest.mark.parametrize("room", ROOMS)
def test_the_parts_of_a_room_import_one_way(room):
    order, prefix = LAYERS[room].split(), ".".join(package_of(ROOT / room)) + "."
    pairs = {
        (part, name.removeprefix(prefix).partition(".")[0])
        for part, name in parts_imported(room)
        if name.startswith(prefix)
    }
    assert len(pairs) > 3
    assert [(a, b) for a, b in pairs if order.index(a) < order.index(b)] == []


def test_only_the_launcher_and_scoring_can_reach_the_world():
    def importers(room, *prefixes):
        return {
            str(path.relative_to(ROOT / room))
            for path in (ROOT / room).rglob("*.py")
            if any(name.startswith(prefixes) for name in imports(path))
        }

    outside = {
        p for p in importers("controller", "aircomp_sdr.controller.world") if "world/" not in p
    }
    assert outside == {"launch.py", "results/scoring.py"}
    models = [f"aircomp_sdr.simulation.{name}" for name in ("channel", "profiles", "air", "fading")]
    assert {path.partition("/")[0] for path in importers("controller", *models)} <= {
        "world",
        "inputs",
    }
    assert {path.partition("/")[0] for path in importers("aircomp_sdr", *models)} == {"simulation"}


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
