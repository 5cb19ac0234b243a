"""The USRP back end, one request at a time, over real gr-uhd and UHD's real B200 driver.

Opening a board takes seconds, so the tests share three: L has a lone device, P a pair of devices
and a fusion centre, and C a fusion centre alone.
"""

import time
from contextlib import closing

import numpy as np
import pytest
from hardware.bench import Bench, wait_for
from hardware.client import Refused

RATE = 1_000_000
LEAD = RATE // 2
ON_PPS = {"name": "usrp", "clock_source": "external", "time_source": "external"}
# Of 8 ms, with 70 samples between them.
TRAIN_SYMBOLS, TRAIN_PERIOD = 2000, 8070


@pytest.fixture(scope="module")
def bench(tmp_path_factory, drivers):
    with closing(Bench(tmp_path_factory.mktemp("usrps"), drivers)) as bench:
        bench.lay_out(RATE, L={}, P={"gains": (0.5j, -0.25), "delays": (0.4, 3)}, C={})
        yield bench


@pytest.fixture(scope="module")
def station(bench):
    """Starts a board's nodes when they are first wanted, and gives them a new session."""
    device = {"gain_db": 60.0}
    roles = {
        "L": [("device", device)],
        "P": [("device", device | {"channel": 1}), ("device", device), ("fc", {})],
        "C": [("fc", {})],
    }
    started = {}

    def begin(serial):
        if serial not in started:
            common = ON_PPS | {"args": f"serial={serial}"}
            started[serial] = bench.start(*((role, common | own) for role, own in roles[serial]))
        for node in started[serial]:
            node.begin()
        return started[serial]

    return begin


@pytest.fixture
def device(station):
    return station("L")[0]


@pytest.fixture
def pair(station):
    """By channel."""
    return station("P")[1::-1]


@pytest.fixture
def centre(station):
    (centre,) = station("C")
    centre.ask("start_stream")
    return centre


@pytest.fixture
def sent(bench):
    """The emissions of a board since the test began."""
    began_s = time.monotonic()
    return lambda serial: [e for e in bench.events(serial, "emission") if e["at_s"] > began_s]


def capture(centre, **options):
    return centre.reply(centre.send_capture(centre.now() + LEAD, **options))["fault"]


def faults(device, bursts):
    return [device.reply(burst)["fault"] for burst in bursts]


def last_burst_number(bench, serial, device):
    assert device.burst(device.now() + LEAD) is None
    return bench.events(serial, "emission")[-1]["number"]


def hear_tones(bench, device, centre, gaps):
    """What C hears of a tone from P, sent at each of these gaps after a first time."""
    ahead = [bench.events(serial, "set_time")[-1]["offset_s"] for serial in "PC"]
    first = (device.now() + LEAD) // 4 * 4
    starts = [first + gap for gap in gaps]
    bursts = [device.send_burst(start, symbols=1024) for start in starts]
    windows = [centre.send_capture(s + round((ahead[1] - ahead[0]) * RATE) + 1000) for s in starts]
    replies = [centre.reply(window) for window in windows]
    assert faults(device, bursts) + [reply["fault"] for reply in replies] == [None] * 2 * len(gaps)
    return np.array([reply["symbols"].mean() for reply in replies])


def test_report_1_the_carriers_phase_holds_from_burst_to_burst(bench, pair, centre):
    """With two channels the LO ends 1.2 Hz from where a first tuning puts it: 0.75 rad in 0.1 s."""
    gaps = 0, 20_204, 101_004
    pair[0].ask("gain", gain_db=60)
    tones = hear_tones(bench, pair[0], centre, gaps)
    assert np.abs(np.angle(tones / tones[0])).max() < 0.02
    # The control: an NCO that has a share of the tuning.
    bench.change("P", hidden_nco_hz=315)
    tones = hear_tones(bench, pair[0], centre, gaps)
    bench.change("P", hidden_nco_hz=0)
    assert np.abs(np.angle(tones / tones[0])).max() > 1


def test_the_stand_ins_air_has_the_links_that_it_tells_of(bench, pair, centre):
    centre.ask("gain", gain_db=30)
    for channel, gain_db in enumerate((60, 54.5)):
        pair[channel].ask("gain", gain_db=gain_db)
        (tone,) = hear_tones(bench, pair[channel], centre, [0])
        # A weight of 0.5 on the symbol (1 + j)/√2, at a quarter of the rate.
        expected = 0.5 * abs(bench.usrps["P"].response(channel, 0.25, gain_db))
        assert abs(tone) == pytest.approx(expected, rel=0.01)
    noise = centre.reply(centre.send_capture(centre.now() + LEAD // 2, symbols=4096))["symbols"]
    assert noise.var() == pytest.approx(bench.usrps["C"].noise_var, rel=0.1)


def test_report_2_the_clock_is_latched_by_a_running_flowgraph_and_read_back(station):
    device, _, centre = station("P")
    assert centre.ask("hello")["pps"] and device.ask("hello")["pps"]
    centre.ask("arm_pps", time=500 * RATE)
    edge = wait_for(lambda: (last := device.ask("read_time")["last_pps"]) >= 500 * RATE and last)
    assert edge % RATE == 0


def test_reports_3_and_4_each_burst_leaves_whole_with_nothing_to_push_its_tail(device, sent):
    first = device.now() + LEAD
    bursts = [device.send_burst(first, symbols=64), device.send_burst(first + 1000, symbols=107)]
    assert faults(device, bursts) == [None, None]
    second = device.now() + LEAD
    assert device.burst(second, symbols=50_021) is None
    expected = [(first, 256), (first + 1000, 428), (second, 200_084)]
    assert [(event["start"], event["length"]) for event in sent("L")] == expected


def test_report_5_times_stay_on_the_sample_grid_and_each_report_finds_its_burst(bench, device):
    device.ask("set_time", time=1_800_000_000 * RATE)
    before = last_burst_number(bench, "L", device)
    bench.change(
        "L",
        late_bursts=([before + 2], []),
        underflowing_bursts=([before + 3], []),
        unacknowledged_bursts=([before + 4, before + 6], []),
    )
    first = device.now() + LEAD
    starts = [first + 10_001 * number for number in range(6)]
    # Two packets each, of which the board must drop the second after a fault in the first.
    outcomes = faults(device, [device.send_burst(start, symbols=1000) for start in starts])
    assert outcomes == [None, "late", "underflow", "no acknowledgement", None, "no acknowledgement"]
    left = [(e["start"], e["ticks_off_grid"]) for e in bench.events("L", "emission")[-4:]]
    assert left == [(start, 0) for start in (starts[0], *starts[3:])]


def test_report_6_a_time_from_another_clock_is_refused_and_blocks_nothing(device, sent):
    device.ask("set_time", time=10 * RATE)
    with pytest.raises(Refused, match="clocks may disagree"):
        device.burst(round(time.time() * RATE))
    assert device.burst(0) == "late"
    assert device.burst(device.now() + LEAD) is None
    assert len(sent("L")) == 1


def test_a_new_session_does_not_turn_the_clock_back_under_a_queued_burst(bench, device):
    device.ask("set_time", time=500 * RATE)
    device.send_burst(device.now() + LEAD)
    device.begin()
    device.ask("set_time", time=10 * RATE)
    assert not bench.events("L", "set_time")[-1]["burst_queued"]
    assert device.now() > 10.5 * RATE, "the wait must count as time that has passed"
    assert device.burst(device.now() + LEAD) is None


def test_bursts_back_to_back_wait_for_room_in_the_board_and_all_leave(device, sent):
    first = device.now() + LEAD
    starts = [first + TRAIN_PERIOD * number for number in range(60)]
    bursts = [device.send_burst(start, symbols=TRAIN_SYMBOLS) for start in starts]
    assert faults(device, bursts) == [None] * 60
    assert [event["start"] for event in sent("L")] == starts
    # Were there no flow control, the last would be queued a second ahead. UHD's 128 frames and
    # the board's FIFO hold 0.28 s.
    assert sent("L")[-1]["ends_in_s"] < 0.3


def test_bursts_behind_a_stall_are_told_as_late_and_those_after_them_leave(bench, device):
    first = device.now() + LEAD
    # Once the frames that were queued have played, the rest cannot reach the board in time.
    bench.stall("L", for_s=0.7, in_s=0.3)
    starts = [first + TRAIN_PERIOD * number for number in range(100)]
    outcomes = faults(device, [device.send_burst(s, symbols=TRAIN_SYMBOLS) for s in starts])
    assert outcomes[0] is None and outcomes[-1] is None
    assert outcomes.count("late") > 10 and set(outcomes) <= {None, "late", "underflow"}
    whole = {e["start"] for e in bench.events("L", "emission") if e["length"] == 4 * TRAIN_SYMBOLS}
    assert {s for s, fault in zip(starts, outcomes, strict=True) if fault is None} <= whole


@pytest.mark.parametrize("apart", [1, 60, 90], ids=["apart", "nearly touching", "overlapping"])
def test_two_channels_send_back_to_back_whatever_their_timing_advances(bench, pair, sent, apart):
    """Each round is ordered on its own, and one device's order comes well before the other's."""
    first, bursts = pair[0].now() + LEAD, ([], [])
    for number in range(12):
        for channel, device in enumerate(pair):
            start = first + TRAIN_PERIOD * number + apart * channel
            bursts[channel].append(device.send_burst(start, symbols=TRAIN_SYMBOLS, at_symbol=16))
            time.sleep(0.004)
    for channel, device in enumerate(pair):
        assert faults(device, bursts[channel]) == [None] * 12
        energy = sum(event["energy"] for event in sent("P") if event["channel"] == channel)
        assert energy == pytest.approx(12 * 0.5**2 * (TRAIN_SYMBOLS - 32), rel=2e-3)


def test_two_channels_share_a_sink_and_each_keeps_its_time_and_its_reports(bench, pair, sent):
    first, second = pair
    before = last_burst_number(bench, "P", second)
    assert [(event["channel"], event["length"]) for event in sent("P")] == [(1, 1024)]
    bench.change("P", underflowing_bursts=([], [before + 1]))
    start = first.now() + LEAD
    bursts = first.send_burst(start + 3), second.send_burst(start)
    assert faults(first, bursts[:1]) + faults(second, bursts[1:]) == [None, "underflow"]
    assert [(e["channel"], e["start"], e["length"]) for e in sent("P")[1:]] == [(0, start, 1027)]


def test_report_13_the_fullest_station_survives_garbage_collection(station):
    """The stand-ins' interpreter collects just before the flowgraph starts."""
    device, _, centre = station("P")
    centre.ask("start_stream")
    burst = device.send_burst(device.now() + LEAD)
    assert [capture(centre), *faults(device, [burst])] == [None, None]
    centre.begin()


def test_report_7_the_source_starts_on_command_alone(bench, station):
    (centre,) = station("C")
    assert not any(bench.values("C", "stream")[-1:])
    centre.ask("start_stream")
    assert capture(centre) is None


def test_the_receiver_rides_out_a_stall_that_uhds_own_16_frames_would_not(bench, centre):
    bench.stall("C", for_s=0.15, in_s=0.05)
    assert capture(centre) is None


def test_an_overflow_spoils_one_window_and_a_new_sessions_clock_none(bench, centre):
    window = centre.send_capture(centre.now() + RATE)
    bench.stall("C", for_s=0.7)
    assert [centre.reply(window)["fault"], capture(centre)] == ["overflow", None]
    centre.begin()
    centre.ask("set_time", time=10 * RATE)
    centre.ask("start_stream")
    assert capture(centre) is None
