"""A message names a setting as a flag on the command line, and as a keyword in Python."""

import ast
import re

import pytest

from aircomp_sdr import InputError
from aircomp_sdr.controller import run, sweep
from aircomp_sdr.spelling import counted, spelling_flags
from support import ROOT
from support.commands import in_process

# Python reaches none of these, or they quote whole commands.
COMMANDS_ONLY = re.compile(
    r"controller/(cli/|doctor/|sounder/|results/recording/|studies/theory/solving|"
    r"network/(companion|hosting))"
)


@pytest.fixture(autouse=True)
def _as_on_the_command_line():
    """Here each front end is left to choose."""


def test_each_front_end_spells_the_setting_and_leaves_the_users_text(saved):
    path = saved("--columns,--scale\n1,2\n3,4\n", name="--transmit.csv")
    theirs = r"--transmit\.csv has no column '--centre' \({}\).* are '--columns', '--scale'.* {},"
    with pytest.raises(InputError, match=theirs.format("--columns", "--header-line")):
        in_process("run", "--data", path, "--columns=--centre")
    with pytest.raises(InputError, match=theirs.format("columns=", "header_line=")):
        run(data=path, columns=["--centre"])
    with pytest.raises(InputError, match=r"leave out theory=True"):
        sweep(vary={"radio": ["ideal", "usrp"]}, theory=True)


def test_a_remedy_can_be_pasted_into_the_call(saved, tmp_path):
    path = saved("temp a,temp b,humidity\n1.5,2.5,50\n3.5,oops,60\n2.5,1.5,55\n")
    given = {}
    for remedy in r"such as (columns=\[.*?\])", r"add (missing=\[.*?\])":
        with pytest.raises(InputError) as caught:
            sweep(data=path, theory=True, out=tmp_path / "swept", **given)
        name, value = re.search(remedy, str(caught.value))[1].split("=")
        given[name] = ast.literal_eval(value)
    assert given == {"columns": ["temp a", "temp b"], "missing": ["oops"]}
    assert sweep(data=path, theory=True, out=tmp_path / "swept", **given).summary["rows"]
    with spelling_flags(), pytest.raises(InputError, match="such as --columns 'temp a,temp b'"):
        run(data=path)


def texts_for_both(node):
    """The strings in a tree, but for docstrings and those that `either` gives the command line."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "either":
        children = node.args[1:]
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        children = []
    if getattr(node, "name", "") == "parse_axis":  # It reads the text of a flag.
        children = []
    for child in children:
        yield from texts_for_both(child)


def test_no_message_that_python_can_meet_has_a_flag_written_into_it():
    paths = [path for room in ("controller", "aircomp_sdr") for path in (ROOT / room).rglob("*.py")]
    found = [
        (path.name, text)
        for path in paths
        if not COMMANDS_ONLY.match(str(path.relative_to(ROOT)))
        for text in texts_for_both(ast.parse(path.read_text()))
        if re.search(r"(?<![\w-])--[a-z]", re.sub("`.*?(`|$)", "", text))
    ]
    assert not found


def test_only_one_of_a_thing_takes_the_singular():
    assert [counted(n, "slot") for n in (0, 1, 1200)] == ["0 slots", "1 slot", "1,200 slots"]
    assert counted(2, "pass", "passes") == "2 passes"
