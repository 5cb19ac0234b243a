"""Sweeps from Python, and on workers."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import pytest

from aircomp_sdr import AirCompError, AirCompWarning, InputError
from aircomp_sdr.controller import load_run, sweep
from aircomp_sdr.controller.studies.sweeps.sweep import Sweep
from support import ROOT

# One device with h = 1 at 10 dB and full power: the MSE is (1/√η − 1)² + 0.1/η.
ONE_LINK = {"channel": [1], "slots": 2, "theory": True}


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setattr(Sweep, "_plot", lambda *_: None)


pytestmark = pytest.mark.usefixtures("no_plot")


def fixed_eta():
    class Fixed:
        def __init__(self, eta=1):
            self.eta = eta

        def __call__(self, gain, budget, noise_var):
            return budget, self.eta

    return Fixed


@pytest.mark.parametrize("where", ["here", "jobs", "threads", "processes"])
def test_a_class_that_no_worker_can_import_is_swept_over_its_parameter(where):
    pools = {
        "threads": lambda: ThreadPoolExecutor(2),
        "processes": lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    }
    executor = pools[where]() if where in pools else None
    swept = sweep(
        vary={"policy_parameters.eta": [1, 4]},
        policy=fixed_eta(),
        jobs=2 if where == "jobs" else 1,
        executor=executor,
        **ONE_LINK,
    )
    assert swept.table["mse"].tolist() == pytest.approx([0.1, 0.275])
    assert swept.table["policy"].tolist() == ["Fixed"] * 2
    if executor is not None:
        assert executor.submit(abs, -1).result() == 1
        executor.shutdown()


def test_each_point_starts_with_the_state_that_was_given():
    calls = []

    def counting(gain, budget, noise_var, slot):
        calls.append(slot)
        assert calls == [0, 1][: slot + 1]
        return budget, len(calls) ** 2

    table = sweep(vary={"snr_db": [10, 0]}, policy=counting, **ONE_LINK).table
    assert table["mse"].tolist() == pytest.approx([(0.1 + 0.275) / 2, (1 + 0.5) / 2])


def test_a_sweep_resumes_only_with_the_same_code_and_numbers():
    def typed(source):
        cell = {"__name__": "__main__"}
        exec(source, cell)
        return {**ONE_LINK, "vary": {"snr_db": [10]}, "policy": cell["Mine"], "out": "s"}

    source = "ETA = 1\nclass Mine:\n    def __call__(self, g, b, n): return b, ETA"
    sweep(**typed(source))
    finished_ns = Path("s/points/0001.json").stat().st_mtime_ns
    sweep(**typed(source))
    for old, new in ("ETA = 1", "ETA = 2"), ("b, ETA", "b / 2, ETA"):
        with pytest.raises(InputError, match="with another Mine"):
            sweep(**typed(source.replace(old, new)))
    with pytest.raises(InputError, match="with another given-gains"):
        sweep(**typed(source) | {"channel": [2]})
    with pytest.raises(InputError, match=r"given Python objects \(Mine"):
        sweep(resume="s")
    assert Path("s/points/0001.json").stat().st_mtime_ns == finished_ns
    assert load_run("s").table["mse"].item() == pytest.approx(0.1)


def test_a_change_in_a_module_that_a_policy_uses_makes_a_new_sweep():
    helper = ModuleType("helper")
    given = {"vary": {"snr_db": [10]}, "policy": lambda g, b, n: (b, helper.eta), **ONE_LINK}
    for helper.eta, mse in (1, 0.1), (4, 0.275), (1, 0.1):
        assert sweep(**given).table["mse"].item() == pytest.approx(mse)
    assert len(list(Path("sweeps").iterdir())) == 2


def test_a_changed_neighbour_of_a_policy_file_is_noticed():
    Path("mine.py").write_text("from helper import ETA\npolicy = lambda g, b, n: (b, ETA)")
    Path("helper.py").write_text("ETA = 1")
    sweep(policy="mine.py", devices=1, slots=2, theory=True, out="s")
    Path("helper.py").write_text("ETA = 22")
    with pytest.raises(InputError, match=r"helper\.py has changed"):
        sweep(resume="s")


@pytest.mark.parametrize(
    "workers", [{"jobs": 2}, {"scheduler": "no cluster"}, {"executor": ThreadPoolExecutor(1)}]
)
def test_real_radios_never_run_in_parallel(workers):
    with pytest.raises(InputError, match="never run in parallel"):
        sweep(ROOT / "examples/rigs/usrp.toml", **workers)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"jobs": 0}, "at least 1"),
        ({"jobs": 2, "executor": ThreadPoolExecutor(1)}, "only one of"),
        ({"executor": 4}, "no concurrent.futures.Executor"),
        ({"vary": "snr_db=0,10"}, "give a dict"),
        ({"vary": {"snr_db": 10}}, "give a list"),
        ({"vary": {"snr_db": []}}, "no values"),
        ({"vary": {"snr_db": [1, 1]}}, "twice"),
        ({"vary": {"policy_parameters.x": [1]}}, "none of them takes any"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(InputError, match=message):
        sweep(theory=True, **given)


def test_a_dead_process_fails_its_point_and_the_same_call_finishes():
    marker = str(Path("died").absolute())

    def mortal(gain, budget, noise_var):
        if not Path(marker).exists():
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return budget, 1

    given = {"vary": {"snr_db": [10]}, "policy": mortal, "out": "s", **ONE_LINK}
    with pytest.warns(AirCompWarning), pytest.raises(AirCompError, match="1 of 1 point failed"):
        sweep(jobs=2, **given)
    assert load_run("s").table.empty
    assert sweep(**given).table["mse"].item() == pytest.approx(0.1)


def test_a_dask_cluster_gives_the_serial_table_though_a_worker_is_killed():
    from distributed import LocalCluster

    order = str(Path("kill one worker").absolute())

    def mine(gain, budget, noise_var, slot):
        if slot == 3:
            try:
                Path(order).unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
        return budget, gain.mean() ** 2

    given = {"vary": {"snr_db": [0, 20]}, "policy": mine, "devices": 2, "slots": 6, "processes": 0}
    sweep(out="serial", **given)
    Path(order).touch()
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    # Without a dashboard the scheduler still serves a few pages, on a fixed port unless told.
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        swept = sweep(out="cluster", scheduler=cluster.scheduler_address, **given)
    assert not Path(order).exists()
    assert Path("cluster/sweep.csv").read_text() == Path("serial/sweep.csv").read_text()
    assert [len(run.slots) for run in swept.runs] == [6, 6]
