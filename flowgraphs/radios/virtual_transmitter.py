"""Virtual transmitters: they take a real sink's stream, misbehave, and radiate to the channel."""

from __future__ import annotations

import cmath
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from aircomp_sdr.modem.dsp import phasor
from aircomp_sdr.simulation.impairments import add_leakage, amplify, gain_phase, quantise, resample
from aircomp_sdr.wire.protocol import Message
from aircomp_sdr.wire.specs import HACKRF_BUFFER_SAMPLES, RadioSpec

from ..blocks import burst_reports
from ..blocks.base import Block, Gatherer, OnError
from ..blocks.modulator import Burst
from ..blocks.stream_filler import StreamFiller
from ..blocks.tags import LENGTH, TX_TIME, split_time, time_from_pmt
from .base import Transmitter
from .virtual import VirtualSession

_YIELD_S = 0.005
_NOTHING = np.empty(0, np.complex64)


class _Queued(NamedTuple):
    """A burst with the radio's state at its request, so that the queue's pace changes nothing."""

    burst: Burst
    session: VirtualSession
    gain_db: float
    air_start_samples: float


class VirtualTransmitter(Transmitter):
    """Converter, leakage, filter, amplifier and oscillator. Its gain is 1 at its limit."""

    session: VirtualSession

    def __init__(self, spec: RadioSpec) -> None:
        super().__init__(spec)
        self.gain_range = spec.kind.transmit_gains
        self._top_gain_db = self.gain_range.high_db
        if spec.gain_db is not None:
            limit_db = min(spec.gain_db, self.gain_range.high_db)
            self.gain_range = self.gain_range._replace(high_db=limit_db)
        self._bursts: deque[_Queued] = deque()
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
        """A lockstep run must not depend on pauses."""

    def skip(self, burst: Burst) -> None:
        self._send(self._queued(burst), 0, _NOTHING)

    def _queued(self, burst: Burst) -> _Queued:
        air_start = self.session.oscillator.air_time(burst.start_samples)
        return _Queued(burst, self.session, self.gain_db, air_start)

    def _radiate(self, queued: _Queued, samples: np.ndarray) -> None:
        profile, oscillator = queued.session.profile, queued.session.oscillator
        if profile.converter_bits:
            samples = quantise(samples, profile.converter_bits, profile.converter_wraps)
        burst_leak_db = None if profile.leaks_when_idle else profile.dc_leak_db
        samples = add_leakage(samples, burst_leak_db, profile.iq_image_db)
        if profile.dsp_shift_hz:
            # The NCO starts each burst at zero phase, while the LO that it offsets runs on.
            cycles = -profile.dsp_shift_hz / self.spec.rate_hz * queued.burst.start_samples
            samples = samples * phasor(np.array([cycles]))
        first, samples = resample(
            samples, queued.air_start_samples, oscillator.stretch, profile.transmit_droop_db
        )
        samples = amplify(samples, profile, self._top_gain_db - queued.gain_db)
        self._send(queued, first, oscillator.turn(samples, first))

    def _send(self, queued: _Queued, start_samples: int, samples: np.ndarray) -> None:
        burst, session, gain_db, _ = queued
        if session is not self.session:
            return
        profile, oscillator = session.profile, session.oscillator
        gain = oscillator.phase * 10 ** ((gain_db - self.gain_range.high_db) / 20)
        gain *= gain_phase(profile, True, gain_db)
        fields: dict[str, Any] = {
            "device": session.device,
            "frame": burst.frame,
            "start": start_samples,
            "gain": [gain.real, gain.imag],
        }
        if profile.leaks_when_idle and profile.dc_leak_db is not None:
            at_zero = -2 * cmath.pi * oscillator.cycles_per_sample * session.origin_samples
            leak = cmath.rect(10 ** (profile.dc_leak_db / 20), at_zero)
            fields["leak"] = [leak.real, leak.imag, oscillator.cycles_per_sample]
        with self._air_lock:
            session.send(Message("radiate", fields, {"samples": samples}))


class TimedSink(Block):
    """Stands where `uhd.usrp_sink` does: length-tagged bursts in, reports out."""

    def __init__(
        self, on_error: OnError, rate_hz: float, on_burst: Callable[[int, np.ndarray], None]
    ) -> None:
        super().__init__(on_error, inputs=1, outputs=0)
        self._rate_hz = rate_hz
        self._on_burst = on_burst
        self._bursts: Gatherer[int] = Gatherer()
        self.message_port_register_out(burst_reports.PORT)

    def take(self, samples: np.ndarray) -> None:
        times = self.get_tags_in_window(0, 0, samples.size, TX_TIME)
        lengths = self.get_tags_in_window(0, 0, samples.size, LENGTH)
        for time_tag, length_tag in zip(times, lengths, strict=True):
            start = time_from_pmt(time_tag.value, self._rate_hz)
            self._bursts.expect(start, pmt.to_long(length_tag.value))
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
        self._more_bursts = threading.Event()
        self._reports = None
        if spec.kind.reports_faults:
            self._reports = burst_reports.BurstReports(on_error, spec.rate_hz)

    def connect(self, graph: gr.hier_block2, bursts: Any) -> None:
        graph.connect(bursts, self._sink)
        if self._reports is not None:
            graph.msg_connect(self._sink, burst_reports.PORT, self._reports, burst_reports.PORT)

    def expect(self, burst: Burst) -> None:
        self._bursts.append(self._queued(burst))
        if self.session.realtime:
            self._more_bursts.set()
        if self._reports is not None:
            self._reports.expect(burst)

    def _on_burst(self, start_samples: int, samples: np.ndarray) -> None:
        queued = self._bursts.popleft()
        burst, session = queued.burst, queued.session
        fault = session.take_fault(burst.slot)
        missed = 0
        if session.realtime:
            burst.handed_s = time.monotonic()
            missed = self.now_samples() + round(self.latency_s * self.spec.rate_hz) - start_samples
            # This burst is in time, and other devices' may not be yet. So leave them the processor
            # for a moment, unless this device's next burst comes.
            self._more_bursts.clear()
            if not self._bursts:
                self._more_bursts.wait(min(max(-missed / self.spec.rate_hz, 0), _YIELD_S))
        if fault == "late":
            missed = samples.size // 2
        # A late burst loses its head. The tail still goes out, and is acknowledged.
        if missed > 0:
            samples = samples * (np.arange(samples.size) >= missed)
        if fault == "underflow":
            samples = samples * (np.arange(samples.size) < samples.size // 2)
        self._radiate(queued, samples)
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

    def __init__(self, on_error: OnError, on_burst: Callable[[np.ndarray], None]) -> None:
        super().__init__(on_error, inputs=1, outputs=0)
        self._on_burst = on_burst
        self._stretches: deque[tuple[int, int]] = deque()
        self._gatherer: Gatherer[None] = Gatherer()

    def expect(self, first_item: int, length: int) -> None:
        self._gatherer.expect(None, length)
        self._stretches.append((first_item, first_item + length))

    def take(self, samples: np.ndarray) -> None:
        read = self.nitems_read(0)
        while self._stretches:
            begin, end = self._stretches[0]
            inside = samples[max(begin - read, 0) : end - read]
            for _, burst in self._gatherer.feed(inside):
                self._on_burst(burst)
            if end > read + samples.size:
                return
            self._stretches.popleft()


class VirtualStreamTransmitter(VirtualTransmitter):
    """A radio with no timestamps. Its slips are silent: only the fusion centre can notice them."""

    def __init__(self, spec: RadioSpec, on_error: OnError) -> None:
        super().__init__(spec)
        self._filler = StreamFiller(on_error, endless=False)
        if spec.kind.hackrf_queue:
            self._filler.work_in_chunks(HACKRF_BUFFER_SAMPLES)
        self._sink = StreamSink(on_error, self._on_burst)

    def connect(self, graph: gr.hier_block2, bursts: Any) -> None:
        graph.connect(bursts, self._filler, self._sink)

    def set_time(self, time_samples: int) -> None:
        self.follow_lockstep(time_samples)
        self._filler.set_position(self.now_samples())

    def expect(self, burst: Burst) -> None:
        session = self.session
        if burst.slot is not None and session.faults.get(burst.slot) == "slip":
            session.take_fault(burst.slot)
            session.oscillator.delay_samples += session.profile.slip_samples
        self._bursts.append(self._queued(burst))
        self._sink.expect(burst.start_samples - self._filler.origin_samples, burst.samples)
        self._filler.expect(burst)

    def _on_burst(self, samples: np.ndarray) -> None:
        queued = self._bursts.popleft()
        queued.session.take_fault(queued.burst.slot)
        self._radiate(queued, samples)
