"""Opens one board to receive only, for `aircomp doctor`, and prints what it finds as JSON.

It makes no sink, so nothing is transmitted. Its orders are one line of JSON on standard input:
`radios`, the board's nodes, each with the `antenna` and `gain_db` to listen with.
"""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import gr

from aircomp_sdr.wire.specs import RadioSpec

from .blocks.base import describe_error
from .blocks.survey import Survey
from .radios.base import GainRange

# Long enough for two PPS edges.
_LISTEN_S = 2.2
_POLL_S = 0.02

Findings = dict[str, Any]


def _listen_to_usrp(radios: Sequence[RadioSpec], found: Findings) -> None:
    from .radios.usrp_board import LOCK_DEADLINE_S, UsrpBoard, gain_range

    board = UsrpBoard(radios, [], sorted({radio.channel for radio in radios}))
    found.update(model=board.model, serial=board.serial)
    found["reference_locks"] = board.reference_locks(LOCK_DEADLINE_S)
    found["gps_fix"] = board.has_gps_fix()
    board.configure()
    gains_db = {}
    for port, channel in enumerate(board.receive_channels):
        radio = [radio for radio in radios if radio.channel == channel][-1]
        board.choose_antenna(board.source, port, radio.antenna)
        board.source.set_gain(_gain_db(radio, gain_range(board.source, port)), port)
        gains_db[channel] = board.source.get_gain(port)
    edges = [board.last_pps_samples()]

    def watch_pps() -> None:
        if (edge := board.last_pps_samples()) != edges[-1]:
            edges.append(edge)

    _survey(board.source, radios[0].rate_hz, gains_db, found, board.start_receiving, watch_pps)
    found["pps_edges_s"] = [edge / radios[0].rate_hz for edge in edges[1:]]


def _listen_to_hackrf(radios: Sequence[RadioSpec], found: Findings) -> None:
    from .radios.hackrf import HackrfReceiver

    (radio,) = radios
    receiver = HackrfReceiver(radio)
    found.update(model="HackRF", serial=radio.serial, gnuradio=gr.version())
    gain_db = receiver.set_gain(_gain_db(radio, receiver.gain_range))

    # The amplifier's setting reaches the board only once the stream runs.
    def set_gain_again() -> None:
        receiver.set_gain(gain_db)

    _survey(receiver.source, radio.rate_hz, {0: gain_db}, found, set_gain_again, lambda: None)


def _gain_db(radio: RadioSpec, gains: GainRange) -> float:
    middle_db = (gains.low_db + gains.high_db) / 2
    return gains.floor(middle_db if radio.gain_db is None else radio.gain_db)


def _survey(
    source: Any,
    rate_hz: float,
    gains_db: dict[int, float],
    found: Findings,
    once_running: Callable[[], None],
    meanwhile: Callable[[], None],
) -> None:
    """`gains_db` has the source's channels, in the order of its ports."""
    graph = gr.top_block("listen")
    surveys = [Survey(rate_hz) for _ in gains_db]
    for port, survey in enumerate(surveys):
        graph.connect((source, port), survey)
    graph.start()
    once_running()
    counts, end_s = [], time.monotonic() + _LISTEN_S
    while time.monotonic() < end_s:
        time.sleep(_POLL_S)
        meanwhile()
        delivered = source.nitems_written(0)
        counts.append((time.monotonic(), delivered))
    graph.stop()
    graph.wait()
    found.update(counts=counts, overflows=surveys[0].overflows())
    found["channels"] = [
        {"channel": channel, "gain_db": gain_db, **survey.band()}
        for (channel, gain_db), survey in zip(gains_db.items(), surveys, strict=True)
    ]


def main() -> None:
    radios = [RadioSpec(**fields) for fields in json.loads(sys.stdin.readline())["radios"]]
    found: Findings = {}
    try:
        listen = radios[0].kind.for_driver({"uhd": _listen_to_usrp, "hackrf": _listen_to_hackrf})
        listen(radios, found)
    except Exception as error:
        found["error"] = describe_error(error)
    print(f"\n{json.dumps(found)}", flush=True)
    # Interpreter shutdown would wait for, or crash in, the drivers' threads.
    os._exit(0)
