"""Times that are written as plain numbers."""

import re

import pytest

from aircomp_sdr.controller.inputs.sensor_table import read_sensors


@pytest.mark.parametrize(
    "form",
    [r"\1\2\3\4\5", r"\1-\2-\3 \4:\5", r"16\2\3\4\5"],
    ids=["compact", "iso", "unix"],
)
def test_a_second_time_is_not_joined_to_the_first(saved, loggers, form):
    text = (loggers / "two_times.csv").read_text()
    for each in text, re.sub(r"(2021)(\d\d)(\d\d)(\d\d)(\d\d)00", form, text):
        table = read_sensors(saved(each))
        assert (table.values.shape, table.time_name) == ((4, 48), "date")
        assert table.values[:, 0].mean() == pytest.approx(8.375)


@pytest.mark.parametrize(
    ("header", "date", "first"),
    [
        ("", "2021,3,{n}", "2021 3 1"),
        ("", "{n},3,2021", "1 3 2021"),
        ("", "3,30,2021,{n},0", "3 30 2021 1 0"),
        ("Y,M,D,a,b\n", "2021,{n},1", "2021 1 1"),
        ("year,mon,dy,a,b\n", "2021,3,{n}", "2021 3 1"),
        ("YY,MM,DD,hh,mm,a,b\n", "21,3,1,12,{n}", "21 3 1 12 1"),
    ],
)
def test_a_date_in_columns_of_numbers_is_the_time(saved, header, date, first):
    readings = [[n % 3 + 10, 12 - n % 4] for n in range(1, 10)]
    rows = [f"{date.format(n=n)},{a},{b}\n" for n, (a, b) in enumerate(readings, 1)]
    table = read_sensors(saved(header + "".join(rows)))
    assert (table.values.T.tolist(), table.times[0]) == (readings, first)


def test_readings_that_could_be_parts_of_dates_but_are_in_no_order_stay_readings(saved):
    text = "".join(f"{2000 + n * 7 % 11},{1 + n * 5 % 12},{1 + n * 11 % 28}\n" for n in range(20))
    assert len(read_sensors(saved(text)).names) == 3


def test_the_time_of_the_reading_is_found_in_any_order_of_the_columns(saved, loggers):
    rows = [line.split(",") for line in (loggers / "two_times.csv").read_text().split()]
    days = ["day", *(row[1][:8] for row in rows[1:])]
    text = "".join(
        f"{t},{day},{late},{date},{who}\n"
        for (who, date, late, t), day in zip(rows, days, strict=True)
    )
    table = read_sensors(saved(text))
    assert (table.values.shape, table.time_name) == ((4, 48), "date")
