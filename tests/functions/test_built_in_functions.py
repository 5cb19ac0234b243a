import math
import re
import statistics

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aircomp_sdr.errors import InputError
from aircomp_sdr.functions import FUNCTION_NAMES, Computation, check_function_name, make_function

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
WEIGHTS = [1, 2, 3, 4]
EDGES = [0, 2, 3, 6]
REFERENCES = {
    "mean": lambda x, w: statistics.fmean(x),
    "sum": lambda x, w: math.fsum(x),
    "weighted-mean": lambda x, w: statistics.fmean(x, w),
    "geometric-mean": lambda x, w: statistics.geometric_mean(x),
    "rms": lambda x, w: math.hypot(*x) / math.sqrt(len(x)),
    "variance": lambda x, w: statistics.pvariance(x),
    "majority": lambda x, w: float(x.count(1) > x.count(0)),
    "histogram": lambda x, w: np.histogram(x, EDGES)[0],
    "max": lambda x, w: max(x),
}


def readings(name="mean", rows=200):
    rng = np.random.default_rng(0)
    values = (
        rng.integers(0, 2, (4, rows)) * 1.0 if name == "majority" else rng.uniform(1, 5, (4, rows))
    )
    values[1:][rng.random((3, rows)) < 0.1] = NAN
    return values


def prepare(name, values, **options):
    defaults = {"weighted-mean": {"weights": WEIGHTS}, "histogram": {"bins": EDGES}}
    return Computation(make_function(name, **(options or defaults.get(name, {}))), values)


def through_air(computation, noise=0.0):
    mean = computation.normalised.mean(axis=0)
    return computation.recover(mean + noise * np.random.default_rng(1).normal(size=mean.shape))


def reference(name, values):
    present = ~np.isnan(values)
    return [
        REFERENCES[name](row[keep].tolist(), np.array(WEIGHTS)[keep].tolist())
        for row, keep in zip(values.T, present.T, strict=True)
    ]


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_truth_and_a_perfect_channel_match_the_standard_library(name):
    values = readings(name)
    computation = prepare(name, values)
    assert_allclose(computation.truth, reference(name, values), atol=1e-12)
    if name != "max":
        assert_allclose(through_air(computation), reference(name, values), atol=1e-12)
    assert computation.warnings == []
    assert len(computation.output_names) == computation.truth.size // values.shape[1]


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_each_component_has_zero_mean_and_unit_variance(name):
    values = readings(name)
    sent = prepare(name, values).normalised.reshape(*values.shape, -1)
    assert_allclose(sent[~np.isnan(values)].mean(axis=0), 0, atol=1e-12)
    assert_allclose(sent[~np.isnan(values)].var(axis=0), 1)
    assert not sent[np.isnan(values)].any()


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_a_lost_value_or_an_empty_row_costs_that_row_alone(name):
    values = readings(name)
    values[:, 3] = NAN
    computation = prepare(name, values)
    mean = computation.normalised.mean(axis=0)
    mean[7 * computation.components] = NAN
    lost = np.isnan(computation.recover(mean)).reshape(200, -1)
    assert_array_equal(np.flatnonzero(lost.any(axis=1)), [3, 7])
    assert lost[[3, 7]].all()
    assert np.isnan(computation.truth[3]).all()
    assert np.isnan(computation.recover(mean * NAN)).all()


@pytest.mark.parametrize("noise", [0.1, 10, 1e200])
def test_noise_gives_only_possible_results(noise):
    values = readings()
    assert not (through_air(prepare("variance", values), noise) < 0).any()
    assert (through_air(prepare("rms", values), noise) >= 0).all()
    assert set(through_air(prepare("majority", readings("majority")), noise)) == {0, 1}
    maxima = through_air(prepare("max", values), noise)
    assert 1 <= maxima.min() < maxima.max() <= 5
    counts = through_air(prepare("histogram", values), noise)
    assert set(counts.flat) <= {0, 1, 2, 3, 4}
    assert_array_equal(counts.sum(axis=1), (~np.isnan(values)).sum(axis=0))


@pytest.mark.parametrize("name", ["majority", "histogram"])
def test_counts_and_ties_survive_the_noise_of_10_db(name):
    computation = prepare(name, readings(name, 2000))
    assert (through_air(computation, 0.1) == computation.truth).mean() > 0.98


def test_votes_of_either_sign():
    computation = prepare("majority", [[1, 1, -1], [1, -1, -1]])
    assert_array_equal(through_air(computation), [1, -1, -1])
    assert computation.notes == ["A tie counts as -1. Tied rows: 1."]


@pytest.mark.parametrize("sharpness", [0.1, 2, 6, 30])
def test_the_maximum_keeps_its_stated_bound_and_can_reach_it(sharpness):
    values = np.hstack([readings(), np.full((4, 1), 1.0)])
    computation = prepare("max", values, sharpness=sharpness)
    stated = float(re.search(r"±(\S+)", computation.notes[0])[1])
    assert np.abs(through_air(computation) - computation.truth).max() == pytest.approx(stated, 0.01)


def test_the_default_sharpness_beats_much_lower_and_higher_ones_at_10_db():
    values = np.random.default_rng(2).normal(size=(4, 2000))
    errors = [
        np.std(through_air(prepare("max", values, sharpness=s), 0.1) - values.max(axis=0))
        for s in (None, 1, 20)
    ]
    assert errors[0] < min(0.4, *errors[1:])


@pytest.mark.parametrize(
    "name", ["mean", "sum", "weighted-mean", "geometric-mean", "rms", "variance"]
)
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1, 1e15), (1e150, 0), (1e-150, 0)])
def test_offsets_and_magnitudes(name, scale, offset):
    values = readings() * scale + offset
    expected = np.array(reference(name, values))
    computation = prepare(name, values)
    tolerance = 1e-13 * expected.max()
    assert_allclose(computation.truth, expected, rtol=0, atol=tolerance)
    assert_allclose(through_air(computation), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ["mean", "weighted-mean", "rms", "max"])
@pytest.mark.parametrize("scale", [8e307, 1e-310])
def test_the_ends_of_floating_point(name, scale):
    values = readings() - 3
    result = through_air(prepare(name, values * scale)) / scale
    assert_allclose(result, through_air(prepare(name, values)), atol=1e-9)


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_constant_data_is_exact_under_any_noise_and_says_so(name):
    values = np.full((4, 40), 1.0 if name == "majority" else 0.1)
    computation = prepare(name, values)
    assert_allclose(through_air(computation, 5), reference(name, values), atol=1e-15)
    assert "constant" in computation.warnings[0]


@pytest.mark.parametrize("rows", [5, 200])
def test_an_outlier_is_sent_whole_and_named(rows):
    values = readings(rows=rows)
    values[2, 4] = 1e6
    computation = Computation(make_function("mean"), values, list("abcd"))
    assert_allclose(through_air(computation), np.nanmean(values, axis=0))
    assert "device 'c' has 1000000 in row 5" in computation.warnings[0]


def test_lost_precision_and_a_drowned_variance_are_reported():
    values = readings()
    assert "can exceed it" in prepare("variance", values + np.arange(200)).warnings[0]
    values[0, 0] = 1e30
    assert "perfect channel" in prepare("mean", values).warnings[-1]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("geometric-mean", [[1, 2], [3, -0.5]], "above 0, but device 2 has -0.5 in row 2"),
        ("majority", [[1, 0], [2, 1]], "device 2 has 2 in row 1"),
        ("histogram", [[1, 6.5]], "from 0 to 6, but device 1 has 6.5 in row 2"),
        ("weighted-mean", [[1], [2]], "4 weights for 2 devices"),
        ("sum", [[1e308], [1e308]], "too large"),
        ("variance", [[1e200], [-1e200]], "too large"),
        ("variance", [[1e308], [-1e308]], "too large"),
        ("mean", [[1, np.inf]], "device 1 has inf in row 2"),
        ("mean", [[NAN]], "no reading"),
        ("mean", [1, 2], "shape"),
        ("mean", [[]], "shape"),
        ("mean", np.ones((1000, 2)), "transpose"),
        ("mean", [[1, 2], [3]], "rectangular"),
        ("mean", [[1j]], "complex"),
        ("mean", [["1"]], "real numbers"),
        ("mean", [[{}]], "real numbers"),
    ],
)
def test_bad_values_are_named(name, values, message):
    with pytest.raises(InputError, match=message):
        prepare(name, values)


def test_masked_values_are_missing_and_the_input_is_untouched():
    values = np.ma.array([[1.0, 2], [3, 99]], mask=[[0, 0], [0, 1]])
    assert_array_equal(prepare("mean", values).truth, [2, 2])
    assert values.data[1, 1] == 99


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("varience", {}, "Did you mean variance"),
        (None, {}, "A function is a name"),
        ("mean", {"weights": [1]}, "takes no weights"),
        ("max", {"bins": 3}, "takes no bins"),
        ("weighted-mean", {}, "needs weights"),
        ("weighted-mean", {"weights": [1, -1]}, "at least 0"),
        ("weighted-mean", {"weights": [0, 0]}, "not all 0"),
        ("histogram", {"bins": 2.5}, "whole number"),
        ("histogram", {"bins": [1, 1]}, "rising"),
        ("max", {"sharpness": NAN}, "above 0"),
    ],
)
def test_bad_names_and_options(name, options, message):
    with pytest.raises(InputError, match=message):
        make_function(name, **options)


def test_spellings():
    typed = ["Weighted_Mean", "root-mean-square", "majority vote", "maximum"]
    assert list(map(check_function_name, typed)) == ["weighted-mean", "rms", "majority", "max"]
