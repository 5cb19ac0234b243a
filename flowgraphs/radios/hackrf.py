"""Real HackRFs, through gr-soapy. They have no timestamps, so time is a count of samples.

Samples move only in whole driver buffers. SoapyHackRF 0.3.3 repeats or drops samples, and says
nothing, when a call that spans two buffers times out.
"""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from gnuradio import gr, soapy

from aircomp_sdr.errors import NodeError
from aircomp_sdr.modem.pulse import SIGNAL_BAND
from aircomp_sdr.wire.hackrf_queue import buffers_for, longest_stall_s
from aircomp_sdr.wire.specs import HACKRF_BUFFER_SAMPLES, NodeSpec, RadioSpec

from ..blocks.base import OnError, shorten_idle_timer
from ..blocks.demodulator import Demodulator, WindowGate
from ..blocks.eight_bits import EightBits
from ..blocks.modulator import Burst
from ..blocks.stream_filler import StreamFiller
from .base import Radio, Receiver, Transmitter
from .drivers import StallWatch, open_board

_LNA_STEP_DB, _LNA_TOP_DB = 8, 40
_AMPLIFIER_ON = 14.0  # the driver's name for it; the real gain is about 11 dB
_FILL_DEADLINE_S = 3.0


def open_hackrf(node: NodeSpec, on_error: OnError) -> Radio:
    if node.role == "fc":
        return HackrfReceiver(node.radio)
    return HackrfTransmitter(node.radio, on_error)


class Hackrf(Radio):
    """Gains are set by name. The driver's overall gain would switch the amplifier on by itself."""

    _FILTER_OVER_RATE = 1.0

    def __init__(self, spec: RadioSpec, make_block: Any, stream_args: str) -> None:
        super().__init__(spec)
        # The driver compares all 32 digits, in lower case.
        address = f"serial={spec.serial.lower().zfill(32)}"
        self.name = f"the HackRF {spec.serial}"
        self._stall = StallWatch(self.name)
        self._block = block = open_board(
            lambda: make_block("driver=hackrf", "fc32", 1, address, stream_args, [""], [""]),
            self.name,
            "Check its serial with hackrf_info, and that soapysdr-module-hackrf is installed",
        )
        block.set_sample_rate(0, spec.rate_hz)
        # The driver's own choice of filter would cut into our band, which ends at 0.41 of the rate.
        # The narrowest that passes it does most against a transmitter's image, from -0.59 down.
        least_hz = self._FILTER_OVER_RATE * spec.rate_hz
        widths_hz = [width.maximum() for width in block.get_bandwidth_range(0)]
        block.set_bandwidth(0, min(width for width in widths_hz if width >= least_hz))
        block.set_frequency(0, spec.frequency_hz)

    def _switch_amplifier(self, on: bool) -> None:
        """It reaches the board only while the stream runs, so every change of gain repeats it."""
        self._block.set_gain(0, "AMP", _AMPLIFIER_ON if on else 0.0)


class HackrfTransmitter(Hackrf, Transmitter):
    _FILTER_OVER_RATE = 2 * SIGNAL_BAND[1]

    def __init__(self, spec: RadioSpec, on_error: OnError) -> None:
        self.gain_range = spec.kind.transmit_gains.up_to(spec.gain_db, spec.kind.board)
        self._buffers = spec.buffers or buffers_for(longest_stall_s(), spec.rate_hz)
        spec = replace(spec, buffers=self._buffers)
        super().__init__(spec, soapy.sink, f"buffers={self._buffers}")
        # One more buffer waits in the flowgraph, ahead of the driver's queue.
        self.latency_s = spec.queue_s + HACKRF_BUFFER_SAMPLES / spec.rate_hz
        self._latency_samples = round(self.latency_s * spec.rate_hz)
        self._converter = EightBits(on_error)
        self._filler = StreamFiller(on_error, endless=True)
        self._filler.set_output_multiple(HACKRF_BUFFER_SAMPLES)
        self.mute()

    def connect(self, graph: gr.hier_block2, bursts: Any) -> None:
        graph.connect(bursts, self._converter, self._filler, self._block)

    def begin(self, simulation: dict[str, Any] | None) -> None:
        self.mute()
        self._stall.reset()
        # The count tells the antenna's time only once the queue is full.
        end_s = time.monotonic() + _FILL_DEADLINE_S
        while self._filler.written_samples <= self._buffers * HACKRF_BUFFER_SAMPLES:
            if time.monotonic() > end_s:
                raise NodeError(f"{self.name} takes no samples; check its cable")
            time.sleep(0.005)

    def now_samples(self) -> int:
        return self._filler.position_samples - self._latency_samples

    def set_time(self, time_samples: int) -> None:
        self._filler.cancel()
        self._filler.set_position(time_samples + self._latency_samples)

    def set_gain(self, gain_db: float) -> float:
        self._set_vga(gain_db)
        self._switch_amplifier(self.spec.amplifier)
        return self.gain_db

    def mute(self) -> None:
        self._filler.cancel()
        self._switch_amplifier(False)
        self._set_vga(self.gain_range.low_db)

    def expect(self, burst: Burst) -> None:
        self._filler.expect(burst)

    def tick(self) -> None:
        self._stall.check(self._filler.written_samples)

    def close(self) -> None:
        self.mute()

    def _set_vga(self, gain_db: float) -> None:
        # The driver only logs a gain that is out of range, and passes it on.
        self.gain_db = self.gain_range.floor(gain_db)
        self._block.set_gain(0, "VGA", self.gain_db)


class HackrfReceiver(Hackrf, Receiver):
    """Its gain is the LNA's and the VGA's together. The stream runs from the flowgraph's start."""

    def __init__(self, spec: RadioSpec) -> None:
        self.gain_range = spec.kind.receive_gains
        # Its queue adds no latency while the host keeps up, so the driver's default stays.
        super().__init__(spec, soapy.source, "")
        self._block.set_output_multiple(HACKRF_BUFFER_SAMPLES)
        self._block.set_min_output_buffer(4 * HACKRF_BUFFER_SAMPLES)
        shorten_idle_timer(self._block)
        self.set_gain(self.gain_range.low_db)
        self._gate: WindowGate

    @property
    def source(self) -> Any:
        return self._block

    def connect(self, graph: gr.hier_block2, demodulator: Demodulator) -> None:
        graph.connect(self._block, demodulator)
        self._gate = demodulator.gate

    def begin(self, simulation: dict[str, Any] | None) -> None:
        self.set_gain(self.gain_range.low_db)
        self._stall.reset()

    def now_samples(self) -> int:
        return self._gate.position_samples

    def set_time(self, time_samples: int) -> None:
        self._gate.restart(time_samples)

    def set_gain(self, gain_db: float) -> float:
        self.gain_db = self.gain_range.floor(gain_db)
        # The two stages rise together.
        steps = (self.gain_db + _LNA_STEP_DB) // (2 * _LNA_STEP_DB)
        lna_db = min(steps * _LNA_STEP_DB, _LNA_TOP_DB)
        self._block.set_gain(0, "LNA", lna_db)
        self._block.set_gain(0, "VGA", self.gain_db - lna_db)
        self._switch_amplifier(self.spec.amplifier)
        return self.gain_db

    def tick(self) -> None:
        self._stall.check(self._gate.position_samples)
