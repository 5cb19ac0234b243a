"""Workbooks, MATLAB's and NumPy's files and gzip, for sensors and channels alike."""

import contextlib
import datetime
import gzip
import subprocess
import sys

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from aircomp_sdr.controller.inputs import formats
from aircomp_sdr.controller.inputs.channel_file import read_channel_file
from aircomp_sdr.controller.inputs.sensor_table import read_sensors
from aircomp_sdr.controller.inputs.trace_file import is_trace, read_trace
from aircomp_sdr.errors import InputError

READINGS = np.array([[21.5, 19], [22.25, np.nan], [20, 1 / 3]])
GAINS = np.array([[1.5 - 2j, 0.25j], [-3, 4 + 5j], [1j, 1]])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def save_mat_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            array = np.atleast_2d(array)
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("log", data=[7, 8, 9]).attrs["MATLAB_class"] = np.bytes_("table")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file")


SAVERS = {
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_mat_73,
}


@pytest.fixture(params=SAVERS)
def stored(request, tmp_path):
    def store(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return store


def test_the_only_array_needs_no_name(stored):
    table = read_sensors(stored(readings=READINGS, t=np.arange(3.0), rate=10.0))
    assert_array_equal(table.values, READINGS.T)
    assert "variable 'readings'" in " ".join(table.notes)
    assert_array_equal(read_channel_file(stored(H=GAINS, fc=915e6)).gains, GAINS)
    assert_array_equal(read_channel_file(stored(h=GAINS[0])).gains, GAINS[:1])


def test_one_of_several_arrays_is_named(stored):
    path = stored(x=READINGS, H=GAINS)
    with pytest.raises(InputError, match=r"several variables.*'x'.*--variable NAME"):
        read_sensors(path)
    with pytest.raises(InputError, match="channel_variable=NAME"):
        read_channel_file(path)
    with pytest.raises(InputError, match=r"no variable 'y'.*'x'"):
        read_sensors(path, variable="y")
    assert_array_equal(read_sensors(path, variable="x").values, READINGS.T)
    assert_array_equal(read_channel_file(path, variable="h").gains, GAINS)


def test_vectors_of_one_length_are_a_table(stored):
    table = read_sensors(stored(time=np.arange(3.0), north=READINGS[:, 0], south=READINGS[:, 1]))
    assert (table.names, table.time_name) == (["north", "south"], "time")
    assert_array_equal(table.values, READINGS.T)


def test_three_dimensions_are_refused(stored):
    with pytest.raises(InputError, match=r"'H' has shape \[2, 3, 4\]"):
        read_channel_file(stored(H=np.ones((2, 3, 4))))


def test_a_struct_has_its_fields_by_name(tmp_path):
    savemat(tmp_path / "a.mat", {"run": {"x": READINGS, "H": GAINS, "by": "lab"}})
    assert_array_equal(read_sensors(tmp_path / "a.mat", variable="run.x").values, READINGS.T)
    with pytest.raises(InputError, match="table2array"):
        read_sensors(tmp_path / "a.mat", variable="run.by")


def test_the_oldest_matlab_format(tmp_path):
    savemat(tmp_path / "a.mat", {"H": GAINS}, format="4")
    assert_array_equal(read_channel_file(tmp_path / "a.mat").gains, GAINS)


def test_a_pickle_is_left_unread(tmp_path):
    np.savez(tmp_path / "a.npz", x=READINGS, about=np.array({"by": "lab"}))
    assert_array_equal(read_sensors(tmp_path / "a.npz").values, READINGS.T)
    with pytest.raises(InputError, match="no array of numbers"):
        read_sensors(tmp_path / "a.npz", variable="about")


def test_a_workbook_is_read_as_its_text_would_be(tmp_path):
    times = [datetime.datetime(2025, 3, 14, 9, minute) for minute in range(3)]
    cells = [[21.5, "19"], [22.25, "#N/A"], [20, 1 / 3]]
    rows = [["Greenhouse"], [], ["time", "north\nwall", "south"]]
    rows += [[time, *row] for time, row in zip(times, cells, strict=True)]
    path = workbook(tmp_path / "a.xlsx", about=[["By the lab"]], log=rows, hidden=[[1, 2]])
    for options in {}, {"header_line": 3, "sheet": "LOG"}:
        table = read_sensors(path, **options)
        assert_array_equal(table.values, READINGS.T)
        assert (table.names, table.warnings) == (["north wall", "south"], [])
        assert table.times[0] == "2025-03-14 09:00:00"


def test_one_of_several_sheets_is_named(tmp_path):
    path = workbook(tmp_path / "a.xlsx", x=[["a"], [1], ["oops"], [2]], h=[["re", "im"], [1, -2]])
    with pytest.raises(InputError, match=r"several sheets.*'x', 'h' with --sheet"):
        read_sensors(path)
    with pytest.raises(InputError, match="line 3, column 'a'"):
        read_sensors(path, sheet="x")
    assert_array_equal(read_channel_file(path, sheet="h").gains, [[1 - 2j]])


def test_gzip(saved):
    path = saved(gzip.compress("re;im\n1,5;-2\n".encode("utf-16")), name="a.csv.gz")
    assert_array_equal(read_sensors(path).values, [[1.5], [-2]])
    assert_array_equal(read_channel_file(path).gains, [[1.5 - 2j]])


def test_the_size_limit_holds_after_unpacking(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_TABLE_BYTES", 20_000)
    for name, save in SAVERS.items():
        save(tmp_path / name, {"x": np.zeros((5000, 2))})
    for name in *SAVERS, saved(gzip.compress(b"1,2\n" * 9000)).name:
        with pytest.raises(InputError, match="limit"):
            read_sensors(tmp_path / name)


@pytest.mark.parametrize("option", ["sheet", "variable"])
def test_an_option_for_another_format_is_refused(saved, option):
    with pytest.raises(InputError, match=f"has no {option}s"):
        read_sensors(saved("a\n1\n"), **{option: "x"})


def test_damage_gives_a_result_or_an_input_error(saved, tmp_path):
    for name, save in SAVERS.items():
        save(tmp_path / name, {"x": READINGS})
    workbook(tmp_path / "a.xlsx", x=[["a"], [1]])
    saved(gzip.compress(b"a\n1\n2\n"), name="a.gz")
    rng = np.random.default_rng(0)
    for data in [path.read_bytes() for path in sorted(tmp_path.iterdir())]:
        with pytest.raises(InputError):
            read_sensors(saved(data[: len(data) * 2 // 3]))
        for at in rng.integers(len(data), size=2 if data.startswith(b"MATLAB") else 8):
            with contextlib.suppress(InputError):
                assert read_sensors(saved(data[:at] + b"\xff" + data[at + 1 :])).values.size


def test_a_run_with_no_file_loads_no_file_library():
    code = (
        "import sys, aircomp_sdr.controller.experiment\n"
        "print({'pandas', 'openpyxl', 'h5py', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("name", "shape"), [("a.mat", (1, 3, 2)), ("v73.mat", (3, 1, 2)), ("a.mat", (3, 2))]
)
def test_a_trace_from_matlab_keeps_its_dimensions_of_one(tmp_path, name, shape):
    gains, delays_s = GAINS.reshape(shape), [0, 1e-7][: len(shape) - 1]
    SAVERS[name](tmp_path / name, {"gains": gains, "delays_s": delays_s, "step_s": 0.01})
    assert is_trace(tmp_path / name)
    trace = read_trace(tmp_path / name)
    assert_array_equal(trace.gains, np.atleast_3d(gains))
    assert (trace.delays_s[0].tolist(), trace.step_s) == (delays_s, 0.01)


def test_formulas_that_were_never_calculated(tmp_path):
    rows = [["time", "a", "b"], *([f"10:0{n}", f"={n}+1", f"={n}*2"] for n in range(3))]
    for read in read_sensors, read_channel_file:
        with pytest.raises(InputError, match="from cell B2 on, were never calculated"):
            read(workbook(tmp_path / "all.xlsx", log=rows))
    table = read_sensors(
        workbook(tmp_path / "some.xlsx", log=[["a", "b"], [1.5, "=A2"], [2.5, "=A3"]])
    )
    assert table.names == ["a"]
    assert "never calculated" in table.warnings[-1]
