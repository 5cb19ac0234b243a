"""What real loggers write, by kind. Each remedy that a message offers is followed."""

import re
import shlex
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from aircomp_sdr.controller.inputs.sensor_table import read_sensors
from aircomp_sdr.errors import InputError

NAN = np.nan
ROWS = [[30.09, 19.89, -18.49], [29.68, 19.97, 20.07], [-29.08, 19.71, 19.41]]
VALUES = np.transpose(ROWS)


def refusal(path, **options):
    with pytest.raises(InputError) as error:
        read_sensors(path, **options)
    return str(error.value)


def offered(flag, message):
    """The value that a message gives for a flag, as a shell would pass it on."""
    return shlex.split(re.search(rf"--{flag}[ =]('[^']+'|\S+?)(?=[.,]?( |$))", message)[1])[0]


def lines(form, rows=ROWS):
    return "".join(form.format(*row, i=i) + "\n" for i, row in enumerate(rows))


def columns(saved, names, *series):
    body = "".join(",".join(map(str, row)) + "\n" for row in zip(*series, strict=True))
    return saved(f"{names}\n{body}")


def noisy(centre, spread=0.5, rows=40, seed=0):
    return np.random.default_rng([seed, int(abs(centre))]).normal(centre, spread, rows).round(2)


@pytest.mark.parametrize(
    ("name", "options", "shape", "first"),
    [
        ("time_then_space.txt", {}, (3, 8), [30, 20.18, 19.84]),
        ("serial_monitor.txt", {}, (3, 8), [30.09, 19.89, 18.49]),
        ("marker_200.csv", {"missing": ["-200"]}, (3, 12), [842, 1180, 868]),
        ("labview_comments.lvm", {}, (3, 12), [20.03, 20.91, 20.33]),
        ("labview_short.lvm", {}, (3, 4), [19.53, 19.8, 20.55]),
        ("toa5_max.dat", {"columns": ["T1_Max", "T2_Max", "T3_Max"]}, (3, 8), [8, 8.77, 9.82]),
        ("toa5_units.dat", {"columns": ["SoilT"]}, (3, 8), [7.65, 8.93, 8.8]),
        ("header_repeat_tab.tsv", {}, (2, 10), [19.26, 20.87]),
        ("influx.csv", {}, (3, 8), [19.91, 19.98, 19.35]),
        ("influx.csv", {"where": ["sensor_id=NB1"]}, (1, 8), [19.98]),
        ("influx_fields.csv", {"where": ["_field=humidity"]}, (3, 8), [40.26, 40.1, 40.49]),
        (
            "one_name_many_columns.txt",
            {"header_line": 0, "columns": ["3", "4", "5"]},
            (3, 8),
            [19.15, 19.51, 19.43],
        ),
        (
            "motes.txt",
            {"columns": ["5"], "device_column": "4", "time_column": "3"},
            (3, 28),
            [20.12, 21.03, 19.31],
        ),
    ],
)
def test_logger_files(loggers, name, options, shape, first):
    table = read_sensors(loggers / name, **options)
    assert table.values.shape == shape
    assert_array_equal(table.values[:, 0], first)
    assert table.warnings == []


def test_unavailable_is_missing(loggers):
    assert np.isnan(read_sensors(loggers / "home_assistant.csv").values).sum() == 1


@pytest.mark.parametrize(
    "form",
    [
        "09:00:0{i}.100 -> {},{},{}",
        "09:00:0{i}.100 -> {}\t{}\t{}",
        "09:00:0{i}.100 -> {} {} {}",
        "09:00:0{i}:100 > {};{};{}",
        "[09:00:0{i}] {}, {}, {}",
        "[2025-03-14 09:00:0{i}.123]{},{},{}",
        "2025-03-14 09:00:0{i},123 {},{},{}",
        "2025-03-14 09:00:0{i} - {},{},{}",
        "2025-03-14 09:00:0{i}: {},{},{}",
        "2025-03-14 09:00:0{i} UTC {},{},{}",
        "2025-03-14T09:00:0{i}+01:00 {},{},{}",
        "2025-03-14T09:00:0{i}Z | {},{},{}",
        "2025-03-14 09:00:0{i}\t{},{},{}",
        "2025-03-14 09:00:0{i};{},{},{}",
        "Fri Mar 14 09:00:0{i} 2025 {},{},{}",
        "3/14/2025 9:0{i} AM {}°C, {}°C, {}°C",
        "2025-03-1{i} {},{},{}",
        "171040680{i} {},{},{}",
        "{i}500: {},{},{}",
    ],
)
@pytest.mark.parametrize("header", ["", "time,a,b,c\n"])
def test_a_time_does_not_swallow_the_first_reading(saved, form, header):
    separator = re.search(r"\}(?:°C)?([,;\t ]) ?\{\}(°C)?$", form)[1]
    if "->" in form and separator == " ":
        header = ""
    assert_array_equal(
        read_sensors(saved(header.replace(",", separator) + lines(form))).values, VALUES
    )


@pytest.mark.parametrize(
    "header", ["a,b,c", "Time a, b, c", "08:59:58.0 -> Ready\n08:59:59.0 -> a,b,c"]
)
def test_the_header_of_stamped_lines(saved, header):
    table = read_sensors(saved(header + "\n" + lines("09:00:0{i}.1 -> {},{},{}")))
    assert (table.names, table.times[0]) == (["a", "b", "c"], "09:00:00.1")
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(
    "time",
    [
        "Fri Mar 14 09:00:0{i} 2025",
        "2025-03-14 09:00:0{i} -0500",
        "2025-03-14 09:00:0{i} +1000",
        "2025-03-14 09:00:0{i} 05{i}",
        "2025-03-14 1{i}",
        "14.03.2025 1{i}.30",
    ],
)
def test_the_rest_of_a_time_is_no_reading(saved, time):
    assert_array_equal(read_sensors(saved(lines(time + ",{},{},{}"))).values, VALUES)


@pytest.mark.parametrize(
    "form", ["09:00:0{i} T={},{},{}", "node7: {},{},{}", "{},{},{} 09:00:0{i}"]
)
def test_a_reading_inside_text_is_remarked(saved, form):
    assert "numbers inside its text" in " ".join(read_sensors(saved(lines(form))).warnings)


@pytest.mark.parametrize("mark", [-200, 85, 0, -3276.8, 999.99, 6999, 9.9e37, -1])
@pytest.mark.parametrize("rows", [12, 300])
def test_a_repeated_far_off_value_is_offered_as_missing(saved, mark, rows):
    a, b = noisy(20, rows=rows), noisy(21, rows=rows)
    a[3] = b[7] = mark
    path = columns(saved, "a,b", a, b)
    value = offered("missing", " ".join(read_sensors(path).warnings))
    table = read_sensors(path, missing=[value])
    assert (np.isnan(table.values).sum(), table.warnings) == (2, [])


def test_two_marks_and_a_dead_sensor(saved, loggers):
    a = noisy(20)
    a[:4] = -200, -200, -555, -555
    warnings = " ".join(read_sensors(columns(saved, "a,b", a, [77.0] * 40)).warnings)
    assert all(f"--missing={mark}." in warnings for mark in (-200, -555, 77))
    assert "--missing=-200." in read_sensors(loggers / "marker_200.csv").warnings[0]


@pytest.mark.parametrize("rows", [8, 30, 500])
def test_like_sensors_raise_no_warning(saved, rows):
    for seed in range(5):
        series = [noisy(centre, 0.3, rows, seed) for centre in (18, 20, 22, 30)]
        assert read_sensors(columns(saved, "north,south,east,west", *series)).warnings == []


@pytest.mark.parametrize(
    ("names", "series", "message"),
    [
        ("airtemp,relhumidity", (noisy(20), noisy(25)), "mix humidity and temperature"),
        ("x,y,z", (noisy(20), noisy(21), noisy(45)), "different quantities: 'z'"),
        ("x,y", (noisy(20), noisy(3.3, 0.01)), "different quantities: 'x'"),
        ("x,y,zone", (noisy(2), noisy(3), [1, 2, 3, 2] * 10), "like a label, in 'zone'"),
        ("pos,a", ([0.1, 1.3, 2.1, 3.4, 4.2, 5.3], noisy(3, rows=6)), "like a time, in 'pos'"),
    ],
)
def test_unlike_quantities_are_remarked(saved, names, series, message):
    path = columns(saved, names, *series)
    assert message in " ".join(read_sensors(path).warnings)
    assert read_sensors(path, ["2"]).warnings == []


@pytest.mark.parametrize("name", ["glued_names.csv", "motes.txt"])
def test_unlike_quantities_in_logger_files(loggers, name):
    assert "different quantities" in " ".join(read_sensors(loggers / name).warnings)


def test_labview_in_other_settings(saved, loggers):
    text = (loggers / "labview_short.lvm").read_text()
    clean = read_sensors(loggers / "labview_short.lvm").values
    for changed in (
        text.replace("\t", ","),
        text.replace(".", ","),
        re.sub(r"(?m)^\d\.0+", "", text),
    ):
        assert_array_equal(read_sensors(saved(changed)).values, clean)
    segments = text + text[text.index("\t\nChannels") :].replace("09:00", "09:05")
    assert_array_equal(read_sensors(saved(segments)).values, np.tile(clean, 2))
    assert "mixes" in refusal(saved(text.replace("Deg C", "Volts", 1)))


@pytest.mark.parametrize("separator", ",\t")
def test_a_preamble_may_be_longer_than_the_table(saved, separator):
    preamble = "".join(f"Setting {key},{i}\n" for i, key in enumerate("abcdefghijklmnop"))
    text = preamble + "time,a,b,c\n" + lines("{i},{},{},{}")
    assert_array_equal(read_sensors(saved(text.replace(",", separator))).values, VALUES)


@pytest.mark.parametrize(
    "units",
    ["s,Volts,Deg C,degC", "s,mV,°C,Celsius\n,Smp,Max,Tot", "Seconds,Volts,Kelvin,K", "s,hPa,C,C"],
)
def test_a_row_of_units_is_no_header_and_shows_a_mixture(saved, units):
    path = saved(f"time,a,b,c\n{units}\n" + lines("{i},{},{},{}"))
    chosen = offered("columns", refusal(path).partition("such as")[2])
    assert_array_equal(read_sensors(path, chosen.split(",")).values, VALUES[1:])


@pytest.mark.parametrize("names", ["In (°C),Out (°C)", "a,c", "ts,a"])
def test_names_that_look_like_units_do_not_stop_the_run(saved, names):
    assert read_sensors(saved(f"Site,A\n{names}\n1.5,2\n3,4\n")).values.size == 4


def test_a_lone_hash_may_head_the_index(saved):
    assert read_sensors(saved("#,101,102\n1,5,6\n2,7,8\n")).names == ["101", "102"]


def test_campbell_files(saved, loggers):
    message = refusal(loggers / "toa5_units.dat")
    assert offered("columns", message.partition("such as")[2]) == "SoilT(1),SoilT(2),SoilT(3)"
    text = (loggers / "toa5_max.dat").read_text().replace('"Max"', '"Median"')
    assert read_sensors(saved(text + text), ["max"]).values.shape == (3, 16)


@pytest.mark.parametrize(
    "again", ["time,a,b,c,", "TIME, A, B, C", '"time","a","b","c"', "Started,10:05\ntime,a,b,c"]
)
def test_a_header_may_come_again(saved, again):
    body = lines("10:0{i},{},{},{}")
    table = read_sensors(saved(f"Started,10:00\ntime,a,b,c\n{body}{again}\n{body}"))
    assert_array_equal(table.values, np.tile(VALUES, 2))


def test_a_second_header_in_another_order_is_refused(saved):
    body = lines("10:0{i},{},{},{}")
    assert "line 5" in (message := refusal(saved(f"time,a,b,c\n{body}time,c,b,a\n{body}")))
    assert "Split the file" in message


@pytest.mark.parametrize("separator", "\t;,")
def test_a_header_with_too_few_names(saved, separator):
    path = saved(("Hour,Temperatures\n" + lines("9,{},{},{}")).replace(",", separator))
    assert "too few columns" in refusal(path)
    assert_array_equal(read_sensors(path, ["2", "3", "4"], header_line=0).values, VALUES)


def test_too_few_names_between_spaces_are_remarked(saved):
    table = read_sensors(saved("Hour Temperatures\n" + lines("9 {} {} {}")))
    assert "names 2 columns, but the rows have 4" in " ".join(table.warnings)


@pytest.mark.parametrize(
    ("above", "line", "names"),
    [
        ("101,102,103\n", 1, ["101", "102", "103"]),
        ("depth,0.5,1.5\n", 1, ["depth", "0.5", "1.5"]),
        ('1,2,3\n"6 in\n\na,b,c\nSN1,SN2,SN3\n', 4, ["a", "b", "c"]),
        ("# a,b,c\n# more\n", 1, ["a", "b", "c"]),
        ("x,y,z\n", 0, ["column 1", "column 2", "column 3"]),
    ],
)
def test_the_header_line_can_be_named(saved, above, line, names):
    table = read_sensors(saved(above + lines("{},{},{}")), header_line=line)
    assert table.names == names
    assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize(("line", "message"), [(2, "line 2 is empty"), (99, "no rows")])
def test_a_wrong_header_line(saved, line, message):
    assert message in refusal(saved("a,b\n\n1,2\n"), header_line=line)


LONG = "time,node,floor,key,x\n" + "".join(
    f"{t},{node},{floor},{key},{10 * floor + t + extra}\n"
    for t in (1, 2)
    for node, floor in (("a", 1), ("b", 2), ("c", 2))
    for key, extra in (("pm10", 0), ("pm25", 0.5))
)


@pytest.mark.parametrize(
    ("where", "values"),
    [
        (["KEY = PM25", "floor=2.0"], [[21.5, 22.5]] * 2),
        (["key!=pm25", "floor=1", "floor=2"], [[11, 12], [21, 22], [21, 22]]),
        (["4=pm10", "node!=b", "node!=c", "floor=1"], [[11, 12]]),
    ],
)
def test_rows_can_be_chosen(saved, where, values):
    assert_array_equal(read_sensors(saved(LONG), where=where).values, values)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (["key"], "COLUMN=VALUE"),
        (["kye=pm10"], "Did you mean 'key'"),
        (["key=pm1"], "holds 'pm10', 'pm25'"),
        (["node=a", "floor=2"], "no row meets all"),
    ],
)
def test_a_wrong_choice_of_rows(saved, where, message):
    assert message in refusal(saved(LONG), where=where)


@pytest.mark.parametrize("options", [{}, {"device_column": "node", "time_column": "none"}])
@pytest.mark.parametrize(
    "text",
    [LONG.replace("key", "_field"), LONG.replace("pm10", "temp").replace("pm25", "humidity")],
    ids=["by its name", "by its labels"],
)
def test_one_device_never_joins_two_quantities(saved, text, options):
    where = offered("where", refusal(saved(text), columns=["x"], **options))
    table = read_sensors(saved(text), ["x"], where=[where], **options)
    assert_array_equal(table.values, [[11, 12], [21, 22], [21, 22]])


def test_influx_with_the_query_range_and_another_tag(saved, loggers):
    text = (loggers / "influx_fields.csv").read_text().replace("sensor_id", "host")
    text = text.replace("table,", "table,_start,")
    path = saved(re.sub(r"(?m)^(,,\d,)", r"\g<1>2025-03-01T00:00:00Z,", text))
    table = read_sensors(path, where=[offered("where", refusal(path))])
    assert (table.names, table.values.shape) == (["NA1", "NB1", "NC1"], (3, 8))
    assert table.values.max() < 25


def test_influx_tables_with_a_header_each(saved, loggers):
    text = (loggers / "influx.csv").read_text()
    assert read_sensors(saved(text + "\n" + text.replace(",N", ",M"))).values.shape == (6, 8)


def test_a_time_and_a_reading_in_one_pair_of_quotes(saved):
    assert_array_equal(read_sensors(saved(lines('"09:00:0{i} -> {}","{}","{}"'))).values, VALUES)


def test_a_chatty_sensor_is_refused_before_it_takes_the_memory(saved):
    quiet = "".join(f"s{k},20.5\n" for k in range(499))
    path = saved("sensor,value\n" + quiet + "loud,21.5\n" * 11_000)
    read_sensors(saved("a\n1\n", name="imports.csv"))
    tracemalloc.start()
    message = refusal(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 8 * 500 * 11_000 / 5
    assert read_sensors(path, where=[offered("where", message)]).values.shape == (499, 1)


def test_devices_that_seldom_share_a_time_are_lined_up_by_order_on_request(saved):
    path = saved("t,sensor,x\n" + "".join(f"{i // 2},s{i % 500},1.5\n" for i in range(22_000)))
    assert "--time-column none" in refusal(path)
    assert read_sensors(path, time_column="none").values.shape == (500, 44)


def test_a_wide_header_over_short_rows_is_refused(saved):
    header = ",".join(f"s{k}" for k in range(500))
    assert "most rows lack" in refusal(saved(header + "\n" + "1.5,2\n" * 12_000))


def test_a_second_header_that_differs_is_not_taken_for_a_device(saved):
    rows = "box\t09:00\t19.2\t20.8\nbox\t09:01\t21.4\t20.2\n"
    with pytest.raises(InputError, match="line 4: a second header"):
        read_sensors(saved(f"logger_id\ttime\tT1\tT2\n{rows}logger_id\tclock\tT1\tT2\n{rows}"))


def test_a_mat_file_that_crashes_its_reader_is_refused(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": np.ones((3, 2))})
    data = bytearray(path.read_bytes())
    data[176] = 0xFF  # the type of the array's numbers
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_sensors(path)
