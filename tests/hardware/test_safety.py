"""What a real transmitter will not do, whatever its controller asks."""

import time

import pytest
from hardware.bench import wait_for
from hardware.client import Refused

from aircomp_sdr.wire.sockets import CONTROLLER_TIMEOUT_S

HACKRF = f"{0xA06063C8234E925F:032x}"
RADIOS = {
    "usrp": ("A", 1_000_000, {"name": "free-running", "args": "serial=A"}),
    "hackrf": (HACKRF, 2_000_000, {"name": "hackrf", "serial": HACKRF, "buffers": 2}),
}
LIMITS = {"gain_db": 20.6, "max_amplitude": 0.4}


@pytest.fixture(params=RADIOS)
def radio(request, bench):
    serial, rate, settings = RADIOS[request.param]
    bench.lay_out(rate, **{serial: {}})
    (device,) = bench.start(("device", settings | LIMITS | {"amplifier": serial == HACKRF}))
    return device, serial, rate


def test_nothing_radiates_before_begin_and_the_limits_cannot_be_raised(bench, radio):
    device, serial, rate = radio
    device.ask("hello")
    for request in lambda: device.burst(rate), lambda: device.ask("gain", gain_db=10):
        with pytest.raises(Refused, match="no such session"):
            request()
    description = device.begin(gain_db=47, max_amplitude=1.0)
    assert set(bench.values(serial, "gain")) == {0} and not any(bench.values(serial, "amp"))
    assert not bench.events(serial, "emission")

    with pytest.raises(Refused, match="gain_db must be a number from 0 to 20"):
        device.ask("gain", gain_db=20.75)
    device.ask("gain", gain_db=description["gain_range_db"][1])
    assert 20 <= max(bench.values(serial, "gain")) <= LIMITS["gain_db"]

    # The second overflows single precision on its way through the pulse shaper.
    start = device.now() + rate
    bursts = [
        device.send_burst(start, weight=1e3),
        device.send_burst(start + 4096, weight=1e12, value=3e38),
        device.send_burst(start + rate // 10, weight=0.2),
    ]
    assert [device.reply(burst)["clipped"] > 0 for burst in bursts] == [True, True, False]
    wait_for(lambda: any(event["peak"] < 0.3 for event in bench.events(serial, "emission")))
    peak = max(event["peak"] for event in bench.events(serial, "emission"))
    assert peak == pytest.approx(LIMITS["max_amplitude"], abs=1 / 127)


def test_a_device_that_loses_its_controller_falls_silent(bench, radio):
    device, serial, rate = radio
    queue_s = device.begin()["latency_s"]
    device.ask("gain", gain_db=20)
    # The radio's time moves on between the two requests, by an amount that load can stretch.
    with pytest.raises(Refused, match="the limit is 2 s"):
        device.burst(device.now() + round((CONTROLLER_TIMEOUT_S + queue_s + 1) * rate))
    device.send_burst(device.now() + round((CONTROLLER_TIMEOUT_S + queue_s - 0.01) * rate))
    device.ask("ping")
    lost_s = time.monotonic()
    wait_for(lambda: bench.values(serial, "gain")[-1] == 0)
    assert bench.values(serial, "amp")[-1:] in ([], [0])
    # With a second's grace for a busy machine.
    assert bench.events(serial, "gain")[-1]["at_s"] - lost_s < CONTROLLER_TIMEOUT_S + 1
    for event in bench.events(serial, "emission"):
        assert event["at_s"] + event.get("ends_in_s", 0) - lost_s < CONTROLLER_TIMEOUT_S + queue_s

    device.ask("ping")
    assert bench.values(serial, "gain")[-1] == 20
    device.process.stop_all([device.process])
    assert bench.values(serial, "gain")[-1] == 0 and bench.values(serial, "amp")[-1:] in ([], [0])


def test_a_muted_hackrf_drops_the_bursts_that_wait(bench):
    serial, rate, settings = RADIOS["hackrf"]
    bench.lay_out(rate, **{serial: {}})
    (device,) = bench.start(("device", settings | LIMITS))
    device.begin()
    burst = device.send_burst(device.now() + 2 * rate)
    device.ask("end")
    device.begin()
    assert device.reply(burst)["fault"] == "muted"
    assert device.burst(device.now() + rate, weight=0.2) is None
    assert wait_for(lambda: bench.events(serial, "emission"))[0]["peak"] < 0.3
