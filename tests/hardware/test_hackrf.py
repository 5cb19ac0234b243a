"""The HackRF back end, one request at a time, over real gr-soapy and the real SoapyHackRF."""

import re
import shutil

import numpy as np
from hardware.bench import FREQUENCY_HZ, wait_for

from aircomp_sdr.wire.hackrf_queue import buffers_for

RATE = 8_000_000
BUFFER = 131_072
SERIAL = f"{0xA06063C8234E925F:032x}"
RADIO = {"name": "hackrf", "serial": SERIAL, "buffers": 2}
DEVICE = RADIO | {"gain_db": 20.0}


def start(bench, role, settings):
    bench.lay_out(RATE, **{SERIAL: {}})
    (node,) = bench.start((role, settings))
    return node, node.begin()


def test_report_8_a_short_burst_leaves_at_its_count_after_the_stated_latency(bench):
    """The stream also stalls past the driver's timeout, which repeats a write that was split."""
    device, description = start(bench, "device", DEVICE)
    assert description["latency_s"] == (2 + 4 + 1) * BUFFER / RATE
    # The narrowest filter that passes the band, against the converter's image.
    assert bench.values(SERIAL, "bandwidth")[-1] == 7e6
    bench.change(SERIAL, pause_s=0.15)
    device.ask("set_time", time=10 * RATE)
    now = device.now()
    assert 0 <= now - 10 * RATE < 10 * BUFFER
    assert device.burst(now + 6 * BUFFER) == "late"
    first = device.now() + 12 * BUFFER + 1000
    bursts = [device.send_burst(first + gap, symbols=64) for gap in (0, 3 * BUFFER + 8)]
    assert [device.reply(burst)["fault"] for burst in bursts] == [None, None]
    wait_for(lambda: len(bench.events(SERIAL, "emission")) == 2)
    one, two = bench.events(SERIAL, "emission")
    assert two["first"] - one["first"] == 3 * BUFFER + 8
    assert 128 < one["last"] - one["first"] < 256


def test_the_queue_is_as_deep_as_the_hosts_stalls_need(bench):
    assert [buffers_for(stall_s, RATE) for stall_s in (0, 0.004, 0.02, 1)] == [3, 3, 5, 15]
    _, description = start(bench, "device", DEVICE | {"buffers": None})
    assert round(description["latency_s"] * RATE / BUFFER) - 4 - 1 in range(3, 16)


def test_report_11_the_amplifier_reaches_the_board_once_the_stream_runs(bench):
    device, _ = start(bench, "device", DEVICE | {"amplifier": True})
    assert not any(bench.values(SERIAL, "amp"))
    device.ask("gain", gain_db=12)
    assert (bench.values(SERIAL, "amp")[-1], bench.values(SERIAL, "gain")[-1]) == (1, 12)
    device.ask("end")
    assert (bench.values(SERIAL, "amp")[-1], bench.values(SERIAL, "gain")[-1]) == (0, 0)


def test_the_receiver_is_tuned_with_named_gains_and_a_filter_that_passes_the_band(bench):
    centre, description = start(bench, "fc", RADIO | {"serial": SERIAL[16:].upper()})
    assert bench.values(SERIAL, "rate") == [RATE]
    assert bench.values(SERIAL, "frequency") == [FREQUENCY_HZ]
    assert bench.values(SERIAL, "bandwidth")[-1] == RATE
    low_db, high_db, step_db = description["gain_range_db"]
    for gain_db in range(low_db, high_db + 1, step_db):
        assert centre.ask("gain", gain_db=gain_db)["gain_db"] == gain_db
        lna_db, vga_db = (bench.values(SERIAL, stage)[-1] for stage in ("lna", "vga"))
        assert lna_db + vga_db == gain_db and lna_db <= 40 and vga_db <= 62
    assert not any(bench.values(SERIAL, "amp"))


def test_an_overflow_in_the_driver_spoils_the_next_window(bench):
    centre, _ = start(bench, "fc", RADIO)
    centre.ask("set_time", time=10 * RATE)

    def capture():
        return centre.reply(centre.send_capture(centre.now() + 20 * BUFFER))["fault"]

    assert capture() is None
    bench.change(SERIAL, overflows=1)
    wait_for(lambda: capture() == "overflow")
    wait_for(lambda: capture() is None)


FAIL_EACH = f"""
from aircomp_sdr.errors import AirCompError
from aircomp_sdr.flowgraphs.radios import drivers, open_radios
from aircomp_sdr.wire.specs import NodeSpec, RadioSpec

def open_device(**settings):
    spec = RadioSpec(hardware=True, transmit=True, rate_hz=8e6, **{DEVICE} | settings)
    return open_radios([NodeSpec("device", "", spec)], print)[0]

drivers._OPEN_PAUSE_S, drivers._STALL_S = (0, 0), 0
still = open_device()
still.tick()
for attempt in lambda: open_device(serial="f" * 32), lambda: open_device(gain_db=48), still.tick:
    try:
        attempt()
    except AirCompError as error:
        print("refused:", error)
"""


def test_a_missing_board_a_gain_out_of_range_and_a_still_stream_are_named(bench):
    bench.lay_out(RATE, **{SERIAL: {}})
    missing, too_loud, still = re.findall("refused: (.*)", bench.script(FAIL_EACH))
    assert "did not open" in missing and "hackrf_info" in missing
    assert "limit from 0 to 47 dB" in too_loud
    assert "has not streamed" in still


SEND_RAMP = f"""
import os, time
import numpy as np
from gnuradio import blocks, gr, soapy
from aircomp_sdr.flowgraphs.blocks.eight_bits import EightBits

ramp = np.linspace(-1.2, 1.2, 2 * {BUFFER}, dtype=np.float32).view(np.complex64)
chain = [
    blocks.vector_source_c(ramp, True),
    blocks.throttle(gr.sizeof_gr_complex, 2e6),
    EightBits(print),
    blocks.copy(gr.sizeof_gr_complex),
    soapy.sink("driver=hackrf", "fc32", 1, "serial={SERIAL}", "buffers=2", [""], [""]),
]
chain[-2].set_output_multiple({BUFFER})
graph = gr.top_block()
graph.connect(*chain)
graph.start()
while not os.path.exists(os.environ["STAND_IN_FOLDER"] + "/codes.npy"):
    time.sleep(0.02)
print(open("/proc/self/maps").read(), flush=True)
os._exit(0)
"""


def test_samples_are_clipped_and_rounded_before_the_drivers_cast(bench, drivers):
    bench.lay_out(RATE, **{SERIAL: {"keep_codes": True}})
    decoy = bench.folder / "modules" / "libDecoySupport.so"
    decoy.parent.mkdir()
    shutil.copy(drivers.libhackrf, decoy)
    loaded = bench.script(SEND_RAMP, SOAPY_SDR_PLUGIN_PATH=str(decoy.parent))
    ramp = np.linspace(-1.2, 1.2, 2 * BUFFER, dtype=np.float32)
    codes = np.load(bench.folder / "codes.npy")
    assert np.array_equal(codes, np.clip(np.rint(ramp * 127), -127, 127))
    # The same process shows that these tests can reach no real radio.
    paths = {line.split()[-1] for line in loaded.splitlines() if line}
    assert {path for path in paths if "libhackrf" in path} == {str(drivers.libhackrf)}
    assert {path for path in paths if "Support.so" in path} == {str(drivers.soapy_module)}
