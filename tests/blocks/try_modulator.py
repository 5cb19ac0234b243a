"""Runs under GNU Radio's interpreter, and saves what a real radio would be handed."""

import sys
import time

import numpy as np
from gnuradio import blocks, gr

from aircomp_sdr.flowgraphs.blocks.modulator import Burst, Modulator
from aircomp_sdr.flowgraphs.blocks.payloads import OfdmRows, Part, Pulses, data_rows


def modulated(payload, max_amplitude=None):
    failures = []
    modulator = Modulator(failures.append, 1e6, max_amplitude, 0, 2**16, ofdm=True)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(modulator, sink)
    graph.start()
    modulator.send(Burst(0, 0, 0, 0, 0, payload, on_finish=None))
    while len(sink.data()) < payload.samples:
        assert not failures, failures
        time.sleep(0.01)
    graph.stop()
    graph.wait()
    return np.array(sink.data())


# It swells and fades with equal I and Q, so each of those is 3 dB under its magnitude.
swell = Pulses(1040, [Part(0, np.hanning(1024) * (1 + 1j), 1, 1)])
unlimited = modulated(swell)
limit = np.abs(unlimited).max() / 1.35
symbols = np.random.default_rng(0).normal(size=(200 * 64, 2)) @ [1, 1j]
np.savez(
    sys.argv[1],
    unlimited=unlimited,
    limit=limit,
    limited=modulated(swell, limit),
    ofdm=modulated(OfdmRows(200, [Part(0, data_rows(symbols), 1, 1)], 100, 0)),
)
