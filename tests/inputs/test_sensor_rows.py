"""Tables with a row for each reading."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aircomp_sdr.controller.inputs.sensor_table import read_sensors
from aircomp_sdr.errors import InputError

NAN = np.nan


@pytest.mark.parametrize("header", ["time,sensor,value", "t,Node ID,reading", "step,where,x"])
def test_readings_are_lined_up_by_time(saved, header):
    table = read_sensors(saved(f"{header}\n1,b,5.5\n3,b,7\n1,a,1\n2,A ,2\n3,a,3\n4,a,4\n4,b,8\n"))
    assert_array_equal(table.values, [[1, 2, 3, 4], [5.5, NAN, 7, 8]])
    assert (table.names, table.times) == (["a", "b"], ["1", "2", "3", "4"])


@pytest.mark.parametrize(
    "text",
    [
        "device,x\n10,5\n2,1\n10,6\n2,2\n2,3\n",
        "id,x\n10,5\n2,1\n10,6\n2,2\n2,3\n",
        "row,device,x\n1,10,5\n2,2,1\n3,10,6\n4,2,2\n5,2,3\n",
    ],
)
def test_without_times_the_order_lines_them_up(saved, text):
    table = read_sensors(saved(text))
    assert_array_equal(table.values, [[1, 2, 3], [5, 6, NAN]])
    assert table.times is None
    assert table.warnings == []


def test_unshared_times_fall_back_on_the_order_with_a_warning(saved):
    table = read_sensors(saved("time,node,x\n0.1,a,1\n0.2,b,5\n1.1,a,2\n1.2,b,6\n"))
    assert_array_equal(table.values, [[1, 2], [5, 6]])
    assert "lined up by order" in table.warnings[0]


def test_an_unnamed_numeric_device_column_is_not_taken_for_a_sensor(saved):
    path = saved("time,unit,x\n0,1,20.5\n0,2,21.5\n1,1,22.5\n1,2,23.5\n")
    assert_array_equal(read_sensors(path).values, [[20.5, 22.5], [21.5, 23.5]])


def test_flags_settle_what_the_file_leaves_open(saved):
    path = saved("time,node,sensor,x\n0,a,p,1\n0,a,q,2\n0,b,p,3\n0,b,q,4\n")
    with pytest.raises(InputError, match=r"'node', 'sensor'.*--device-column"):
        read_sensors(path)
    with pytest.raises(InputError, match=r"line 3: device 'a' already has .* on line 2"):
        read_sensors(path, device_column="node")
    table = read_sensors(path, device_column="node", time_column="none")
    assert_array_equal(table.values, [[1, 2], [3, 4]])


def test_several_value_columns_need_a_choice(saved):
    path = saved("station,a,b\nx,1,2\ny,3,4\nx,5,6\n")
    with pytest.raises(InputError, match="--device-column none"):
        read_sensors(path)
    assert_array_equal(read_sensors(path, device_column="none").values, [[1, 3, 5], [2, 4, 6]])


def test_a_column_of_quantities_is_not_taken_for_devices(saved):
    with pytest.raises(InputError, match="mixes humidity and temperature"):
        read_sensors(saved("time,sensor,x\n0,temp,20\n0,humidity,50\n1,temp,21\n1,humidity,51\n"))


@pytest.mark.parametrize(
    "text",
    [
        "sensor,quantity,x\na,temp,20\na,humidity,50\nb,temp,21\nb,humidity,51\n",
        "time,sensor,x,unit\n0,a,20,C\n0,b,70,F\n1,a,21,C\n1,b,71,F\n",
    ],
)
def test_rows_of_different_quantities_are_not_combined(saved, text):
    with pytest.raises(InputError, match="mixes"):
        read_sensors(saved(text))


def test_local_dates_keep_the_order_that_the_devices_give(saved):
    table = read_sensors(
        saved("day,node,x\n31/1/24,a,1\n2/2/24,a,3\n31/1/24,b,4\n1/2/24,b,5\n2/2/24,b,6\n")
    )
    assert table.times == ["31/1/24", "1/2/24", "2/2/24"]
    assert_array_equal(table.values, [[1, NAN, 3], [4, 5, 6]])


def test_a_row_without_its_device_is_named(saved):
    with pytest.raises(InputError, match="line 3, column 'node'"):
        read_sensors(saved("node,x\na,1\n,2\nb,3\na,4\n"))


def test_real_mote_file(real_data):
    path = real_data / "telosb_single_hop.csv"
    expected = np.full((4, 5041), NAN)
    for row in csv.DictReader(path.read_text().splitlines()):
        expected[int(row["mote_id"]) - 1, int(row["reading"]) - 1] = float(row["temperature"])
    table = read_sensors(path, ["temperature"])
    assert_array_equal(table.values, expected)
    assert table.warnings == []
