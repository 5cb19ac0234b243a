"""Python objects in the place of files."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from aircomp_sdr import AirCompWarning, Function, InputError
from aircomp_sdr.controller import Testbed, load_run, run, sweep
from aircomp_sdr.controller.results.recording.replay import replay
from aircomp_sdr.controller.settings.loading import load_settings, settings_toml
from aircomp_sdr.controller.settings.readings import load_readings
from aircomp_sdr.policies import PolicySetup
from aircomp_sdr.policies.user_policy import UserPolicy

pytestmark = pytest.mark.filterwarnings("ignore::aircomp_sdr.AirCompWarning")


def loud(gain, budget, noise_var):
    return budget, 1.0


def threshold(gain, budget, noise_var):
    return budget, 1.0


class Listener:
    def __init__(self):
        self.heard = []

    def __call__(self, gain, budget, noise_var, h, error_var, slot, carrier):
        self.heard.append((slot, carrier, h, error_var))
        return budget * (gain.min() / gain) ** 2, gain.min() ** 2


def test_a_run_on_arrays_can_be_run_again_but_for_its_code():
    values = np.random.default_rng(0).uniform(1, 2, (900, 2))
    table = pd.DataFrame(values, pd.date_range("2026-01-01", periods=900, freq="min"), ["a", "b"])
    harmonic = Function(lambda x: 1 / x, lambda mean: 1 / mean, name="harmonic")
    mine, gains = Listener(), np.array([1j, -1.5])
    given = {"snr_db": 50, "symbols": 128, "processes": 0, "record": True}
    result = run(policy=[mine], channel=gains, data=table, function=harmonic, out="a", **given)

    assert list(result.summary["policies"]) == ["Listener", "optimal"]
    truth = 2 / (1 / values).sum(axis=1)
    assert result.estimates["truth"].to_numpy() == pytest.approx(truth)
    assert result.estimates["Listener"].to_numpy() == pytest.approx(truth, abs=0.01)
    assert result.estimates["time"][1] == "2026-01-01 00:01:00"
    assert result.symbols["Listener"].shape == (4, 128)
    # Once a slot: the calls with true channels went to a copy.
    assert [heard[:2] for heard in mine.heard] == [(slot, 0) for slot in range(4)]
    estimated = (result.devices["gain_re"] + 1j * result.devices["gain_im"]).to_numpy()
    for slot, _, h, error_var in mine.heard:
        assert h == pytest.approx(estimated.reshape(4, 2)[slot], abs=1e-6)
        assert abs(h) == pytest.approx(abs(gains), abs=0.01)
        assert (error_var > 0).all() and (error_var < 1e-5).all()

    used = load_run("a").summary["python_objects"]
    assert "class Listener" in used["policies"]["Listener"]["source"]
    assert used["function"] == "harmonic"
    assert all(scores["agrees"] for scores in replay(Path("a"))["policies"].values())
    with pytest.raises(InputError, match="function harmonic was a Python object"):
        run("a/settings.toml")
    with pytest.raises(InputError, match="policy Listener was a Python object"):
        run("a/settings.toml", function=harmonic)
    again = run("a/settings.toml", function=harmonic, policy=Listener)
    assert again.estimates.equals(result.estimates)
    assert again.folder.parent.name == "runs"


def test_a_testbed_takes_a_trace_and_a_policy_on_each_subcarrier():
    trace = {"gains": np.array([[[1, 0.5], [1j, -0.5]]]), "delays_s": [0, 2e-6], "step_s": 1}
    mine = Listener()
    with Testbed(policy=mine, channel=trace, snr_db=40, processes=0) as testbed:
        assert testbed.devices == 2
        assert testbed.compute(np.random.default_rng(0).normal(size=(2, 50))).shape == (50,)
    first = [heard for heard in mine.heard if heard[0] == 0]
    assert [heard[1] for heard in first] == list(range(len(first)))
    assert np.ptp([abs(heard[2][1]) for heard in first]) > 0.3


def test_arrays_mean_what_their_files_mean():
    gains = np.array([[1, 0.5j], [0.2, -1]])
    trace = {"gains": gains[None], "delays_s": np.array([0, 1e-6]), "step_s": 1.0}
    np.save("gains.npy", gains)
    np.savez("trace.npz", **trace)
    channels = [gains, "gains.npy", trace, "trace.npz", np.load("trace.npz")]
    table = sweep(vary={"channel": channels}, policy="threshold", slots=2, theory=True).table
    assert table["channel"].tolist()[:3] == ["channel 1", "gains.npy", "channel 3"]
    mse = table["mse"].tolist()
    assert mse[0] == mse[1] != mse[2] == mse[3] == mse[4]


@pytest.mark.parametrize(
    "form", [np.array, list, pd.DataFrame, lambda v: {"a": v.T[0], "b": v.T[1]}]
)
def test_data_has_a_column_for_each_device(form):
    values = np.random.default_rng(0).normal(size=(30, 2))
    values[3, 1] = np.nan
    table = load_readings(load_settings(None, {"data": form(values)})).table
    np.testing.assert_allclose(table.values, values.T, rtol=1e-14)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"policy": threshold}, "named threshold, and so is a built-in"),
        ({"policy": [loud, loud]}, "second policy is named loud"),
        ({"policy": loud, "policy_parameters": {"x": 1}}, "policy_parameters.x is no argument"),
        ({"policy": loud, "policy_parameters": {"x": object()}}, "should be a number"),
        ({"policy": dict}, "needs a method __call__"),
        ({"channel": [1, np.nan]}, "^given-gains.npy, row 1, column 2: the gain .*not finite"),
        ({"channel": [[1, 2], [3]]}, "no array of numbers"),
        ({"channel": np.ones((2, 2, 2))}, "a trace is dict"),
        ({"channel": {"gains": np.ones((1, 2, 1))}}, "lacks delays_s"),
        ({"channel": [1, 1], "devices": 3}, "number of devices is unclear"),
        ({"data": ["a", "b"]}, "no array of numbers"),
        ({"function": np.mean}, r"Function\(pre, post\)"),
        ({"function": Function(np.log, np.exp)}, "needs readings"),
        ({"snr": 3}, "did you mean snr_db"),
    ],
)
def test_bad_input_is_named_before_anything_is_made(given, message):
    with pytest.raises(InputError, match=message):
        run(**given)
    assert not list(Path().iterdir())


def test_a_sweeps_warnings_are_pythons():
    with pytest.warns(AirCompWarning, match="rician_k_db made no difference"):
        sweep(vary={"rician_k_db": np.arange(2)}, devices=1, slots=2, theory=True)


SEEN = []


def noting(gain, budget, noise_var, eta, error_var=0.1):
    SEEN.append((gain.tolist(), error_var))
    return budget, eta


def test_true_channels_do_not_reach_the_state_of_a_partial_policy():
    SEEN.clear()
    policy = UserPolicy(
        PolicySetup(np.ones(1), parameters={"error_var": 7}), partial(noting, eta=2)
    )
    assert policy.reference(np.empty((0, 1)), 0.1)(np.array([[3.0]])).eta == 2
    policy.decide(np.array([[0.5]]), 0.1, np.zeros(1))
    # An argument with a default of its own is a parameter, whatever its name.
    assert SEEN == [([0.5], 7)]


def test_a_files_code_is_named_when_none_leaves_the_policy_to_the_file(capsys):
    Path("p.py").write_text(
        "def policy(gain, budget, noise_var):\n    return budget, 1\n", "utf-16"
    )
    Path("e.toml").write_text('policy = "p.py"')
    sweep("e.toml", policy=None, vary={"snr_db": [0]}, slots=1, theory=True)
    assert "p.py" in capsys.readouterr().err


def test_saved_settings_keep_empty_parameters():
    settings = load_settings(None, {"policy_parameters": {"taps": [], "mode": ""}})
    Path("e.toml").write_text(settings_toml(settings))
    assert load_settings(Path("e.toml")).policy_parameters == {"taps": [], "mode": ""}


def test_a_sweep_on_data_tells_slots_that_size_themselves_from_any_fixed_size():
    given = {"data": np.random.default_rng(0).normal(size=(2000, 2)), "vary": {"snr_db": [0]}}
    spread, fixed = (sweep(**given, symbols=n, theory=True).table for n in (None, 1024))
    assert (spread["slots_scored"][0], fixed["slots_scored"][0]) == (100, 1)


def test_theory_in_a_room_heeds_the_waveform():
    room = {"channel": "room", "air": {"delay_spread_s": 1e-6}, "policy": "threshold"}
    table = sweep(vary={"waveform": ["ofdm", "single-carrier"]}, theory=True, **room).table
    assert table["mse"][0] > 2 * table["mse"][1]
    with pytest.raises(InputError, match="theory ignores waveform"):
        sweep(vary={"waveform": ["ofdm", "single-carrier"]}, theory=True)
