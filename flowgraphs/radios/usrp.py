"""Real USRPs, through gr-uhd. Each node is one channel of a board."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gnuradio import blocks, gr, uhd

from aircomp_sdr.errors import InputError
from aircomp_sdr.wire.specs import NodeSpec, RadioSpec

from ..blocks.base import OnError
from ..blocks.burst_merger import BurstMerger
from ..blocks.burst_reports import PORT, BurstReports
from ..blocks.demodulator import Demodulator, WindowGate
from ..blocks.modulator import Burst
from .base import Radio, Receiver, Transmitter
from .drivers import StallWatch
from .usrp_board import LOCK_DEADLINE_S, REPORT_DELAY_S, UsrpBoard, gain_range

# An allowance for the way from our blocks to the board; sync.lead_s overrides the whole lead.
_LATENCY_S = 0.005


def open_usrp(nodes: Sequence[NodeSpec], on_error: OnError) -> list[Radio]:
    """A radio for each of one board's nodes, in their order."""
    transmit = [node.radio.channel for node in nodes if node.role == "device"]
    receive = [node.radio.channel for node in nodes if node.role == "fc"]
    if len(set(transmit)) < len(transmit) or len(receive) > 1:
        raise InputError("each node on a USRP needs a channel of its own")
    board = UsrpBoard([node.radio for node in nodes], transmit, receive)
    board.require_reference(LOCK_DEADLINE_S)
    board.configure()
    feed = SinkFeed(board, nodes[0], on_error) if transmit else None
    return [
        UsrpTransmitter(node.radio, board, feed)
        if feed is not None and node.role == "device"
        else UsrpReceiver(node.radio, board)
        for node in nodes
    ]


class SinkFeed:
    """The way from a board's devices into its one sink, and back from the sink's reports.

    A sink for each would not do: a B210's transmit streams share one USB endpoint and one queue
    of reports.
    """

    def __init__(self, board: UsrpBoard, node: NodeSpec, on_error: OnError) -> None:
        self._board = board
        self._rate_hz = rate_hz = node.radio.rate_hz
        self._merger = None
        ports = len(board.transmit_channels)
        if ports == 1:
            # Boards differ in the number that they give a lone channel's reports.
            self._reports = [BurstReports(on_error, rate_hz)]
        else:
            self._reports = [BurstReports(on_error, rate_hz, port) for port in range(ports)]
            self._merger = BurstMerger(on_error, rate_hz, self._reports)
            self._merger.set_min_output_buffer(2 * node.burst_samples)
        board.on_clock_set.append(self._forget)

    def connect(self, graph: gr.hier_block2, bursts: Any, port: int) -> None:
        sink = self._board.sink
        graph.msg_connect(sink, PORT, self._reports[port], PORT)
        if self._merger is None:
            graph.connect(bursts, sink)
        else:
            graph.connect(bursts, self._merger.inlets[port])
            graph.connect((self._merger, port), (sink, port))

    def expect(self, burst: Burst, port: int) -> None:
        board = self._board
        board.busy_until_samples = max(board.busy_until_samples, burst.end_samples)
        if self._merger is None:
            self._reports[port].expect(burst)
        else:
            self._merger.expect(burst, port, board.now_samples())

    def expire(self, port: int) -> None:
        if self._reports[port].waiting:
            overdue_samples = round(2 * REPORT_DELAY_S * self._rate_hz)
            self._reports[port].expire(self._board.now_samples() - overdue_samples)

    def _forget(self) -> None:
        if self._merger is not None:
            self._merger.restart()
        for reports in self._reports:
            reports.expire(None)


class UsrpChannel(Radio):
    def __init__(self, spec: RadioSpec, board: UsrpBoard, block: Any, port: int) -> None:
        super().__init__(spec)
        self._board, self._block, self._port = board, block, port
        self.has_pps = spec.time_source in ("external", "gpsdo")
        self.carrier_error_hz = board.carrier_error_hz(block, port)
        self.gain_range = gain_range(block, port)
        board.choose_antenna(block, port, spec.antenna)
        self.set_gain(self.gain_range.low_db)

    def versions(self) -> dict[str, str]:
        return {"UHD": uhd.get_version_string(), "USRP": self._board.model}

    def begin(self, simulation: dict[str, Any] | None) -> None:
        self.set_gain(self.gain_range.low_db)
        self._board.check()
        self.gps_fix = self._board.has_gps_fix()

    def now_samples(self) -> int:
        return self._board.now_samples()

    def set_time(self, time_samples: int) -> None:
        self._board.set_time(time_samples)

    def last_pps_samples(self) -> int:
        return self._board.last_pps_samples()

    def arm_pps(self, time_samples: int) -> None:
        if not self.has_pps:
            super().arm_pps(time_samples)
        self._board.arm_pps(time_samples)

    def set_gain(self, gain_db: float) -> float:
        self._block.set_gain(self.gain_range.floor(gain_db), self._port)
        self.gain_db = float(self._block.get_gain(self._port))
        return self.gain_db


class UsrpTransmitter(UsrpChannel, Transmitter):
    latency_s = _LATENCY_S

    def __init__(self, spec: RadioSpec, board: UsrpBoard, feed: SinkFeed) -> None:
        super().__init__(spec, board, board.sink, board.transmit_channels.index(spec.channel))
        self.gain_range = self.gain_range.up_to(spec.gain_db, board.name)
        self._feed = feed

    def connect(self, graph: gr.hier_block2, bursts: Any) -> None:
        self._feed.connect(graph, bursts, self._port)

    def expect(self, burst: Burst) -> None:
        self._feed.expect(burst, self._port)

    def tick(self) -> None:
        self._feed.expire(self._port)

    def close(self) -> None:
        self.mute()


class UsrpReceiver(UsrpChannel, Receiver):
    def __init__(self, spec: RadioSpec, board: UsrpBoard) -> None:
        super().__init__(spec, board, board.source, board.receive_channels.index(spec.channel))
        self._unused = blocks.null_sink(gr.sizeof_gr_complex)
        self._stall = StallWatch(board.name)
        self._streaming = False
        self._gate: WindowGate

    def connect(self, graph: gr.hier_block2, demodulator: Demodulator) -> None:
        for port in range(len(self._board.receive_channels)):
            graph.connect((self._block, port), demodulator if port == self._port else self._unused)
        self._gate = demodulator.gate

    def begin(self, simulation: dict[str, Any] | None) -> None:
        # Setting the clock makes no new time tag, and starting the stream again does.
        self._stop_stream()
        super().begin(simulation)

    def start_stream(self) -> None:
        self._stop_stream()
        self._gate.restart(self.now_samples())
        self._board.start_receiving()
        self._streaming = True
        self._stall.reset()

    def tick(self) -> None:
        if self._streaming:
            self._stall.check(self._gate.position_samples)

    def _stop_stream(self) -> None:
        if self._streaming:
            self._streaming = False
            self._board.stop_receiving()
