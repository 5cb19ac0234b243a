import numpy as np
import pytest

from aircomp_sdr import AirCompError, AirCompWarning, Function, InputError
from aircomp_sdr.controller import Testbed

VALUES = np.random.default_rng(0).uniform(1, 9, (4, 2501))


@pytest.fixture(scope="module")
def clear():
    with Testbed(devices=4, snr_db=70, channel="static", processes=1) as testbed:
        yield testbed


@pytest.mark.parametrize(
    ("function", "options", "expected"),
    [
        ("mean", {}, VALUES.mean(axis=0)),
        ("sum", {}, VALUES.sum(axis=0)),
        ("weighted-mean", {"weights": [1, 2, 3, 0]}, np.average(VALUES, 0, [1, 2, 3, 0])),
        ("geometric-mean", {}, VALUES.prod(axis=0) ** 0.25),
        ("rms", {}, np.sqrt(np.mean(VALUES**2, axis=0))),
        ("variance", {}, VALUES.var(axis=0)),
        ("histogram", {"bins": [0, 5, 10]}, np.c_[(VALUES < 5).sum(0), (VALUES >= 5).sum(0)]),
        (Function(np.reciprocal, np.reciprocal), {}, 4 / np.sum(1 / VALUES, axis=0)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_functions_cross_the_flowgraphs(clear, function, options, expected):
    result = clear.compute(VALUES, function, **options)
    np.testing.assert_allclose(result, expected, atol=0.05)


def test_missing_readings_offsets_and_constants(clear):
    result = clear.compute(1e9 + np.array([[1, np.nan, np.nan], [3, 4, np.nan]] * 2))
    np.testing.assert_allclose(result - 1e9, [2, 4, np.nan], atol=0.01)
    with pytest.warns(AirCompWarning, match="constant"):
        assert clear.compute(np.full((4, 1), 7.0)).tolist() == [7.0]


def test_bad_values_are_named_and_the_testbed_lives_on(clear):
    with pytest.raises(InputError, match="3 rows, and the testbed has 4"):
        clear.compute(VALUES[:3])
    with pytest.raises(InputError, match="-"):
        clear.compute(-VALUES, "geometric-mean")
    assert clear.compute(VALUES).shape == (2501,)


def test_the_error_is_the_channels(tmp_path):
    np.save(tmp_path / "h.npy", np.array([[0.2, 0.5, 1, 2]], complex))
    values = np.random.default_rng(1).standard_normal((4, 50_000))
    with Testbed(snr_db=10, channel=tmp_path / "h.npy") as testbed:
        error = testbed.compute(values) - values.mean(axis=0)
    assert np.mean(error**2) == pytest.approx(29 / 624, rel=0.04)
    with pytest.raises(AirCompError, match="closed"):
        testbed.compute(values)


def test_a_lost_slot_is_sent_again():
    late = [{"kind": "late", "slot": 1, "device": 2}]
    settings = {"radio": "usrp", "channel": "static", "snr_db": 30, "processes": 1}
    with Testbed(devices=4, fault=late, symbols=256, **settings) as testbed:
        np.testing.assert_allclose(testbed.compute(VALUES), VALUES.mean(axis=0), atol=0.3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"snr": 3}, "did you mean snr_db"), ({"policy": "threshold,uniform"}, "one policy")],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        Testbed(**settings)


def test_correlated_measures_the_values_and_a_file_names_the_function(tmp_path):
    (tmp_path / "e.toml").write_text('function = "sum"\ndevices = 8\nchannel = "static"\n')
    rng = np.random.default_rng(2)
    values, errors = rng.normal(0, 1, 4000) + rng.normal(0, 0.1, (8, 4000)), {}
    for policy in "threshold", "correlated":
        with Testbed(tmp_path / "e.toml", policy=policy) as testbed:
            errors[policy] = np.std(testbed.compute(values) - values.sum(axis=0))
    assert errors["correlated"] < 0.8 * errors["threshold"] < 2
