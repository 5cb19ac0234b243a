"""A USRP that is missing, cannot do what is asked, or is lost, on UHD's real B200 driver."""

import json
import signal

import pytest
from hardware.bench import wait_for
from hardware.client import Refused

from aircomp_sdr.controller.network.launcher import describe_end

RATE = 1_000_000
DEVICE = {"name": "free-running", "args": "serial=A", "gain_db": 40.0}

OPEN_EACH = """
import json, os
from gnuradio import uhd
from aircomp_sdr.errors import AirCompError
from aircomp_sdr.flowgraphs.radios import open_radios
from aircomp_sdr.wire.specs import NodeSpec, RadioSpec

# While these are held, UHD hands the same boards out again at once.
formats = uhd.stream_args(cpu_format="fc32")
held = [uhd.usrp_source(args, formats, False) for args in json.loads(os.environ["BOARDS"])]
uhd.usrp_source.set_blkd_input_timer_value = lambda source, idle_ms: print(idle_ms)
open_radios([NodeSpec("fc", "", RadioSpec("free-running", True, args="serial=A"))], print)
for nodes in json.loads(os.environ["CASES"]):
    try:
        open_radios([NodeSpec("device", "", RadioSpec(**settings)) for settings in nodes], print)
        print("opened")
    except AirCompError as error:
        print(" ".join(str(error).split()))
os._exit(0)
"""


def test_a_board_that_cannot_do_what_is_asked_says_why(bench):
    bench.lay_out(RATE, A={"reference": False}, M={"mini": True, "lo_locks": False})
    external, mini = {"clock_source": "external", "time_source": "external"}, {"args": "serial=M"}
    other = {"channel": 1, "args": "serial=A,num_recv_frames=32"}
    cases = [
        ([{}], "opened"),
        ([{"args": "type=x300"}], "did not open (LookupError: KeyError: No devices found"),
        ([mini], "LO of the USRP serial=M does not lock"),
        ([{"rate_hz": 3e6}], "3000000 into 3200000.00"),
        ([mini | external], 'set time_source = "internal"'),
        ([mini | {"channel": 1}], "has no such channel"),
        ([{"gain_db": 95}], "limit from 0 to 89.75 dB"),
        ([{"gain_db": None}], "limit from 0 to 89.75 dB"),
        ([{"antenna": "RX2"}], "offers TX/RX"),
        ([{"clock_source": "mimo"}], "offers internal, external"),
        ([{"clock_source": "gpsdo"}], "no gpsdo detected"),
        ([{"transmit": False}], "only with --transmit"),
        ([{"args": "serial=A,num_recv_frames=64"}, other], "num_recv_frames=64 and"),
        ([{"frequency_hz": 7e9}], "out of reach"),
        # Last, since gr-uhd would wait for this lock whenever it opened the board again.
        ([external], "does not lock to its external reference"),
    ]
    common = DEVICE | {"hardware": True, "transmit": True}
    idle_ms, *lines = bench.script(
        OPEN_EACH,
        BOARDS=json.dumps([f"serial={serial},master_clock_rate=16e6" for serial in "AM"]),
        CASES=json.dumps([[common | node for node in nodes] for nodes, _ in cases]),
        STAND_IN_IMPATIENT="1",
        PYTHONUNBUFFERED="1",
        GR_CONF_LOG_LOG_LEVEL="off",
    ).splitlines()
    for (_, expected), line in zip(cases, lines, strict=True):
        assert expected in line
    # Field report 7: a source that the scheduler leaves asleep overflows.
    assert int(idle_ms) <= 2


def test_a_reference_that_is_lost_stops_the_next_session_and_the_node_still_stops_in_order(bench):
    """Field report 12 too: replies that nobody takes must not hold the node up."""
    bench.lay_out(RATE, A={"mini": True})
    (device,) = bench.start(("device", DEVICE | {"clock_source": "external"}))
    assert not device.begin()["pps"]
    device.send_burst(device.now() + RATE // 2)
    bench.change("A", reference=False)
    with pytest.raises(Refused, match="does not lock to its external reference"):
        device.begin()
    for _ in range(900):
        device.send("hello")
    device.ask("hello")
    device.socket.close()
    device.process.stop_all([device.process])
    # gr-uhd's sink sends one zero as it stops.
    assert device.process.wait() == 0 and bench.events("A", "silence")


def test_a_receiver_that_is_unplugged_is_told_as_that(bench):
    bench.lay_out(RATE, A={})
    (centre,) = bench.start(("fc", {"name": "free-running", "args": "serial=A"}))
    centre.begin()
    centre.ask("start_stream")
    bench.unplug("A")
    with pytest.raises(Refused, match=r"the USRP was unplugged.*driver said: .*NO_DEVICE"):
        wait_for(lambda: centre.now() < 0)


@pytest.mark.parametrize("image", ["usrp_b200_fw.hex", "usrp_b210_fpga.bin"])
def test_a_missing_image_is_not_told_as_a_missing_board(bench, monkeypatch, image):
    monkeypatch.setenv("STAND_IN_IMPATIENT", "1")
    bench.lay_out(RATE, A={})
    (bench.images / image).unlink()
    (device,) = bench.start(("device", DEVICE))
    with pytest.raises(Refused, match=f"images are missing.*uhd_images_downloader.*{image}"):
        device.ask("hello")


def test_a_crash_of_unknown_cause_keeps_the_last_lines_and_blames_no_old_warning():
    output = "[ERROR] [USB] USB open failed: insufficient permissions.\nready\none\ntwo\nUUL\n"
    output += "\x1b[0;32m[INFO] [B200] chatter\n\x1b[0;31mthree\n0x6793cc: (_PyEval_Frame+0xac)\n"
    assert describe_end(-signal.SIGSEGV, output) == "was ended by SIGSEGV: one | two | three"
    assert describe_end(-signal.SIGKILL, output) == "was ended by SIGKILL"
    refusal = "could not start: the LO does not lock"
    assert describe_end(1, output + refusal) == refusal
    assert "udev" in describe_end(1, output + "could not start: No devices found")
