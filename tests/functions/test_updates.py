import json
from collections import OrderedDict
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aircomp_sdr.errors import AirCompWarning, InputError, warn
from aircomp_sdr.functions.blend import Blend
from aircomp_sdr.functions.layers import find_layers, like, map_layers
from aircomp_sdr.functions.mixing import mix, unmix
from aircomp_sdr.functions.outline import outline, template
from aircomp_sdr.functions.summaries import Statement, summarise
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


def blended(updates, weights=None, beside=None, devices=None):
    held = Updates(updates, weights, devices or len(updates), beside, warn)
    return held, Blend(held.statements, len(updates))


def through_air(updates, weights=None, noise=0.0, beside=None, gain=1.0):
    held, blend = blended(updates, weights, beside)
    mean = held.signals(blend, 5).mean(axis=0, dtype=float) if blend.size else np.empty(0)
    mean = gain * mean + noise * np.random.default_rng(9).normal(size=mean.size)
    return blend.recover(len(updates) * mean, 5, blend.exact(held.read))


def test_the_result_is_nested_and_typed_as_the_updates_are():
    updates = [update(0), None, dict(reversed(update(2).items())), update(3)]
    result = through_air(updates, [1, None, 1, 2])
    assert type(result) is OrderedDict and list(result) == list(updates[0])
    for layer in lambda u: u["conv"][0], lambda u: u["conv"][1], lambda u: u["head"][0].array:
        exact = np.average([layer(each) for each in updates if each], 0, [1, 1, 2])
        assert_allclose(layer(result), exact, atol=1e-5 * exact.std())
        assert layer(result).dtype == layer(updates[0]).dtype
    assert result["head"][1]["gain"] == pytest.approx(2, abs=1e-5)
    assert result["head"][1]["shifts"] == pytest.approx([0.5, 2], abs=1e-5)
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


@pytest.mark.parametrize("kind", [float, int])
def test_without_air_a_small_layer_is_unknown(kind):
    updates = [[np.array([value], kind)] for value in (1, 5, 9, 113)]
    assert through_air(updates, gain=0)[0] == 0
    assert through_air(updates)[0] == pytest.approx(32)


def test_quantised_updates_cross_the_air_and_stay_in_range():
    rng = np.random.default_rng(0)
    updates = [[rng.integers(-128, 128, 500, np.int8), np.ones(2)] for _ in range(4)]
    exact = np.mean([each[0] for each in updates], axis=0)
    assert_allclose(through_air(updates)[0], exact, atol=0.5001)
    assert set(through_air(updates, noise=1e9)[0]) == {-128, 127}


def batch_norm(seed):
    rng = np.random.default_rng(seed)
    variance = np.r_[np.full(56, 0.2), np.full(8, 1e-4)] * rng.uniform(0.9, 1.1, 64)
    return {
        "weight": rng.normal(size=500),
        "bn": {"running_var": variance, "running_mean": rng.normal(size=64)},
        "unnamed variance": variance,
        "frozen": np.random.default_rng(99).normal(size=300).astype("f4"),
        "mask": np.where(np.tri(8), 0, -np.inf),
    }


def test_running_statistics_and_layers_that_all_share_are_exact_and_signs_are_kept():
    updates = [batch_norm(seed) for seed in range(4)]
    result = through_air(updates, [1, 2, 3, 4], noise=0.3)
    for name in "running_var", "running_mean":
        exact = np.average([each["bn"][name] for each in updates], 0, [1, 2, 3, 4])
        assert_allclose(result["bn"][name], exact, rtol=1e-12)
    assert result["unnamed variance"].min() == 0
    for name in "frozen", "mask":
        assert_array_equal(result[name], updates[0][name], strict=True)


def test_beside_adds_to_the_running_statistics():
    def sent(beside):
        return {place[-1] for place in blended(updates, beside=beside)[1].sent}

    updates = [batch_norm(seed) for seed in range(2)]
    assert sent("w*") == sent(["weight"]) == {"unnamed variance"}
    assert sent(False) == {"weight", "running_var", "running_mean", "unnamed variance"}
    with pytest.warns(AirCompWarning, match="'wieght', which names no layer"):
        assert sent(["wieght"]) == sent(None)
    with pytest.raises(InputError, match="names of layers"):
        sent([0])


@pytest.mark.parametrize("size", [1, 2, 7, 14, 30, 101])
def test_mixing_is_a_rotation(size):
    matrix = np.array([mix(row, 3) for row in np.eye(size)])
    assert_allclose(matrix @ matrix.T, np.eye(size), atol=1e-12)
    assert_allclose([unmix(row, 3) for row in matrix], np.eye(size), atol=1e-12)


@pytest.mark.parametrize("spikes", [[0], [-1], slice(0, None, 128), slice(300)])
def test_a_sparse_layer_is_sent_as_evenly_as_gaussian_values(spikes):
    layer = np.zeros(64 * 1009)
    layer[spikes] = 1e6
    held, blend = blended([layer, -layer])
    sent = held.signals(blend, 0)[0].reshape(-1, 64)
    assert np.mean(sent**2) == pytest.approx(blend.mean_square[0], rel=1e-4)
    assert np.abs(sent).max() < 5.5
    for by_carrier_or_slot in np.mean(sent**2, axis=0), np.mean(sent.reshape(64, -1) ** 2, axis=1):
        assert by_carrier_or_slot.max() < 1.2


def test_no_client_is_louder_than_the_values_that_a_policy_plans_for():
    layer = np.random.default_rng(0).normal(size=1000)
    _, blend = blended([10 * layer, layer, -layer])
    assert_allclose(blend.mean_square, [1, 0.01, 0.01], rtol=1e-5)


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_any_size_of_number_is_averaged(size):
    updates = size * np.random.default_rng(0).normal(1e3, 1, (3, 50))
    assert_allclose(through_air(updates), updates.mean(axis=0), rtol=1e-8)


def test_sketches_tell_how_alike_the_updates_are():
    first, second = np.random.default_rng(0).standard_t(3, (2, 5000))
    updates = [first, first + 0.3 * second, second, -2 * first]
    statements = {
        k: Statement("", 1, update, summarise({(): update}, "", (), sketched=True))
        for k, update in enumerate(updates)
    }
    moments = Blend(statements, 4).sketched_moments()
    sizes = np.sqrt(moments.diagonal())
    assert_allclose(moments / np.outer(sizes, sizes), np.corrcoef(updates), atol=0.2)
    assert statements[0].layers[()].numbers == 8


def test_an_outline_keeps_the_nesting_and_types():
    original = update(1) | {7: [np.float32(1), 2, (3.0,), []]}
    del original["head"]
    layers = find_layers(original)
    rebuilt = map_layers(
        template(json.loads(json.dumps(outline(original)))),
        lambda place, leaf: like(leaf, np.asarray(layers[place])),
    )
    assert repr(rebuilt) == repr(original)


@pytest.mark.parametrize(
    ("updates", "weights", "message"),
    [
        ([[1.0]], None, "1 update for 2 devices"),
        ({"a": 1.0, "b": 2.0}, None, "must be a list"),
        ([None, None], None, "every client is absent"),
        ([[1.0], None], [0, 1], "weight of 0"),
        ([[1.0], [1.0]], [1, -1], "at least 0"),
        ([[1.0], [1.0]], [1, 1, 1], "3 weights"),
        ([{"a": 1.0}, {"b": 1.0}], None, r"updates\[1\]\['b'\], but no updates\[0\]\['b'\]"),
        ([{"a": np.ones(2)}, {"a": np.ones(3)}], None, r"updates\[1\]\['a'\] has shape \[3\]"),
        ([[1.0], [np.nan]], None, r"updates\[1\] holds NaN"),
        ([[1.0], [np.inf]], None, r"updates\[1\] holds infinity"),
        ([["text"], ["text"]], None, "real numbers"),
        ([[1j], [1j]], None, "real numbers"),
        ([Tensor(np.ones(1), "cuda")] * 2, None, r"\.cpu\(\)"),
        ([{}, {}], None, "no parameters"),
    ],
)
def test_bad_updates_are_named(updates, weights, message):
    with pytest.raises(InputError, match=message):
        blended(updates, weights, devices=2)
