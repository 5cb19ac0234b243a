from collections import OrderedDict
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aircomp_sdr.errors import InputError
from aircomp_sdr.functions.updates import Updates

pytestmark = pytest.mark.filterwarnings("error")


class Tensor:
    """The methods of a torch tensor that needs its gradient."""

    def __init__(self, array, device="cpu", attached=True):
        self.array, self.device, self.attached = array, SimpleNamespace(type=device), attached

    def detach(self):
        return Tensor(self.array, attached=False)

    def numpy(self):
        if self.attached:
            raise RuntimeError("requires grad")
        return self.array

    def new_tensor(self, array):
        return Tensor(np.array(array, self.array.dtype))


def update(seed):
    rng = np.random.default_rng(seed)
    return OrderedDict(
        conv=[rng.normal(5, 1e3, (20, 30)).astype(np.float32), rng.normal(0, 1e-4, 400)],
        head=(Tensor(rng.normal(size=3)), {"gain": float(seed), "shifts": [0.5, 1.0 * seed]}),
        steps=np.array(10**12 + 2 * seed),
        indices=np.arange(100),
        frozen=np.zeros(5),
        unused=None,
    )


def through_air(updates, weights=None, noise=0.0):
    prepared = Updates(updates, weights, len(updates))
    mean = prepared.normalised.mean(axis=0, dtype=float)
    return prepared.recover(mean + noise * np.random.default_rng(9).normal(size=mean.size))


def test_the_result_is_nested_and_typed_as_the_updates_are():
    updates = [update(0), None, dict(reversed(update(2).items())), update(3)]
    result = through_air(updates, [1, None, 1, 2])
    assert type(result) is OrderedDict and list(result) == list(updates[0])
    for layer in lambda u: u["conv"][0], lambda u: u["conv"][1], lambda u: u["head"][0].array:
        exact = np.average([layer(each) for each in updates if each], 0, [1, 1, 2])
        assert_allclose(layer(result), exact, atol=1e-5 * exact.std())
        assert layer(result).dtype == layer(updates[0]).dtype
    assert result["head"][1] == {"gain": pytest.approx(2), "shifts": pytest.approx([0.5, 2])}
    assert result["unused"] is None


def test_each_layer_has_an_error_of_its_own_size_and_counters_have_none():
    updates = [update(seed) for seed in range(4)]
    result = through_air(updates, noise=0.1)
    for index, size in enumerate([1e3, 1e-4]):
        error = result["conv"][index] - np.mean([each["conv"][index] for each in updates], axis=0)
        assert error.std() == pytest.approx(0.1 * size, rel=0.15)
    assert result["steps"] == 10**12 + 3 and result["steps"].dtype == np.int64
    assert_array_equal(result["indices"], np.arange(100))
    assert not result["frozen"].any()
    # Two large layers, four small ones, a counter from each client, and the indices once.
    assert Updates(updates, None, 4).scaling_numbers == 2 * (4 + 1) + 4 + 4 + 100


@pytest.mark.parametrize("kind", [float, int])
def test_without_air_a_small_layer_is_unknown(kind):
    updates = [[np.array([value], kind)] for value in (1, 5, 9, 113)]
    assert Updates(updates, None, 4).recover(np.zeros(1))[0] == 0
    assert through_air(updates)[0] == pytest.approx(32)


def test_quantised_updates_cross_the_air_and_stay_in_range():
    rng = np.random.default_rng(0)
    updates = [[rng.integers(-128, 128, 500, np.int8), np.ones(2)] for _ in range(4)]
    exact = np.mean([each[0] for each in updates], axis=0)
    assert_allclose(through_air(updates)[0], exact, atol=0.5001)
    assert set(through_air(updates, noise=1e9)[0]) == {-128, 127}


def test_a_device_that_is_lost_takes_its_weight_with_it():
    layers, sent = np.random.default_rng(0).normal(3, 1, (3, 100)), np.array([True, False, True])
    prepared = Updates(layers, [1, 5, 3], 3)
    result = prepared.recover(prepared.normalised[sent].mean(axis=0), [(slice(None), sent)])
    assert_allclose(result, np.average(layers, 0, [1, 0, 3]), atol=1e-5)


@pytest.mark.parametrize(
    ("updates", "weights", "message"),
    [
        ([[1.0]], None, "1 updates for 2 devices"),
        ({"a": 1.0, "b": 2.0}, None, "must be a list"),
        ([None, None], None, "every client is absent"),
        ([[1.0], None], [0, 1], "weight of 0"),
        ([[1.0], [1.0]], [1, -1], "at least 0"),
        ([[1.0], [1.0]], [1, 1, 1], "3 weights"),
        ([{"a": 1.0}, {"b": 1.0}], None, r"updates\[1\]\['b'\], but no updates\[0\]\['b'\]"),
        ([{"a": np.ones(2)}, {"a": np.ones(3)}], None, r"updates\[1\]\['a'\] has shape \[3\]"),
        ([[1.0], [np.nan]], None, r"updates\[1\] holds NaN"),
        ([["text"], ["text"]], None, "real numbers"),
        ([[1j], [1j]], None, "real numbers"),
        ([Tensor(np.ones(1), "cuda")] * 2, None, r"\.cpu\(\)"),
        ([{}, {}], None, "no parameters"),
    ],
)
def test_bad_updates_are_named(updates, weights, message):
    with pytest.raises(InputError, match=message):
        Updates(updates, weights, 2)
