"""Stands in for gr-uhd's `usrp_sink` and `usrp_source`. All other classes are the real ones."""

import queue
import threading
import time

import numpy as np
import pmt
from gnuradio import gr, uhd
from signatures import like
from usrp_model import find_board
from world import Air, turn

from aircomp_sdr.simulation.impairments import add_leakage, quantise, resample

ASYNC_PORT = pmt.intern("async_msgs")
MANUAL = uhd.tune_request.POLICY_MANUAL
# The gains at which a board passes the air's samples as they are.
UNITY_TRANSMIT_DB, UNITY_RECEIVE_DB = 60, 36
# Time for a burst that was just in time to reach the simulated channel's process.
RECEIVE_DELAY_S = 0.03


class UsrpBlock:
    def _open(self, address, stream_args, top_gain_db, step_db):
        assert stream_args.cpu_format == "fc32"
        self._board = find_board(address)
        self._channels = list(stream_args.channels)
        self._gains = uhd.meta_range(0, top_gain_db, step_db)
        # Whatever the last program left.
        self._gain_db = dict.fromkeys(range(len(self._channels)), top_gain_db)
        self._lo_error_hz, self._nco_hz = {}, {}
        self._rate_hz = 0.0
        self._air = Air()

    def _time_spec(self, samples):
        return uhd.time_spec.from_ticks(samples, self._board.rate_hz)

    def _choose(self, clock_source, time_source):
        if self._board.model == "B205mini" and clock_source == time_source == "external":
            raise RuntimeError("external reference cannot be both a time source and a clock source")
        self._board.clock_source, self._board.time_source = clock_source, time_source

    def get_usrp_info(self, chan=0):
        if self._channels[chan] >= self._board.channels:
            raise RuntimeError("LookupError: IndexError: multi_usrp: channel out of range")
        return {"mboard_id": self._board.model, "mboard_serial": self._board.serial}

    def get_clock_sources(self, mboard):
        return ["internal", "external"]

    def get_time_sources(self, mboard):
        return ["none", "internal", "external"]

    def set_clock_source(self, source, mboard=0):
        self._choose(source, self._board.time_source)

    def set_time_source(self, source, mboard=0):
        self._choose(self._board.clock_source, source)

    def get_mboard_sensor_names(self, mboard=0):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, mboard=0):
        locked = self._board.clock_source == "external" and self._board.truth().get("ref", True)
        return uhd.sensor_value("Ref", locked, "locked", "unlocked")

    def get_sensor_names(self, chan=0):
        return ["temp", "lo_locked"]

    def get_sensor(self, name, chan=0):
        return uhd.sensor_value("LO", self._board.truth().get("lo", True), "locked", "unlocked")

    def set_samp_rate(self, rate):
        master_hz = self._board.truth().get("master_clock_hz", 32 * rate)
        self._rate_hz = master_hz / round(master_hz / rate)

    def get_samp_rate(self):
        return self._rate_hz

    def set_center_freq(self, tune_request, chan=0):
        request, truth, result = tune_request, self._board.truth(), uhd.tune_result()
        manual = isinstance(request, uhd.tune_request) and request.dsp_freq_policy == MANUAL
        wanted_hz = float(request)
        result.actual_rf_freq = min(max(wanted_hz, 50e6), 6e9) + truth.get("lo_error_hz", 0)
        self._lo_error_hz[chan] = result.actual_rf_freq - wanted_hz
        self._nco_hz[chan] = request.dsp_freq if manual else -self._lo_error_hz[chan]
        result.actual_dsp_freq = self._nco_hz[chan]
        # For a test's control: a share of the tuning that the NCO takes whatever was asked.
        self._nco_hz[chan] += truth.get("hidden_nco_hz", 0)
        self._lo_error_hz[chan] -= truth.get("hidden_nco_hz", 0)
        return result

    def get_gain_range(self, chan=0):
        return self._gains

    def set_gain(self, gain, chan=0):
        # The AD9361's driver truncates the attenuation, which rounds the gain up.
        step_db = self._gains.step()
        self._gain_db[chan] = float(np.ceil(self._gains.clip(gain, False) / step_db) * step_db)
        self._board.log(self._gain_event, channel=self._channels[chan], value=self._gain_db[chan])

    def get_gain(self, chan=0):
        return self._gain_db[chan]

    def get_antennas(self, chan=0):
        return ["TX/RX"] if self._gain_event == "gain" else ["TX/RX", "RX2"]

    def set_antenna(self, ant, chan=0):
        self._board.log("antenna", channel=self._channels[chan], value=ant)

    def get_time_now(self, mboard=0):
        return self._time_spec(self._board.offset() + self._board.air_now())

    def get_time_last_pps(self, mboard=0):
        return self._time_spec(self._board.last_pps())

    def set_time_now(self, time_spec, mboard=0):
        self._board.set_time(time_spec.to_ticks(self._board.rate_hz), at_pps=False)

    def set_time_next_pps(self, time_spec):
        self._board.set_time(time_spec.to_ticks(self._board.rate_hz), at_pps=True)


@like(uhd.usrp_sink)
class Sink(UsrpBlock, gr.sync_block):
    """In length mode, with the tags of the first input alone, as usrp_sink_impl.cc has it."""

    _gain_event = "gain"

    def __init__(self, device_addr, stream_args, tsb_tag_name=""):
        gr.sync_block.__init__(self, "usrp_sink", [np.complex64] * len(stream_args.channels), None)
        self._open(device_addr, stream_args, 89.75, 0.25)
        self._board.log("sink", length_tag=tsb_tag_name, args=stream_args.args.to_string())
        self._length_key = pmt.intern(tsb_tag_name)
        self._pieces, self._missing = [], 0
        self._reports = queue.SimpleQueue()
        self._counted = 0
        self.message_port_register_out(ASYNC_PORT)

    def start(self):
        self._board.enable_chains(len(self._channels))
        threading.Thread(target=self._publish_reports, daemon=True).start()
        return True

    def stop(self):
        self._board.log("stopped")
        return True

    def work(self, inputs, outputs):
        if not self._missing:
            tags = {str(tag.key): tag.value for tag in self.get_tags_in_window(0, 0, 1)}
            self._missing = pmt.to_long(tags[str(self._length_key)])
            seconds, fraction = (pmt.tuple_ref(tags["tx_time"], i) for i in (0, 1))
            self._stamp = pmt.to_uint64(seconds), pmt.to_double(fraction)
        count = min(self._missing, *map(len, inputs))
        self._pieces.append(np.array([samples[:count] for samples in inputs]))
        self._missing -= count
        if not self._missing:
            self._send(np.hstack(self._pieces))
            self._pieces = []
        return count

    def _send(self, burst):
        board, truth = self._board, self._board.truth()
        own_start = uhd.time_spec(*self._stamp).to_ticks(board.rate_hz)
        start, length = own_start - board.offset(), burst.shape[1]
        board.queued_until = start + length
        counts = length > truth.get("count_bursts_over", 0)
        self._counted += counts
        ordered = truth.get("faults", {}) if counts else {}
        faults = [ordered.get(f"{channel}:{self._counted}") for channel in self._channels]
        for port, samples in enumerate(burst):
            if faults[port] in ("time_error", "underflow"):
                samples[: length // 2] = 0
            if samples.any():
                self._radiate(port, samples, start, own_start, truth)
        # Judged only now, so that a burst which missed the simulated air is never taken for good.
        late = start < board.air_now()
        for channel, fault in zip(self._channels, faults, strict=True):
            if late or fault in ("time_error", "underflow"):
                self._report("time_error" if late else fault, start + length // 4, channel)
            if fault != "no ack":
                self._report("burst_ack", start + length, channel)

    def _radiate(self, port, samples, start, own_start, truth):
        board, channel = self._board, self._channels[port]
        peak = float(np.abs(np.nan_to_num(samples.view(np.float32), nan=-1).view("c8")).max())
        samples = add_leakage(quantise(samples, 12, wraps=False), -40, -40)
        # The NCO starts each burst at zero phase. The LO runs on.
        samples = turn(samples, self._nco_hz[port], board.rate_hz, 0)
        samples = turn(samples, self._lo_error_hz[port], board.rate_hz, start)
        tone = turn(samples, -board.rate_hz / 4, board.rate_hz, own_start).sum()
        board.log(
            "emission",
            channel=channel,
            start=own_start,
            stamp=self._stamp,
            length=samples.size,
            ends_s=time.monotonic() + (start + samples.size - board.air_now()) / board.rate_hz,
            peak=peak,
            phase_rad=float(np.angle(tone)),
        )
        gain_db = self._gain_db[port] - UNITY_TRANSMIT_DB
        gain_db -= truth.get("fade_db_a_burst", 0) * self._counted
        gain = 10 ** (gain_db / 20) * np.exp(1j * truth.get("phases_rad", [0, 0])[channel])
        samples = turn(samples, truth.get("offset_hz", 0), board.rate_hz, start)
        first, samples = resample(samples, start + truth.get("delays", [0, 0])[channel], 0)
        self._air.radiate(truth.get("devices", [0, 1])[channel], first, gain, samples)

    def _report(self, event, air_samples, channel):
        self._reports.put((event, air_samples, channel))

    def _publish_reports(self):
        board = self._board
        while True:
            event, air_samples, channel = self._reports.get()
            time.sleep(max(air_samples - board.air_now(), 0) / board.rate_hz)
            spec = self._time_spec(air_samples + board.offset())
            when = pmt.cons(
                pmt.from_long(spec.get_full_secs()), pmt.from_double(spec.get_frac_secs())
            )
            report = pmt.make_dict()
            report = pmt.dict_add(report, pmt.intern("event_code"), pmt.list1(pmt.intern(event)))
            report = pmt.dict_add(report, pmt.intern("time_spec"), when)
            report = pmt.dict_add(report, pmt.intern("channel"), pmt.from_uint64(channel))
            self.message_port_pub(ASYNC_PORT, pmt.cons(pmt.intern("uhd_async_msg"), report))


@like(uhd.usrp_source)
class Source(UsrpBlock, gr.sync_block):
    """It tags after a stream command and after an overflow, but not when the clock is set."""

    _gain_event = "receive gain"

    def __init__(self, device_addr, stream_args, issue_stream_cmd_on_start=True):
        outputs = [np.complex64] * len(stream_args.channels)
        gr.sync_block.__init__(self, "usrp_source", None, outputs)
        self._open(device_addr, stream_args, 76, 1)
        self._starts_itself = issue_stream_cmd_on_start
        self._commands = queue.SimpleQueue()
        self._started = False
        self._next = None  # the air time of the next sample, while it streams
        self._tag_now = True
        self._overflows = 0

    def start(self):
        self._board.enable_chains(len(self._channels))
        self._board.log("source", starts_itself=self._starts_itself)
        self._started = True
        return True

    def set_blkd_input_timer_value(self, value):
        self._board.log("idle timer", value=value)
        self.gateway.set_blkd_input_timer_value(value)

    def issue_stream_cmd(self, cmd):
        assert self._started, "the streamer does not exist before the flowgraph starts"
        board, start = self._board, None
        if cmd.stream_mode == uhd.stream_mode.STREAM_MODE_START_CONTINUOUS:
            if cmd.stream_now and len(self._channels) > 1:
                raise RuntimeError("stream now on multiple channels will fail to time align")
            timed = cmd.time_spec.to_ticks(board.rate_hz) - board.offset()
            start = board.air_now() if cmd.stream_now else timed
        board.log("stream", value=start is not None)
        self._commands.put(start)

    def work(self, inputs, outputs):
        board, truth = self._board, self._board.truth()
        while not self._commands.empty():
            self._next, self._tag_now = self._commands.get(), True
        time.sleep(0.005)
        if self._next is not None and truth.get("overflows", 0) > self._overflows:
            self._overflows, self._next, self._tag_now = (
                self._overflows + 1,
                self._next + 3001,
                True,
            )
        heard = board.air_now() - round(RECEIVE_DELAY_S * board.rate_hz)
        count = 0 if self._next is None else min(heard - self._next, len(outputs[0]))
        if count <= 0:
            return 0
        port = self._channels.index(truth.get("listens_on", 0))
        gain = complex(10 ** ((self._gain_db[port] - UNITY_RECEIVE_DB) / 20))
        samples = self._air.listen(self._next, count, gain)
        error_hz = self._lo_error_hz[port] + self._nco_hz[port]
        samples = turn(samples, -error_hz, board.rate_hz, self._next)
        for other, output in enumerate(outputs):
            output[:count] = quantise(samples, 12, wraps=False) if other == port else 0
            if self._tag_now:
                self._tag(other, self._time_spec(self._next + board.offset()))
        self._next, self._tag_now = self._next + count, False
        return count

    def _tag(self, port, spec):
        when = pmt.from_uint64(spec.get_full_secs()), pmt.from_double(spec.get_frac_secs())
        tags = {"rx_time": pmt.make_tuple(*when), "rx_rate": pmt.from_double(self._rate_hz)}
        for key, value in tags.items():
            self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)


def install():
    """Afterwards nothing in `gnuradio.uhd` can open a board or search for one."""
    for module in uhd, uhd.uhd_python:
        module.usrp_sink, module.usrp_source = Sink, Source
        for name in "find", "find_devices", "rfnoc_graph", "amsg_source":
            setattr(module, name, None)
