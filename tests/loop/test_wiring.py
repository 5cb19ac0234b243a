"""The joints between the loop's parts, each of which could be undone without a part failing."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.reduction import ForkingPickler
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from aircomp_sdr import AirCompError, AirCompWarning
from aircomp_sdr.controller import Testbed
from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.loop.exchange import Burst, Exchange, Notice, Window
from aircomp_sdr.controller.loop.frames import Frame
from aircomp_sdr.controller.network.control import Request
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.policies.memoryless import Threshold
from aircomp_sdr.tracking.tracker import LinkTracker
from aircomp_sdr.wire.protocol import Message
from support.processes import children
from support.runs import decibels, rows, run


def lead_after(reports):
    """In samples, after 30 frames on which two devices report so. It starts at 20,000."""
    plan = resolve(load_settings(None, {"radio": "usrp", "devices": 2, "realtime": True})).plan
    replies = [*reports, {"fault": None, "now": 0}]
    nodes = [SimpleNamespace(description={"latency_s": 0.005}, reply=reply) for reply in replies]
    control = mock.MagicMock()
    control.send = lambda node, kind, *_: Request(node, kind, Message("ok", node.reply), True)
    exchange = Exchange(plan, control, nodes, mock.Mock(now_samples=lambda: 0), None)
    for frame in range(30):
        bursts = dict.fromkeys((0, 1), Burst(20_000, 0, {}, {}))
        exchange.collect(exchange.order(frame, bursts, Window(19_900, 1, {}, 100), Notice(0, 0)))
    return exchange.lead.samples


def test_the_lead_follows_the_slowest_device_and_grows_with_a_late_burst():
    quick, slow = ({"fault": None, "slack": slack} for slack in (14_000, 3000))
    # The latency, 1.25 times the host's delay, and 2 ms.
    assert lead_after([quick, slow]) == 5000 + 1.25 * 12_000 + 2000
    assert lead_after([quick, {"fault": "late"}]) == 5000 + 1.25 * 15_000 + 2000


@pytest.mark.parametrize("timing", [{}, {"realtime": True, "sync.lead_s": 0.3}], ids=str)
def test_a_burst_that_was_reported_and_died_with_its_node_is_lost(tmp_path, monkeypatch, timing):
    """Device 2 says that it sent slot 3, the air has nothing of it, and then it is killed."""
    bursts, collect = Frame.bursts, Exchange.collect

    def swallowed(frame, batch):
        made = bursts(frame, batch)
        for part in made[1].fields["parts"] if frame.notice.slot == 3 else ():
            part[2:4] = 0.0, 0.0
        trip_of_slot[frame.start_samples] = frame.notice.slot
        return made

    def killed(exchange, trip):
        if trip_of_slot[trip.window.start_samples] == 3:
            exchange.await_reports(trip)
            os.kill(children(os.getpid())["device-2"], signal.SIGKILL)
            # Lockstep air gives a frame that lacks a burst only once the sender's fall is known.
            while not timing and not trip.bursts[1].connection.down:
                exchange.keep_alive()
        return collect(exchange, trip)

    trip_of_slot = {}
    monkeypatch.setattr(Frame, "bursts", swallowed)
    monkeypatch.setattr(Exchange, "collect", killed)
    settings = {"devices": 2, "channel": "awgn", "slots": 4, "on_device_loss": "continue"}
    run(tmp_path, processes=2, **settings | timing)
    last = rows(tmp_path / "slots.csv")[3]
    assert (last["status"], last["cause"]) == ("lost", "device 2: went down")


def test_no_pilot_is_learned_from_between_an_overflow_and_the_search(tmp_path, monkeypatch):
    events = []

    def spy(owner, name, event):
        method = getattr(owner, name)

        def noted(*arguments):
            result = method(*arguments)
            events.append(event(result))
            return result

        monkeypatch.setattr(owner, name, noted)

    spy(Exchange, "collect", lambda reply: reply.fields["fault"] or "frame")
    spy(LinkTracker, "take", lambda _: "learned")
    spy(LinkTracker, "gap", lambda _: "recovered")
    fault = [{"kind": "overflow", "slot": 2}]
    run(tmp_path, radio="usrp", channel="room", devices=2, slots=12, fault=fault)
    between = events[events.index("overflow") + 1 : events.index("recovered")]
    assert len(between) > 3 and set(between) == {"frame"}


def test_a_fixed_eta_stays_fixed_under_combining(tmp_path):
    settings = {"channel": "room", "air.gains_db": [0, -10], "devices": 2, "slots": 4}
    summary = run(tmp_path, policy="truncated,uniform", snr_db=0, record=True, **settings)
    assert summary["combined"]
    gains = np.fromfile(tmp_path / "recording.gains", np.complex64)
    assert gains.real.any() and not gains.imag.any()
    for name in "truncated", "uniform":
        scores = summary["policies"][name]
        assert scores["error_split"]["noise"] == pytest.approx(scores["mse_noise"], rel=0.08)


def test_a_model_is_averaged_over_those_that_are_left_and_planned_without_the_absent():
    spy = mock.patch.object(Threshold, "decide", autospec=True, side_effect=Threshold.decide)
    updates = np.random.default_rng(0).normal([[1], [50], [3], [9]], 1, (4, 600))
    pulled = [{"kind": "gain-step", "slot": 0, "device": 2, "gain_db": -200}]
    settings = {"radio": "usrp", "channel": "awgn", "snr_db": 30, "on_device_loss": "continue"}
    settings |= {"policy": "threshold", "fault": pulled, "processes": 0}
    with Testbed(devices=4, **settings) as testbed, pytest.warns(AirCompWarning) as caught:
        with spy as decide:
            testbed.average([*updates[:3], None])
        mean = testbed.average([*updates[:3], None])
    assert "Devices are missing" in str(caught[-1].message)
    np.testing.assert_allclose(mean, updates[[0, 2]].mean(axis=0), atol=0.3)
    gain = decide.call_args.args[1]
    assert gain[0].all() and not gain[3].any()


def test_threads_take_turns_and_another_process_is_refused():
    values = np.random.default_rng(0).standard_normal((6, 2, 5000))
    with Testbed(devices=2, channel="awgn", snr_db=50, processes=0) as testbed:
        if not (pid := os.fork()):
            try:
                testbed.compute(values[0])
            except AirCompError as error:
                testbed.close()
                os._exit(0 if "process that made it" in str(error) else 2)
            finally:
                os._exit(1)
        assert os.waitpid(pid, 0)[1] == 0
        with pytest.raises(AirCompError, match="process that made it"):
            ForkingPickler.dumps(testbed.compute)
        with ThreadPoolExecutor(3) as pool:
            means = list(pool.map(testbed.compute, values))
        assert testbed.usage.values == 6 * 5000
    np.testing.assert_allclose(means, values.mean(axis=1), atol=0.02)


def test_a_testbeds_receiver_follows_the_values_as_a_runs_does(tmp_path):
    """With 6 bits, room for values that all agree would bury independent ones in the rounding."""
    rig = {"radio": "usrp", "channel": "awgn", "devices": 8, "snr_db": 15, "policy": "threshold"}
    rig |= {"fc.virtual.converter_bits": 6, "processes": 0}
    in_a_run = run(tmp_path, slots=4, **rig)["policies"]["threshold"]["mse"]
    values = np.random.default_rng(0).standard_normal((8, 8000))
    with Testbed(**rig) as testbed:
        errors = [
            np.mean((testbed.compute(each) - each.mean(axis=0)) ** 2)
            for each in (values, values[[0] * 8], values)
        ]
    assert decibels(np.array(errors[::2]) / in_a_run) == pytest.approx([0, 0], abs=1)
    assert errors[1] < 0.02
