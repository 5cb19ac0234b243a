"""The virtual receiver: it listens to the simulated channel, and gives a real source's stream."""

from __future__ import annotations

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from aircomp_sdr.simulation.impairments import (
    DROOP_HALF_WIDTH,
    add_leakage,
    apply_droop,
    gain_phase,
    quantise,
)
from aircomp_sdr.wire.protocol import Message, decode
from aircomp_sdr.wire.specs import HACKRF_BUFFER_SAMPLES, RadioSpec

from ..blocks.base import WAIT_S, Block, JobSource, OnError, Tags
from ..blocks.demodulator import Demodulator, Window
from ..blocks.tags import RX_FREQ, RX_RATE, RX_TIME, time_to_pmt
from .base import Receiver
from .virtual import VirtualSession

_USRP_OVERFLOW_SAMPLES = 2000  # about one USB transfer


class _Queued(NamedTuple):
    window: Window
    session: VirtualSession
    gain: complex  # when the window was asked for


class AirSource(JobSource[_Queued]):
    """Stands where a real source does. Between windows, where nobody looks, it gives zeros."""

    def __init__(self, on_error: OnError, spec: RadioSpec) -> None:
        super().__init__(on_error)
        self.session: VirtualSession
        self.gain: complex = 1.0
        self._spec = spec
        self._position_samples = 0
        self._lost_samples = 0  # how far the air has run ahead of an untimed radio's count
        self._tags: Tags = ()
        self._awaited: deque[tuple[Window, VirtualSession]] = deque()

    def restart(self, time_samples: int) -> None:
        self._position_samples, self._lost_samples = time_samples, 0
        if self._spec.timed or not self.nitems_written(0):
            self._tags = self._stream_tags(time_samples)

    def now_samples(self) -> int:
        if self.session.realtime:
            return self.session.air_now_samples() - self._lost_samples
        return self._position_samples

    def step(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        while self._awaited and self._awaited[0][1] is not self.session:
            self._awaited.popleft()
        if not self._awaited:
            written = super().step(inputs, outputs)
            if not self._awaited or written:
                return written
        session = self._awaited[0][1]
        # Windows are asked for ahead, unless time or an ordered overflow may yet move them.
        while not (session.realtime or session.faults or self.jobs.empty()):
            self.make(self.jobs.get())
        wait_ms = 0 if self.outbox else round(WAIT_S * 1000)
        while self._awaited and self._awaited[0][1] is session and session.air.poll(wait_ms):
            samples = decode(session.air.recv(copy=False).buffer).arrays["samples"]
            self._receive(self._awaited.popleft()[0], samples)
            wait_ms = 0
        return self.outbox.drain(outputs[0])

    def make(self, job: _Queued) -> None:
        window, session, gain = job
        if session is not self.session:
            return
        # In lockstep a gain holds from the next request on, however far the queue has got.
        if session.realtime:
            time.sleep(max(window.end_samples - self.now_samples(), 0) / self._spec.rate_hz)
            gain = self.gain
        gain *= session.oscillator.phase
        fields = {
            "frame": window.frame,
            "start": window.start_samples + self._lost_samples,
            "count": window.raw.size,
            "margin": DROOP_HALF_WIDTH if session.profile.receive_droop_db else 0,
            "gain": [gain.real, gain.imag],
            "lockstep": not session.realtime,
        }
        session.send(Message("listen", fields))
        self._awaited.append((window, session))

    def _receive(self, window: Window, samples: np.ndarray) -> None:
        profile = self.session.profile
        if profile.receive_droop_db:
            samples = apply_droop(samples, profile.receive_droop_db)
        start_samples = window.start_samples + self._lost_samples
        # The wander's sign matters only where radios share an oscillator, as in a rehearsal.
        # Elsewhere it stays as released, so that a seed gives the same run.
        samples = self.session.oscillator.turn(samples, start_samples, down=self.session.rehearses)
        samples = add_leakage(samples, profile.dc_leak_db, profile.iq_image_db)
        if profile.converter_bits:
            samples = quantise(samples, profile.converter_bits, profile.converter_wraps)
        idle = window.start_samples - self._position_samples
        tags, self._tags = self._tags, ()
        self.outbox.put_zeros(max(idle, 0), tags)
        samples, tags = samples[max(-idle, 0) :], tags if idle <= 0 else ()
        self._position_samples = max(window.end_samples, self._position_samples)
        if self.session.take_fault(window.slot) == "overflow":
            self._overflow(window, samples, tags)
        else:
            self.outbox.put(samples, tags)

    def _overflow(self, window: Window, samples: np.ndarray, tags: Tags) -> None:
        """Lose samples in the window's middle. Only a timed radio's tags say how many."""
        half = samples.size // 2
        self.outbox.put(samples[:half], tags)
        if self._spec.timed:
            tail = samples[half + min(_USRP_OVERFLOW_SAMPLES, half // 2) :]
        else:
            tail = np.zeros_like(samples[half:])
            queued, slip_samples = self._spec.kind.hackrf_queue, self.session.profile.slip_samples
            self._lost_samples += HACKRF_BUFFER_SAMPLES if queued else slip_samples
        self.outbox.put(tail, self._stream_tags(window.end_samples - tail.size))

    def _stream_tags(self, time_samples: int) -> Tags:
        tags = [
            (RX_RATE, pmt.from_double(self._spec.rate_hz)),
            (RX_FREQ, pmt.from_double(self._spec.frequency_hz)),
        ]
        if self._spec.timed:
            tags.append((RX_TIME, time_to_pmt(time_samples, self._spec.rate_hz)))
        return tags


class VirtualReceiver(Receiver):
    """At its top gain it amplifies by _TOP_GAIN_DB; the ideal radio passes the air as it is."""

    _TOP_GAIN_DB = 40.0

    def __init__(self, spec: RadioSpec, on_error: OnError, burst_samples: int) -> None:
        super().__init__(spec)
        self.gain_range = spec.kind.receive_gains
        self.source = AirSource(on_error, spec)
        chunk_samples = HACKRF_BUFFER_SAMPLES if spec.kind.hackrf_queue else burst_samples
        self.source.set_min_output_buffer(2 * chunk_samples)
        self._gate: Block

    def connect(self, graph: gr.hier_block2, demodulator: Demodulator) -> None:
        graph.connect(self.source, demodulator)
        self._gate = demodulator.gate

    def begin(self, simulation: dict[str, Any] | None) -> None:
        self.source.session = VirtualSession(self.spec, simulation)

    def now_samples(self) -> int:
        return self.source.now_samples()

    def set_time(self, time_samples: int) -> None:
        self.source.restart(time_samples)
        self._gate.restart(time_samples)

    def set_gain(self, gain_db: float) -> float:
        self.gain_db = round(gain_db / self.gain_range.step_db) * self.gain_range.step_db
        if self.spec.kind.converters:
            below_top_db = self.gain_range.high_db - self.gain_db
            turn = gain_phase(self.source.session.profile, False, self.gain_db)
            self.source.gain = turn * 10 ** ((self._TOP_GAIN_DB - below_top_db) / 20)
        return self.gain_db

    def expect(self, window: Window) -> None:
        self.source.jobs.put(_Queued(window, self.source.session, self.source.gain))
