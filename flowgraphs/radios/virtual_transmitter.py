"""Virtual transmitters: they take a real sink's stream, misbehave, and radiate to the channel."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from aircomp_sdr.modem.waveform import phasor
from aircomp_sdr.simulation.impairments import add_leakage, quantise, resample
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import HACKRF_BUFFER_SAMPLES, RadioSpec

from ..blocks import burst_reports
from ..blocks.base import Block, Gatherer, OnError
from ..blocks.modulator import Burst
from ..blocks.stream_filler import StreamFiller
from ..blocks.tags import LENGTH, TX_TIME, split_time, time_from_pmt
from .base import Transmitter
from .virtual import TRANSMIT_GAINS, VirtualSession, gain_range

OnBurst = Callable[[int, np.ndarray], None]
_YIELD_S = 0.005
_NOTHING = np.empty(0, np.complex64)


class VirtualTransmitter(Transmitter):
    """The analogue side: converter, leakage, oscillator and gain. It radiates 1 at its limit."""

    session: VirtualSession

    def __init__(self, spec: RadioSpec) -> None:
        super().__init__(spec)
        self.gain_range = gain_range(spec, TRANSMIT_GAINS)
        if spec.gain_db is not None:
            limit_db = min(spec.gain_db, self.gain_range.high_db)
            self.gain_range = self.gain_range._replace(high_db=limit_db)
        self._bursts: deque[Burst] = deque()
        self._air_lock = threading.Lock()

    def begin(self, simulation: dict[str, Any] | None) -> None:
        self.session = VirtualSession(self.spec, simulation)
        self.latency_s = self.session.latency_s

    def now_samples(self) -> int:
        return int(self.session.oscillator.own_time(self.session.air_now_samples()))

    def follow_lockstep(self, now_samples: int) -> None:
        self.session.lockstep_samples = now_samples

    def set_time(self, time_samples: int) -> None:
        """The profile's time offset stands for what is left after the clock was set."""

    def set_gain(self, gain_db: float) -> float:
        self.gain_db = round(gain_db / self.gain_range.step_db) * self.gain_range.step_db
        self.gain_db = min(self.gain_db, self.gain_range.high_db)
        return self.gain_db

    def mute(self) -> None:
        """Nothing leaks between virtual bursts, and a lockstep run must not depend on pauses."""

    def skip(self, burst: Burst) -> None:
        self._send(burst.frame, 0, _NOTHING)

    def _radiate(self, frame: int, start_samples: int, samples: np.ndarray) -> None:
        profile, oscillator = self.session.profile, self.session.oscillator
        if profile.converter_bits:
            samples = quantise(samples, profile.converter_bits, profile.converter_wraps)
        samples = add_leakage(samples, profile.dc_leak_db, profile.iq_image_db)
        if profile.dsp_shift_hz:
            # The NCO starts each burst at zero phase, while the LO that it offsets runs on.
            samples = samples * phasor(
                np.array([-profile.dsp_shift_hz / self.spec.rate_hz * start_samples])
            )
        first, samples = resample(samples, oscillator.air_time(start_samples), oscillator.stretch)
        self._send(frame, first, oscillator.turn(samples, first))

    def _send(self, frame: int, start_samples: int, samples: np.ndarray) -> None:
        gain = self.session.oscillator.phase * 10 ** ((self.gain_db - self.gain_range.high_db) / 20)
        fields = {
            "device": self.session.device,
            "frame": frame,
            "start": start_samples,
            "gain": [gain.real, gain.imag],
        }
        with self._air_lock:
            self.session.send(Message("radiate", fields, {"samples": samples}))


class TimedSink(Block):
    """Stands where `uhd.usrp_sink` does: length-tagged bursts in, reports out."""

    def __init__(self, on_error: OnError, rate_hz: float, on_burst: OnBurst) -> None:
        super().__init__(on_error, inputs=1, outputs=0)
        self._rate_hz = rate_hz
        self._on_burst = on_burst
        self._bursts: Gatherer[int] = Gatherer()
        self.message_port_register_out(burst_reports.PORT)

    def take(self, samples: np.ndarray) -> None:
        starts, lengths = (
            self.get_tags_in_window(0, 0, samples.size, k) for k in (TX_TIME, LENGTH)
        )
        for start, length in zip(starts, lengths, strict=True):
            self._bursts.expect(
                time_from_pmt(start.value, self._rate_hz), pmt.to_long(length.value)
            )
        for start, burst in self._bursts.feed(samples, borrow=True):
            self._on_burst(start, burst)

    def report(self, event: str, time_samples: int) -> None:
        seconds, fraction_s = split_time(time_samples, self._rate_hz)
        time_spec = pmt.cons(pmt.from_long(seconds), pmt.from_double(fraction_s))
        report = pmt.dict_add(pmt.make_dict(), burst_reports.TIME_SPEC, time_spec)
        report = pmt.dict_add(report, burst_reports.EVENT_CODE, pmt.list1(pmt.intern(event)))
        self.message_port_pub(burst_reports.PORT, pmt.cons(burst_reports.REPORT, report))


class VirtualTimedTransmitter(VirtualTransmitter):
    """A USRP, or the ideal radio, which has nothing to report and so no reports to wait for."""

    def __init__(self, spec: RadioSpec, on_error: OnError) -> None:
        super().__init__(spec)
        self._sink = TimedSink(on_error, spec.rate_hz, self._on_burst)
        self._reports = None
        if spec.name != "ideal":
            self._reports = burst_reports.BurstReports(on_error, spec.rate_hz)

    def connect(self, graph: gr.hier_block2, bursts: Any) -> None:
        graph.connect(bursts, self._sink)
        if self._reports is not None:
            graph.msg_connect(self._sink, burst_reports.PORT, self._reports, burst_reports.PORT)

    def expect(self, burst: Burst) -> None:
        self._bursts.append(burst)
        if self._reports is not None:
            self._reports.expect(burst)

    def _on_burst(self, start_samples: int, samples: np.ndarray) -> None:
        burst = self._bursts.popleft()
        fault = self.session.take_fault(burst.slot)
        missed = 0
        if self.session.realtime:
            missed = self.now_samples() + round(self.latency_s * self.spec.rate_hz) - start_samples
            # The burst has made it. Working out what it radiates can wait for those that have not.
            time.sleep(min(max(-missed / self.spec.rate_hz, 0), _YIELD_S))
        if fault == "late":
            missed = samples.size // 2
        # A late burst loses its head. The tail still goes out, and is acknowledged.
        if missed > 0:
            samples = samples * (np.arange(samples.size) >= missed)
        if fault == "underflow":
            samples = samples * (np.arange(samples.size) < samples.size // 2)
        self._radiate(burst.frame, start_samples, samples)
        if self._reports is None:
            burst.finish("late" if missed > 0 else None)
            return
        if missed > 0:
            self._sink.report("time_error", start_samples)
        if fault == "underflow":
            self._sink.report("underflow", start_samples + samples.size // 2)
        self._sink.report("burst_ack", start_samples + samples.size - 1)


class StreamSink(Block):
    """Stands where `soapy.sink` does: it takes every sample, and has only their count for time.

    It is told which stretches are worth radiating, since the rest is zeros.
    """

    def __init__(self, on_error: OnError, on_burst: OnBurst) -> None:
        super().__init__(on_error, inputs=1, outputs=0)
        self._on_burst = on_burst
        self._stretches: deque[tuple[int, int]] = deque()
        self._gatherer: Gatherer[int] = Gatherer()

    def expect(self, first_item: int, length: int) -> None:
        self._gatherer.expect(first_item, length)
        self._stretches.append((first_item, first_item + length))

    def take(self, samples: np.ndarray) -> None:
        read = self.nitems_read(0)
        while self._stretches:
            begin, end = self._stretches[0]
            for first_item, burst in self._gatherer.feed(
                samples[max(begin - read, 0) : end - read]
            ):
                self._on_burst(first_item, burst)
            if end > read + samples.size:
                return
            self._stretches.popleft()


class VirtualStreamTransmitter(VirtualTransmitter):
    """A HackRF. Its slips are silent: only the fusion centre can notice them."""

    def __init__(self, spec: RadioSpec, on_error: OnError) -> None:
        super().__init__(spec)
        self._filler = StreamFiller(on_error, endless=False)
        self._filler.work_in_chunks(HACKRF_BUFFER_SAMPLES)
        self._sink = StreamSink(on_error, self._on_burst)

    def connect(self, graph: gr.hier_block2, bursts: Any) -> None:
        graph.connect(bursts, self._filler, self._sink)

    def set_time(self, time_samples: int) -> None:
        self.follow_lockstep(time_samples)
        self._filler.set_position(self.now_samples())

    def expect(self, burst: Burst) -> None:
        self._bursts.append(burst)
        self._sink.expect(burst.start_samples - self._filler.origin_samples, burst.samples)
        self._filler.expect(burst)

    def _on_burst(self, first_item: int, samples: np.ndarray) -> None:
        burst = self._bursts.popleft()
        if self.session.take_fault(burst.slot) == "slip":
            self.session.oscillator.delay_samples += self.session.profile.slip_samples
        self._radiate(burst.frame, self._filler.origin_samples + first_item, samples)
