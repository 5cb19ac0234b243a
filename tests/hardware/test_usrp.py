"""The USRP back end, one request at a time, over the stand-in for gr-uhd's two blocks."""

import json
import time

import numpy as np
import pytest
from hardware.bench import Refused, wait_for

RATE = 1_000_000
LEAD = RATE // 2
DEVICE = {"name": "free-running", "args": "serial=A", "gain_db": 40.0}
CENTRE = {"name": "free-running", "args": "serial=A"}


def start_device(bench, **truth):
    bench.lay_out(RATE, A={"model": "B210", **truth})
    (device,) = bench.start(("device", DEVICE))
    device.begin()
    return device


def start_centre(bench):
    bench.lay_out(RATE, A={"model": "B210"})
    (centre,) = bench.start(("fc", CENTRE))
    centre.begin()
    return centre


def capture(centre, **options):
    return centre.reply(centre.send_capture(centre.now() + LEAD, **options))["fault"]


def start_pair(bench, **truth):
    bench.lay_out(RATE, A={"model": "B210", **truth})
    pair = bench.start(("device", DEVICE | {"channel": 1}), ("device", DEVICE))[::-1]
    for device in pair:
        device.begin()
    return pair


@pytest.mark.parametrize("uses_nco", [False, True], ids=["as tuned", "control with the NCO in use"])
def test_report_1_the_carriers_phase_holds_from_burst_to_burst(bench, uses_nco):
    device = start_device(bench, lo_error_hz=1234.5, hidden_nco_hz=300 * uses_nco)
    first = device.now() + LEAD
    bursts = [device.send_burst(first + gap) for gap in (0, 20_203, 51_001)]
    assert [device.reply(burst)["fault"] for burst in bursts] == [None] * 3
    phases = np.exp(1j * np.array([event["phase_rad"] for event in bench.events("A", "emission")]))
    jump_rad = np.abs(np.angle(phases / phases[0])).max()
    assert jump_rad > 1 if uses_nco else jump_rad < 0.01


def test_report_2_the_clock_is_latched_by_a_running_flowgraph_and_read_back(bench):
    bench.lay_out(RATE, A={"model": "B210"})
    on_pps = {"name": "usrp", "clock_source": "external", "time_source": "external"}
    device, centre = bench.start(("device", DEVICE | on_pps), ("fc", CENTRE | on_pps))
    assert centre.begin()["pps"] and device.begin()["pps"]
    centre.ask("arm_pps", time=500 * RATE)
    edge = wait_for(lambda: (last := device.ask("read_time")["last_pps"]) >= 500 * RATE and last)
    assert edge % RATE == 0
    assert bench.events("A", "source", "set_time")[0]["event"] == "source"


def test_report_3_bursts_carry_length_tags(bench):
    device = start_device(bench)
    first = device.now() + LEAD
    bursts = [device.send_burst(first, symbols=64), device.send_burst(first + 1000)]
    assert [device.reply(burst)["fault"] for burst in bursts] == [None, None]
    (sink,) = bench.events("A", "sink")
    assert sink["length_tag"] and sink["args"] == "underflow_policy=next_burst"
    sent = [(event["start"] - first, event["length"]) for event in bench.events("A", "emission")]
    assert sent == [(0, 256), (1000, 1024)]


def test_report_4_a_bursts_tail_is_not_held_back(bench):
    """Nothing follows these bursts that could push their last samples through."""
    device = start_device(bench)
    for symbols in 107, 50_021:
        assert device.burst(device.now() + 2 * LEAD, symbols=symbols) is None
        assert bench.events("A", "emission")[-1]["length"] == 4 * symbols


def test_report_5_times_stay_on_the_sample_grid_and_an_ack_alone_is_no_success(bench):
    faults = {"0:2": "time_error", "0:3": "underflow", "0:4": "no ack", "0:6": "no ack"}
    device = start_device(bench, faults=faults)
    device.ask("set_time", time=1_800_000_000 * RATE)
    starts = [device.now() + LEAD + 10_001 * number for number in range(6)]
    outcomes = [device.reply(burst)["fault"] for burst in list(map(device.send_burst, starts))]
    assert outcomes == [None, "late", "underflow", "no acknowledgement", None, "no acknowledgement"]
    seconds, fraction_s = bench.events("A", "emission")[0]["stamp"]
    assert (seconds, fraction_s) == (starts[0] // RATE, starts[0] % RATE / RATE)


def test_report_6_a_time_from_another_clock_is_refused_and_blocks_nothing(bench):
    device = start_device(bench)
    with pytest.raises(Refused, match="clocks may disagree"):
        device.burst(round(time.time() * RATE))
    assert device.burst(0) == "late"
    assert device.burst(device.now() + LEAD) is None
    assert len(bench.events("A", "emission")) == 1


def test_a_new_session_does_not_turn_the_clock_back_under_a_queued_burst(bench):
    device = start_device(bench)
    device.ask("set_time", time=500 * RATE)
    device.send_burst(device.now() + 3 * RATE // 2)
    device.begin()
    device.ask("set_time", time=10 * RATE)
    assert not bench.events("A", "set_time")[-1]["burst_queued"]
    assert device.now() > 10.5 * RATE, "the wait must count as time that has passed"
    assert device.burst(device.now() + LEAD) is None


def test_report_7_the_source_starts_on_command_and_is_not_left_asleep(bench):
    centre = start_centre(bench)
    assert not bench.events("A", "source")[0]["starts_itself"] and not bench.events("A", "stream")
    assert max(bench.values("A", "idle timer")) <= 2
    centre.ask("start_stream")
    assert capture(centre) is None


def test_an_overflow_spoils_one_window_and_a_new_sessions_clock_none(bench):
    centre = start_centre(bench)
    centre.ask("set_time", time=500 * RATE)
    centre.ask("start_stream")
    assert capture(centre) is None
    bench.change("A", overflows=1)
    assert [capture(centre), capture(centre)] == ["overflow", None]
    centre.begin()
    centre.ask("set_time", time=10 * RATE)
    centre.ask("start_stream")
    assert capture(centre) is None


def test_two_channels_share_a_sink_and_each_keeps_its_time_and_its_reports(bench):
    first, second = start_pair(bench, faults={"1:1": "underflow"})
    start = first.now() + 2 * LEAD
    bursts = first.send_burst(start + 3), second.send_burst(start)
    assert [first.reply(bursts[0])["fault"], second.reply(bursts[1])["fault"]] == [
        None,
        "underflow",
    ]
    assert second.burst(second.now() + 2 * LEAD) is None
    sent = [(e["channel"], e["start"] - start, e["length"]) for e in bench.events("A", "emission")]
    assert sent[:2] == [(0, 0, 1027), (1, 0, 1027)]
    assert [(channel, length) for channel, _, length in sent[2:]] == [(1, 1024)]


def test_report_12_a_node_with_replies_that_nobody_takes_still_stops_in_order(bench):
    device = start_device(bench)
    device.send_burst(device.now() + LEAD)
    for _ in range(900):
        device.send("hello")
    device.ask("ping")
    device.socket.close()
    wait_for(lambda: bench.events("A", "emission"))
    device.process.stop_all([device.process])
    assert device.process.wait() == 0 and bench.events("A", "stopped")


def test_report_13_the_fullest_station_survives_garbage_collection(bench):
    """The stand-ins' interpreter collects just before the flowgraph starts."""
    bench.lay_out(RATE, A={"model": "B210"})
    nodes = bench.start(("device", DEVICE), ("device", DEVICE | {"channel": 1}), ("fc", CENTRE))
    for node in nodes:
        node.begin()
    nodes[2].ask("start_stream")
    assert nodes[1].burst(nodes[1].now() + 2 * LEAD) is None
    assert capture(nodes[2]) is None


def test_a_reference_that_is_lost_later_stops_the_next_session(bench):
    bench.lay_out(RATE, A={"model": "B205mini"})
    (device,) = bench.start(("device", DEVICE | {"clock_source": "external"}))
    assert not device.begin()["pps"]
    bench.change("A", ref=False)
    with pytest.raises(Refused, match="does not lock to its external reference"):
        device.begin()


OPEN_EACH = """
import json, os
from aircomp_sdr.errors import AirCompError
from aircomp_sdr.flowgraphs.radios import drivers, open_radios, usrp_board
from aircomp_sdr.wire.specs import NodeSpec, RadioSpec

usrp_board.LOCK_DEADLINE_S, drivers._OPEN_PAUSE_S = 0.1, (0, 0)
for settings in json.loads(os.environ["CASES"]):
    try:
        open_radios([NodeSpec("device", "", RadioSpec(**settings))], print)
        print("opened")
    except AirCompError as error:
        print(error)
"""


def test_a_board_that_cannot_do_what_is_asked_says_why(bench):
    external = {"clock_source": "external", "time_source": "external"}
    cases = [
        ({}, {}, "opened"),
        ({}, {"args": "serial=NONE"}, "did not open (LookupError: KeyError: No devices found"),
        ({"ref": False}, external, "does not lock to its external reference"),
        ({"lo": False}, {}, "LO of the USRP serial=3 does not lock"),
        ({"master_clock_hz": 100e6}, {"rate_hz": 3e6}, "3000000 into 3030303.03"),
        ({"model": "B205mini"}, external, 'set time_source = "internal"'),
        ({"model": "B205mini"}, {"channel": 1}, "has no channel 1"),
        ({}, {"gain_db": 95}, "limit from 0 to 89.75 dB"),
        ({}, {"gain_db": None}, "limit from 0 to 89.75 dB"),
        ({}, {"frequency_hz": 7e9}, "out of reach"),
        ({}, {"antenna": "RX2"}, "offers TX/RX"),
        ({}, {"clock_source": "gpsdo"}, "offers internal, external"),
        ({}, {"transmit": False}, "only with --transmit"),
    ]
    bench.lay_out(RATE, **{str(n): {"model": "B210", **case[0]} for n, case in enumerate(cases)})
    common = DEVICE | {"hardware": True, "transmit": True}
    specs = [common | {"args": f"serial={n}"} | case[1] for n, case in enumerate(cases)]
    lines = bench.script(OPEN_EACH, CASES=json.dumps(specs)).splitlines()
    for (_, _, expected), line in zip(cases, lines, strict=True):
        assert expected in line


MISUSE = """
from gnuradio import uhd

sink = uhd.usrp_sink("serial=A", uhd.stream_args(cpu_format="fc32", channels=[0]), "length")
for call in (
    lambda: sink.set_time_now(1.5),
    lambda: sink.set_gain(3.0, 0.0),
    lambda: sink.set_gain(gain_db=3.0),
    lambda: sink.get_time_sources(),
    lambda: uhd.usrp_source("serial=A", [0]),
):
    try:
        call()
    except TypeError as error:
        print(error)
"""


def test_the_stand_in_refuses_what_the_real_bindings_would(bench):
    bench.lay_out(RATE, A={"model": "B210"})
    assert bench.script(MISUSE).count("the real ") == 5
