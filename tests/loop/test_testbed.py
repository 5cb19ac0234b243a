from unittest.mock import Mock

import numpy as np
import pytest

from aircomp_sdr import AirCompError, AirCompWarning, Function, InputError
from aircomp_sdr.controller import Testbed
from aircomp_sdr.policies.memoryless import Threshold
from support import ROOT

VALUES = np.random.default_rng(0).uniform(1, 9, (4, 2501))
FEW = [[1], [5], [9], [113]]


@pytest.fixture(scope="module")
def clear():
    with Testbed(devices=4, snr_db=70, channel="static", processes=0) as testbed:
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
    values = 1e9 + np.array([[1, np.nan, np.nan], [3, 4, np.nan]] * 2)
    result = clear.compute(values, centre=1e9, scale=3)
    np.testing.assert_allclose(result - 1e9, [2, 4, np.nan], atol=0.01)
    with pytest.warns(AirCompWarning, match="constant"):
        assert clear.compute(np.full((4, 40), 7.0)).tolist() == [7.0] * 40


def test_a_few_values_need_no_declaration(clear):
    with pytest.warns(AirCompWarning, match="Declare centre= and scale=") as caught:
        assert clear.compute(FEW) == pytest.approx(32, abs=0.1)
    assert caught[0].filename == __file__


def test_a_dead_channel_does_not_know_the_answer():
    with Testbed(devices=4, snr_db=-60, policy="threshold", processes=0) as testbed:
        with pytest.warns(AirCompWarning) as caught:
            assert abs(testbed.compute(FEW)) < 8
        assert "air added little" in str(caught[-1].message)
        with pytest.warns(AirCompWarning, match="air added little"):
            assert testbed.compute(FEW, centre=80, scale=40) == pytest.approx(80, abs=8)


def test_a_client_with_no_readings_is_named(clear):
    values = VALUES * [[1], [1], [np.nan], [1]]
    with pytest.warns(AirCompWarning, match="Every reading of device 3 is missing"):
        np.testing.assert_allclose(clear.compute(values), np.nanmean(values, axis=0), atol=0.05)


def test_the_error_bar_follows_each_slots_fade_and_the_budget_holds():
    values = np.random.default_rng(3).normal(
        [[18], [20], [22], [30]], [[1], [1], [1], [4]], (4, 8000)
    )
    with Testbed(devices=4, snr_db=15, policy="threshold", symbols=200, processes=0) as testbed:
        measured, usage = testbed.measure(values), testbed.usage
        assert 0.5 < usage.power_used.max() < 1.01
        testbed.compute(values, centre=20, scale=3)
        assert testbed.usage.power_used.max() < 1.01
    error = (measured.value - values.mean(axis=0)).reshape(20, -1)
    bars = measured.error.reshape(20, -1)
    assert bars.max() > 2 * bars.min()
    np.testing.assert_allclose(np.sqrt(np.mean(error**2, axis=1)), bars[:, 0], rtol=0.25)
    assert measured.rms_error == pytest.approx(np.sqrt(np.mean(error**2)))
    assert measured.rms_error_without_air == pytest.approx(19**0.5 / 4, rel=0.05)
    assert (measured.slots, measured.side_information) == (20, 4 + 1 + 4) == (usage.slots, 9)
    # Two values a symbol, and four samples a symbol at 1 MS/s.
    assert measured.air_time_s == pytest.approx(8000 / 2 * 4 / 1e6)


def test_a_policy_that_saves_up_is_within_its_budget_after_every_call():
    values = np.random.default_rng(5).standard_normal((4, 192)) * np.linspace(0.2, 2, 192)
    with Testbed(devices=4, snr_db=25, symbols=32, processes=0) as testbed:
        for _ in range(12):
            testbed.compute(values)
            assert testbed.usage.power_used.max() < 1.02
        assert testbed.usage.power_used.max() > 0.5


def test_model_updates_cross_the_flowgraphs(clear):
    rng = np.random.default_rng(4)
    updates = [
        {"big": rng.normal(0, 1e3, (50, 50)), "small": [rng.normal(0, 1e-3, 7)], "steps": 10**9 + k}
        for k in range(4)
    ]
    before = clear.usage
    result = clear.average([updates[0], None, *updates[2:]], weights=[1, 9, 1, 2])
    for layer, size in (lambda u: u["big"], 1e3), (lambda u: u["small"][0], 1e-3):
        exact = np.average([layer(update) for update in updates], 0, [1, 0, 1, 2])
        assert 0 < np.abs(layer(result) - exact).max() < 0.01 * size
    assert result["steps"] == 10**9 + 2
    assert (clear.usage.energy - before.energy)[1] < 1e-6 * 2507


def test_it_recovers_from_an_interrupt_and_says_why_it_cannot_from_a_failure(monkeypatch):
    def stopped_by(error):
        with monkeypatch.context() as patch, pytest.raises(type(error)):
            patch.setattr(Threshold, "decide", Mock(side_effect=error))
            testbed.compute(VALUES)

    settings = {"snr_db": 70, "channel": "static", "policy": "threshold", "processes": 0}
    with Testbed(devices=4, **settings) as testbed:
        stopped_by(KeyboardInterrupt())
        with pytest.warns(AirCompWarning, match="interrupted, so the nodes start anew"):
            np.testing.assert_allclose(testbed.compute(VALUES), VALUES.mean(axis=0), atol=0.05)
        stopped_by(AirCompError("a cable fell out"))
        with pytest.raises(AirCompError, match=r"closed.*a cable fell out"):
            testbed.compute(VALUES)


def test_messages_cite_keywords_and_not_flags(clear):
    with pytest.raises(InputError, match=r"without transmit=True; hardware=False"):
        Testbed(ROOT / "examples/rigs/usrp.toml", policy="threshold")
    with pytest.raises(InputError, match=r"weights=\[1, 2, 3\]"):
        clear.compute(VALUES, "weighted-mean")
    with pytest.warns(AirCompWarning, match=r"mark them as missing \(NaN\)"):
        clear.compute(np.c_[VALUES, [1e6, 1, 1, 1]])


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
    settings = {"radio": "usrp", "channel": "static", "snr_db": 30, "processes": 0}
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
