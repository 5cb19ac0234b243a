"""Whatever the bytes, a reader gives a valid result or an InputError."""

import contextlib
import csv
import io
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from aircomp_sdr.controller.inputs.channel_file import read_channel_file
from aircomp_sdr.controller.inputs.sensor_table import read_sensors
from aircomp_sdr.controller.settings.toml_file import read_toml
from aircomp_sdr.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("AIRCOMP_FUZZ_EXAMPLES", 200)),
    suppress_health_check=list(HealthCheck),
)

CELLS = st.sampled_from(
    [
        "",
        "",
        " ",
        "0",
        "1",
        "2",
        "-3",
        "1.5",
        "2,5",
        "1,234",
        "1.234,5",
        "1e308",
        "-1e308",
        "1e999",
        "nan",
        "ERROR",
        "-",
        "time",
        "t",
        "id",
        "sensor",
        "reading",
        "a",
        "b",
        "re",
        "im",
        "temp",
        "°C",
        "5 %",
        "10:00",
        "2024-01-01",
        '"',
        '"x,y"',
        "#",
        "# a",
        "Total",
        "yes",
        "1+2j",
        "²",
        "٣",
        "\x00",
        "\ufeff",
        "=",
        "[",
        "\\",
    ]
)
TABLES = st.builds(
    lambda rows, separator: "\n".join(separator.join(row) for row in rows).encode(),
    st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(CELLS, min_size=width, max_size=width) | st.lists(CELLS, max_size=5),
            max_size=7,
        )
    ),
    st.sampled_from(",;\t |"),
)


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@st.composite
def damaged(draw):
    data = draw(
        st.sampled_from(
            [
                b"time,a,b\n10:00,1.5,2\n10:01,ERROR,3\n10:02,4,5\n",
                b"t;node;x\n0;a;1,5\n0;b;2\n1;a;3\n1;b;4\n",
                "re\tim\n1\t2\n".encode("utf-16"),
                b'a = 1\n[b]\nc = ["x", 2.5]\n',
                npy(np.ones((3, 2))),
            ]
        )
    )
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        patch = draw(st.binary(max_size=2) | CELLS.map(str.encode))
        data = data[:at] + patch + data[at + draw(st.integers(0, 4)) :]
    return data


OPTIONS = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "columns": st.lists(CELLS, max_size=2),
        "device_column": st.sampled_from(["1", "2", "none"]),
        "time_column": st.sampled_from(["1", "3", "none"]),
        "decimal": st.sampled_from(".,"),
        "missing": st.lists(CELLS, max_size=2),
    },
)


@pytest.mark.parametrize("files", [TABLES, damaged(), st.binary()], ids=["cells", "damaged", "any"])
@seeded
@given(data=st.data(), options=OPTIONS)
def test_only_a_result_or_an_input_error(saved, files, data, options):
    path = saved(data.draw(files))
    with contextlib.suppress(InputError):
        table = read_sensors(path, **options)
        assert table.values.dtype == np.float64
        assert table.values.shape[0] == len(table.names)
        assert np.isfinite(table.values).any()
        assert not np.isinf(table.values).any()
        assert (table.times is None) == (table.time_name is None)
        assert table.times is None or len(table.times) == table.values.shape[1]
    with contextlib.suppress(InputError):
        gains = read_channel_file(path).gains
        assert gains.ndim == 2
        assert gains.size
        assert np.isfinite(gains).all()
    with contextlib.suppress(InputError):
        assert isinstance(read_toml(path), dict)


@seeded
@given(
    values=st.integers(1, 4).flatmap(
        lambda devices: st.lists(
            st.lists(st.floats(allow_infinity=False), min_size=devices, max_size=devices),
            min_size=1,
            max_size=8,
        ).filter(lambda rows: np.isfinite(rows).any())
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    marker=st.sampled_from(["", "NaN", "ERROR", "n/a"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Büro 2\n\n"]),
    row_per_reading=st.booleans(),
)
def test_round_trip(
    saved, values, separator, decimal, marker, encoding, quoting, title, row_per_reading
):
    names = [f"s{k}" for k in range(len(values[0]))]
    times = [f"2024-03-01 10:0{i}" for i in range(len(values))]
    cells = [[f"{x:.17e}".replace(".", decimal).replace("nan", marker) for x in r] for r in values]
    if row_per_reading:
        rows = [["time", "sensor", "value"]]
        rows += [
            [t, n, row[k]] for k, n in enumerate(names) for t, row in zip(times, cells, strict=True)
        ]
    else:
        rows = [["time", *names]] + [[t, *row] for t, row in zip(times, cells, strict=True)]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, quoting=quoting).writerows(rows)
    table = read_sensors(saved(title + stream.getvalue(), encoding), rows[0][1 + row_per_reading :])
    assert_array_equal(table.values, np.transpose(values))
    assert table.times == times
