"""Tables with a column for each device."""

import csv
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aircomp_sdr.controller.inputs.sensor_table import read_sensors
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_DEVICES, MAX_TABLE_BYTES

NAN = np.nan
CLEAN = "time,north,south\n10:00,21.5,19\n10:01,22.25,-3.5\n10:02,20,18.5\n"
VALUES = [[21.5, 22.25, 20], [19, -3.5, 18.5]]
HEADER, BODY = CLEAN.split("\n", 1)

SAME = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "aligned": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "pipes": CLEAN.replace(",", "|"),
    "markdown": "".join(
        f"| {line} |\n"
        for line in f"{HEADER}\n---,--:,:-:\n{BODY}".replace(",", " | ").splitlines()
    ),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Greenhouse, east wing\n\n" + CLEAN,
    "padded title": "Greenhouse,,\n,,\n" + CLEAN,
    "metadata": "Logger,X200\nRate,10\nStarted,2024-03-01 10:00\n\n" + CLEAN,
    "padded metadata": "Logger,X200,\nRate,10,\n2024-03-01,,\n" + CLEAN,
    "title with a quote": 'Pipe, 3" wide\n' + CLEAN,
    "comments": "# made by logger 2\n" + CLEAN.replace("10:01", "# restarted\n10:01"),
    "commented header": "# " + CLEAN,
    "commented header with spaces": "# " + CLEAN.replace(",", " "),
    "units": f"{HEADER}\nhh:mm,degC,degC\n{BODY}",
    "no units": f"{HEADER}\n,-,-\n{BODY}",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("10:01", HEADER + "\n10:01"),
    "totals": CLEAN + "Average,21.25,11.33\nEnd of export\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "units in cells": CLEAN.replace("21.5", "21.5 °C").replace("19", "19°C"),
    "exponents": CLEAN.replace("21.5", "+2.15E+01"),
    "padding": CLEAN + "\0" * 500,
    "pandas index": ",time,north,south\n"
    + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.split())),
    "remarks": HEADER + ",note\n" + BODY.replace("\n", ',"door open; wet,\ncold"\n'),
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_files_give_the_clean_result(saved, form):
    table = read_sensors(saved(SAME[form]))
    assert_array_equal(table.values, VALUES)
    assert table.names == ["north", "south"]
    assert (table.time_name, table.times) == ("time", ["10:00", "10:01", "10:02"])
    assert table.warnings == []


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding):
    table = read_sensors(saved(CLEAN.replace("south", "Süd"), encoding), [" SÜD "])
    assert_array_equal(table.values, VALUES[1:])


def test_another_code_page_keeps_its_numbers_and_asks_for_the_encoding(saved):
    path = saved(CLEAN.replace("south", "юг"), "cp1251")
    assert_array_equal(read_sensors(path).values, VALUES)
    with pytest.raises(InputError, match="--encoding"):
        read_sensors(path, ["юг"])
    assert read_sensors(path, ["юг"], encoding="cp1251").names == ["юг"]


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("1,2,3\n4,5,6\n", {}, [[1, 4], [2, 5], [3, 6]]),
        ("a,b,c\n1,2,3\n4,5,6\n7,8,9\n", {}, [[1, 4, 7], [2, 5, 8], [3, 6, 9]]),
        ("1.5 2.5\n", {}, [[1.5], [2.5]]),
        ("Run 7\n1.5,2.5\n3,1\n", {}, [[1.5, 3], [2.5, 1]]),
        ("Room one\n1.5\n3\n", {}, [[1.5, 3]]),
        ("x\n1.5 °C\n3 °C\n", {}, [[1.5, 3]]),
        ("x\n21,5\n22,25\n", {"decimal": ","}, [[21.5, 22.25]]),
        ("0,1\n1.5,2.5\n3.5,1.5\n", {}, [[1.5, 3.5], [2.5, 1.5]]),
        (",0,1\n0,5,2\n1,3,1\n", {}, [[5, 3], [2, 1]]),
        ("time,101,102\n0,5,2\n1,3,1\n", {}, [[5, 3], [2, 1]]),
        ("a;b\n1.234,5;2\n1.000;3\n", {}, [[1234.5, 1000], [2, 3]]),
        ('a,b\n"1,234.5",2\n"1,000",3\n', {}, [[1234.5, 1000], [2, 3]]),
        ("a;b\n1 234,5;1'000\n", {}, [[1234.5], [1000]]),
        ("a;b\n1,234;2,5\n", {}, [[1.234], [2.5]]),
        ("a;b\n1,234;2\n", {"decimal": ","}, [[1.234], [2]]),
        ("a;b\n1,234;2\n", {"decimal": "."}, [[1234], [2]]),
        ("a;b\n1.234;2.345\n", {}, [[1.234], [2.345]]),
        ("a,b\nERROR,NaN\n,2\n#N/A,-\n0,n/a\n", {}, [[NAN, NAN, NAN, 0], [NAN, 2, NAN, NAN]]),
        (
            "a,b\nstuck,stuck\n1,-999.0\n3,4\n",
            {"missing": ["Stuck", "-999"]},
            [[NAN, 1, 3], [NAN, NAN, 4]],
        ),
        ("a,b\n,\n1,\n,2\n3,\n,4\n", {}, [[1, NAN, 3, NAN], [NAN, 2, NAN, 4]]),
        ("a,b\nyes,no\nTRUE,false\n", {}, [[1, 1], [0, 0]]),
        ("a,b,c\n1,2,3\n", {"columns": ["3", "A"]}, [[3], [1]]),
        ('"T, in",b\n1,2\n', {"columns": ["T", " in"]}, [[1]]),
        ("T1,T2,RH1\n1,2,3\n", {"columns": ["t"]}, [[1], [2]]),
        (",north,,south,\nt,temp,rh,temp,rh\n0,1,2,3,4\n", {"columns": ["temp"]}, [[1], [3]]),
        ("t,a\n0,5\n1,6\n2,7\n", {}, [[5, 6, 7]]),
        ("s1,s2\n" + "".join(f"{i},{i % 2 + 5}\n" for i in range(8)), {}, [range(8), [5, 6] * 4]),
    ],
)
def test_values(saved, text, options, values):
    assert_array_equal(read_sensors(saved(text), **options).values, values)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("index", "{i}"),
        ("#", "{i}"),
        ("Sample No.", "{i}"),
        ("Unnamed: 0", "{i}"),
        ("zzz", "{i}"),
        ("Time (s)", "{i}.25"),
        ("timeStamp", "170000000{i}"),
        ("when", "170000{i}{i}00"),
        ("when", "2024-03-1{i}"),
        ("when", "1{i}.03.2024"),
        ("when", "3/1{i}/24 1:05 PM"),
        ("when", "1{i} March 2024"),
        ("Datum", "4530{i}"),
        ("when", "2024031{i}"),
        ("Average", "2.5"),
        ("label", "1"),
        ("sensor_id", "7"),
        ("remark", "fine"),
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_times_indexes_and_labels_are_not_sensors(saved, name, cell, first):
    rows = [[name, "a", "b"]] + [[cell.format(i=i), f"{i % 3}.5", f"{i % 4}"] for i in range(9)]
    text = "".join(",".join(row if first else row[1:] + row[:1]) + "\n" for row in rows)
    assert read_sensors(saved(text)).names == ["a", "b"]


def test_a_date_and_a_time_of_day_are_joined(saved):
    table = read_sensors(saved("Date,Time,a\n1/3/2024,10:00,1\n1/3/2024,10:01,2\n"))
    assert (table.time_name, table.times) == ("Date Time", ["1/3/2024 10:00", "1/3/2024 10:01"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n", {}, "no rows of data"),
        ("a,b\nERROR,ERROR\n", {}, "no column of readings"),
        ("a,b\n1,2\n3,stuck\n4,5\n", {}, "line 3, column 'b': 'stuck'.*--missing"),
        ("a,b\nstuck,stuck\n1,2\n4,5\n", {}, "line 2, column 'a': 'stuck'"),
        ("a,b\nstuck,7\n1,2\n4,5\n", {}, "line 2, column 'a': 'stuck'"),
        ("a,b\n1,2\n3,1e999\n", {}, "line 3, column 'b'.*not finite"),
        ("a,b\n1,2\n3,(2.5)\n4,5\n", {}, "line 3.*sign"),
        ("a,b\n1,2\n3,1_0\n4,5\n", {}, "line 3"),
        ("a,b\n1,2\n3,1+2j\n", {}, "complex"),
        ("a,b\n21,5,22,5\n20,5,19,5\n", {}, "line 2: 4 cells.*decimal commas"),
        ("x\n21,5\n22,25\n", {}, "line 2.*--decimal"),
        ("a;b\n1,234;2\n", {}, "line 2, column 'a'.*decimals or thousands.*--decimal"),
        ("a;b\n1.234;2,5\n", {}, "line 2.*decimals or thousands"),
        ("a;b\n1.234;2\n987;3\n", {}, "decimals or thousands"),
        ("a;b\n1.5;2\n", {"decimal": ","}, "line 2.*--decimal"),
        ("a,b\n1 °C,34 °F\n", {}, "one unit"),
        ("a b\n1 2\n3\n4 5\n6 7\n", {}, "line 3.*NaN"),
        ('a,b\n1,2\n3,"4\n5,6\n7,8\n', {}, "line 3.*quote"),
        ("about 1.5,2.5\n3,4\n5,6\n", {}, "line 1.*header or data"),
        ("Temp 1,Humidity 1\n1,2\n", {}, "mixes humidity and temperature.*--columns 'Temp 1'"),
        ("in (°C),out (°F)\n1,2\n", {}, "mixes"),
        ("in,out\n°C,%\n1,2\n3,4\n", {}, "mixes"),
        (CLEAN, {"columns": ["nort"]}, "no column 'nort'.*Did you mean 'north'"),
        (CLEAN, {"columns": ["north", "North"]}, "twice"),
        (CLEAN, {"columns": ["time"]}, "line 2.*a time"),
        ("a,a\n1,2\n", {"columns": ["a"]}, "columns 1 and 2"),
        (CLEAN, {"encoding": "klingon"}, "Unknown text encoding"),
        (CLEAN, {"encoding": "base64"}, "Unknown text encoding"),
        (CLEAN, {"decimal": ";"}, "--decimal"),
        ('[{"a": 1}]', {}, "JSON"),
        (b"PK\x03\x04rest", {}, "spreadsheet.*CSV"),
        (bytes(range(256)) * 4, {}, "binary"),
        (",".join(["1.5"] * 4000), {}, "transpose"),
        (",".join(["1.5"] * (MAX_DEVICES + 1)), {}, f"limit of {MAX_DEVICES}"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_name_the_cause(saved, text, options, message):
    with pytest.raises(InputError, match=message):
        read_sensors(saved(text), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3\n4,5\n", "fewer than 2 cells: 1, first on line 3"),
        ("a,b\n1,2\n3,-999\n", "--missing=-999"),
        ("a,b,c\n1,2,ERROR\n", "'c' was not used"),
        ("a,b\n" + "1.5,1013\n" * 5, "over 20 times"),
        ("a,b\n" + "21.5,1\n22,0\n" * 5, "like a flag"),
        ("t1 temp,altitude\n20,30\n", "'altitude'"),
    ],
)
def test_doubts_become_warnings(saved, text, message):
    assert message in " ".join(read_sensors(saved(text)).warnings)


def test_paths_that_are_not_small_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    for name, message in {"pipe": "a pipe", "huge": "limit", ".": "folder", "x": "no such"}.items():
        with pytest.raises(InputError, match=message):
            read_sensors(tmp_path / name)


def test_line_numbers_hold_across_blocks(saved):
    with pytest.raises(InputError, match="line 30003, column 'b'"):
        read_sensors(saved("a,b\n\n" + "1.5,2.5\n" * 30_000 + "1,oops\n"))


def test_arrays(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.asfortranarray(np.array([[1, 2], [NAN, 4], [-999.9, 6]], ">f4")))
    assert_array_equal(read_sensors(path, missing=["-999.9"]).values, [[1, NAN, NAN], [2, 4, 6]])
    assert_array_equal(read_sensors(path, ["2"]).values, [[2, 4, 6]])
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="cut short"):
        read_sensors(path)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1], dtype=object), "objects"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ones((0, 2)), "shape"),
        (np.ones((2, 2), complex), "complex"),
        (np.array([[1, np.inf]]), "row 1, column 2"),
        (np.ones((3, 1000)), "transpose"),
    ],
)
def test_bad_arrays(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_sensors(tmp_path / "a.npy")


def test_real_logger_file(real_data):
    path = real_data / "dht_three_sensors.csv"
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    table = read_sensors(path, ["temperature"])
    expected = [[float(row[i].replace("ERROR", "nan")) for row in rows] for i in (2, 4, 6)]
    assert_array_equal(table.values, expected)
    assert table.times == [row[0] for row in rows]
    assert "239 ERROR" in " ".join(table.notes)
    with pytest.raises(InputError, match="mixes humidity and temperature"):
        read_sensors(path)
