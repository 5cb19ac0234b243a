import numpy as np
import pytest
from numpy.testing import assert_allclose

from aircomp_sdr.errors import InputError
from aircomp_sdr.functions import Computation, Function, make_function

VALUES = np.array([[1.0, 2, np.nan], [4, np.nan, np.nan], [4, 6, np.nan]])


def perfect(function):
    computation = Computation(make_function(function), VALUES)
    return computation.recover(computation.normalised.mean(axis=0))


def test_post_gets_the_mean_over_the_readings_present():
    assert_allclose(perfect(Function(lambda x: 1 / x, lambda mean: 1 / mean)), [2, 3, np.nan])


def test_post_may_take_the_count():
    product = Function(np.log, lambda mean, count: np.exp(mean * count))
    assert_allclose(perfect(product), [16, 12, np.nan])


def test_several_components_and_outputs():
    moments = Function(lambda x: (x, x**2), lambda mean: (mean[:, 0], mean[:, 1]))
    assert_allclose(perfect(moments)[:2], [[3, 11], [4, 20]])


def test_an_exact_reference_is_the_truth_and_shows_a_wrong_pair():
    function = Function(np.square, np.sqrt, exact=lambda x: np.fmax.reduce(x))
    computation = Computation(function, VALUES)
    assert_allclose(computation.truth, [4, 6, np.nan])
    assert "perfect channel would miss" in computation.warnings[0]


def test_noise_outside_the_domain_of_post_gives_nan():
    computation = Computation(Function(np.square, np.sqrt), VALUES)
    assert np.isnan(computation.recover([-100, 0, 0])).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (Function(abs, abs, domain=lambda x: x < 5), "domain.*device 3 has 6 in row 2"),
        (Function(lambda x: np.log(x - 1), abs), "finite.*device 1 has 1 in row 1"),
        (Function(np.mean, abs), r"pre of custom returned shape \[\]"),
        (Function(abs, np.mean), r"post of custom returned shape \[\]"),
        (Function(lambda x: None, abs), "returned nothing"),
        (Function(lambda x: x * 1j, abs), "complex"),
    ],
)
def test_bad_pairs(function, message):
    with pytest.raises(InputError, match=message):
        Computation(function, VALUES)


def test_a_file(tmp_path):
    path = tmp_path / "harmonic.py"
    path.write_text("def pre(x):\n    return 1 / x\n\ndef post(mean):\n    return 1 / mean\n")
    assert_allclose(perfect(str(path)), [2, 3, np.nan])
    assert make_function(str(path)).name == "harmonic"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "no such function file"),
        ("pre = abs\ndef post(:\n", r"f\.py, line 2"),
        ("pre = abs\nimport no_such_module\n", r"f\.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(0)\n", r"f\.py, line 1"),
        ("pre = abs\n", "does not define post"),
        ("pre = abs\npost = 3\n", "post must be a function"),
        ("import math\npost = abs\ndef pre(x):\n    return math.log(x)\n", r"line 4.*np\.log"),
    ],
)
def test_faults_in_a_file_give_the_line(tmp_path, source, message):
    if source:
        (tmp_path / "f.py").write_text(source)
    with pytest.raises(InputError, match=message):
        perfect(str(tmp_path / "f.py"))
