"""What the fusion centre knows without the air."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aircomp_sdr.errors import InputError
from aircomp_sdr.functions import FUNCTION_NAMES, Computation, Function, make_function
from aircomp_sdr.functions.error_bars import error_bars

pytestmark = pytest.mark.filterwarnings("error")
OPTIONS = {"weighted-mean": {"weights": [1, 2, 3, 4]}, "histogram": {"bins": [0, 10, 100, 2000]}}
FUNCTIONS = [*FUNCTION_NAMES, Function(np.sqrt, np.square, domain=lambda x: x > 0)]
DECLARED = {"centre": 50, "scale": 40}


def prepare(name, values, **declared):
    return Computation(make_function(name, **OPTIONS.get(name, {})), values, **declared)


def perfect(computation):
    return computation.recover(computation.normalised.mean(axis=0))


def draw(name, rows, seed, high=120):
    rng = np.random.default_rng(seed)
    return rng.random((4, rows)).round() if name == "majority" else rng.uniform(1, high, (4, rows))


def steady(rows=400):
    return np.random.default_rng(0).normal([[18], [20], [22], [30]], 0.3, (4, rows))


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("rows", "declared"), [(1, {}), (31, {}), (1, DECLARED), (200, DECLARED)])
def test_without_air_the_result_is_the_same_whatever_the_readings(name, rows, declared):
    results = [
        prepare(name, draw(name, rows, seed, high), **declared).without_air()
        for seed, high in enumerate([3, 20, 120, 170])
    ]
    assert_allclose(results, [results[0]] * 4, atol=1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("declared", [{}, DECLARED, {"centre": 50}])
def test_a_perfect_channel_gives_the_truth_from_few_readings(name, declared):
    computation = prepare(name, draw(name, 3, 0), **declared)
    # The maximum's bias is at most R·ln K/(2·sharpness).
    tolerance = 2 * 3 * 64 * np.log(4) / 12 if name == "max" else 1e-9
    assert_allclose(perfect(computation), computation.truth, atol=tolerance)
    assert (computation.mean_square <= computation.loudness * (1 + 1e-9)).all()


@pytest.mark.parametrize(
    "name", ["mean", "geometric-mean", "rms", "variance", "max", FUNCTIONS[-1]]
)
def test_readings_that_are_as_declared_are_sent_at_unit_power_and_nothing_is_taken(name):
    values = np.random.default_rng(0).normal(20, 2, (4, 5000))
    computation = prepare(name, values, centre=20, scale=2)
    assert_allclose(computation.mean_square, 1, atol=0.3)
    assert (computation.basis, computation.scaling_numbers) == ("declared", 0)


def test_offsets_are_taken_off_once_and_follow_the_readings_present():
    values = steady()
    values[3, ::3] = np.nan
    computation = prepare("mean", values)
    assert computation.scaling_numbers == 4 + 1
    assert_allclose(perfect(computation), np.nanmean(values, axis=0))
    sent = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True)) / 0.3
    assert_allclose(computation.normalised, sent, atol=0.1)


def test_a_device_with_few_readings_among_others_has_no_offset_of_its_own():
    results = []
    for reading in 20, 120:
        values = steady()
        values[0], values[0, 0] = np.nan, reading
        results.append(prepare("mean", values).without_air()[0])
    assert results[1] - results[0] == pytest.approx(100 / 1201 / 4)


def test_a_device_that_is_lost_takes_its_offset_with_it():
    values, sent = steady(), np.array([True, True, True, False])
    computation = prepare("mean", values)
    mean = computation.normalised.mean(axis=0)
    mean[100:] = computation.normalised[sent, 100:].mean(axis=0)
    result = computation.recover(mean, [(slice(100, None), sent)])
    assert_allclose(result, np.r_[values[:, :100].mean(axis=0), values[:3, 100:].mean(axis=0)])
    result = prepare("sum", values).recover(mean, [(slice(100, None), sent)])
    assert np.isnan(result).tolist() == [False] * 100 + [True] * 300


def test_a_recording_of_format_1_has_one_centre_however_few_its_readings():
    values = steady(5)
    computation = Computation(make_function("mean"), values, format_1=True)
    assert_allclose(computation.normalised, (values - values.mean()) / values.std())


def test_a_declared_histogram_has_edges_of_its_own_and_open_ends():
    function = make_function("histogram", bins=3)
    computation = Computation(function, [[0], [20], [21], [99]], centre=20, scale=1)
    assert computation.output_names == ["17 to 19", "19 to 21", "21 to 23"]
    assert perfect(computation).tolist() == [[1, 1, 2]]
    assert "end bins: 2" in computation.warnings[0]
    assert "Give the edges" in Computation(function, [[0], [20]]).warnings[0]


def test_a_poor_declaration_is_reported():
    assert "fit the readings poorly" in prepare("mean", steady(), centre=0, scale=1).warnings[0]
    assert "fit the readings poorly" in prepare("mean", steady(), centre=0, scale=1e3).warnings[0]
    assert "lies beyond: 400" in prepare("max", steady(), centre=20, scale=3).warnings[0]


@pytest.mark.parametrize(
    ("name", "declared", "message"),
    [
        ("mean", {"scale": 0}, "above 0"),
        ("mean", {"centre": np.nan}, "one finite number"),
        ("mean", {"centre": [1, 2]}, "one finite number"),
        ("mean", {"centre": 0, "scale": 1e-9}, "Check their units"),
        ("geometric-mean", {"centre": -1, "scale": 1}, "centre above 0"),
        (FUNCTIONS[-1], {"centre": -9, "scale": 1}, "outside the domain"),
    ],
)
def test_bad_declarations_are_named(name, declared, message):
    with pytest.raises(InputError, match=message):
        prepare(name, steady(), **declared)


@pytest.mark.parametrize("name", ["sum", "geometric-mean", "variance", "max"])
def test_error_bars_match_the_errors(name):
    computation = prepare(name, draw(name, 4000, 0))
    clean = computation.normalised.mean(axis=0)
    noisy = clean + np.random.default_rng(1).normal(0, 0.02, clean.size)
    error = computation.recover(noisy) - computation.recover(clean)
    bars = error_bars(computation, noisy, np.full(clean.size, 0.02**2))
    assert np.mean(bars**2) == pytest.approx(np.mean(error**2), rel=0.25)
